// The supervisor starts its workers before it loads much, so each import here is small.
import cluster from 'node:cluster'
import { availableParallelism } from 'node:os'
import { BucketTable } from '../filters/bandwidth-limit/buckets.ts'
import { now } from '../platform/node/basics.ts'
import { alone, children, PLACE_VARIABLE } from '../platform/node/process/crew.ts'
import type { Arguments } from './arguments.ts'
import { serveUntilStopped, snapshotOf } from './serve.ts'

export async function run(args: Arguments): Promise<void> {
  const { file } = args
  const place = cluster.isWorker && process.env[PLACE_VARIABLE]
  if (place) return (await import('./worker.ts')).runAsChild(args, place)

  // Under another supervisor, such as pm2, this process is already one of several.
  const size = cluster.isWorker ? 1 : (args.concurrency ?? (file ? availableParallelism() : 1))
  const buckets = new BucketTable(now)
  const crew = size > 1 ? children(size, buckets) : alone((await import('./worker.ts')).createWorker(args, buckets))
  if (file) return serveUntilStopped(crew, snapshotOf(file), args, { reloads: file })
  const { demoPorts, demoTour } = await import('./demo.ts')
  const snapshot = { files: new Map(), dynamic: [], settings: await demoPorts(args) }
  await serveUntilStopped(crew, snapshot, args, { onReady: (bound) => console.log(demoTour(bound)) })
}
