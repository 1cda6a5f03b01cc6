import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { createNodePlatform } from '../platform/node/platform.ts'
import { link } from '../platform/node/process/calls.ts'
import { PLACE_VARIABLE } from '../platform/node/process/crew.ts'
import { SnapshotSources } from '../platform/node/process/snapshot.ts'
import { Rejected } from '../platform/node/process/supervisor.ts'
import { Worker } from '../platform/node/process/worker.ts'
import type { Place } from '../platform/node/server.ts'
import type { Buckets } from '../platform/platform.ts'
import { type Arguments, UsageError } from './arguments.ts'
import { readSnapshot } from './config-file.ts'
import { snapshotOf, surviveRejections } from './serve.ts'

/** After a SIGTERM to the whole group, the supervisor has this long to lead the drain. */
const SUPERVISOR_FIRST_MS = 500

export function createWorker(args: Arguments, buckets?: Buckets, place?: Place): Worker {
  const sources = new SnapshotSources()
  const platform = { ...createNodePlatform(args.logLevel, undefined, sources), buckets }
  if (place) surviveRejections(platform.log)
  return new Worker({ platform, sources, place, read: (snapshot) => readSnapshot(args.file, snapshot, { sources }) })
}

/** Goes through the same set-up as `run`, and stops before the first socket. */
export async function check(args: Arguments): Promise<void> {
  if (args.file === undefined) throw new UsageError('name a config with -c')
  const worker = createWorker(args)
  const { admin, lines } = await worker.prepare(snapshotOf(args.file))
  await worker.close()
  if (!admin) throw new Rejected(lines.join('\n'))
  for (const line of lines) console.error(line)
}

/** Serves what the supervisor sends. node:cluster ends this process if the supervisor goes. */
export async function runAsChild(args: Arguments, place: string): Promise<void> {
  const [index = 0, count = 1] = place.split('/').map(Number)
  delete process.env[PLACE_VARIABLE]
  const buckets: Buckets = {
    book: (name, wanted) => shared.book(name, wanted),
    cancel: (name, turn) => void shared.cancel(name, turn).catch(() => {}),
  }
  const worker = createWorker(args, buckets, { index, count })
  const shared = link<Buckets>(process as Parameters<typeof link>[0], worker)
  // A terminal and systemd signal the whole group, and the supervisor speaks for it.
  for (const name of ['SIGINT', 'SIGHUP']) process.on(name, () => {})
  process.send?.({})
  await once(process, 'SIGTERM')
  process.on('SIGTERM', () => {})
  await sleep(SUPERVISOR_FIRST_MS)
  await worker.drain(args.drainSeconds * 1000)
  await worker.close()
}
