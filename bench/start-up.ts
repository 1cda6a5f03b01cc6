// From spawning the command to its first reply: with one route, and with 10,000.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { stringify } from 'yaml'
import { cluster, connectionManager, route, socket } from '../test/parity/kit/config.ts'
import { POSTERN } from '../test/parity/kit/launchers.ts'
import { accepts, freePort, startProcess } from '../test/parity/kit/process.ts'
import { folder, median, nodeVersion, verdict } from './harness.ts'

const RUNS = 7

const [port, admin] = [await freePort(), await freePort()]
const pathsOf = (count: number): string[] => Array.from({ length: count }, (_, i) => `/service-${i}/`)

const envoyForm = (count: number) => ({
  admin: { address: socket(admin) },
  static_resources: {
    listeners: [
      {
        address: socket(port),
        filter_chains: [
          { filters: [connectionManager({ routes: pathsOf(count).map((path) => route(path, 'origin')) })] },
        ],
      },
    ],
    clusters: [cluster('origin', { port: 9 })],
  },
})
const shortForm = (count: number) => ({
  host: '127.0.0.1',
  port,
  admin,
  routes: pathsOf(count).map((prefix) => ({ prefix, to: 'http://127.0.0.1:9' })),
})

async function opens(): Promise<boolean> {
  for (let tries = 0; tries < 10; tries++) if (await sleep(2).then(() => accepts(port))) return true
  return false
}

async function time(title: string, name: string, config: object, workers: number, limitMs: number): Promise<void> {
  const file = join(folder, name)
  writeFileSync(
    file,
    name.endsWith('yaml') ? stringify(config, { aliasDuplicateObjects: false }) : JSON.stringify(config, null, 1),
  )
  const times = []
  for (let run = 0; run < RUNS; run++) {
    const start = performance.now()
    const { stop } = await startProcess([...POSTERN, '-c', file, '--concurrency', `${workers}`], { isReady: opens })
    await (await fetch(`http://127.0.0.1:${port}/`, { headers: { connection: 'close' } })).text()
    times.push(Math.round(performance.now() - start))
    await stop()
  }
  verdict(
    `${title}: ${median(times)} ms (${Math.min(...times)} to ${Math.max(...times)}), where ${limitMs} is wanted`,
    median(times) <= limitMs,
  )
}

console.log(`\nStart-up on Node ${nodeVersion()}; medians of ${RUNS}`)
await time('one route', 'one.yaml', envoyForm(1), 1, 400)
await time('one route, two workers', 'one.yaml', envoyForm(1), 2, 400)
await time("10,000 routes, Envoy's form in YAML", 'many.yaml', envoyForm(10_000), 1, 2000)
await time("10,000 routes, Envoy's form in JSON", 'many.json', envoyForm(10_000), 1, 2000)
await time('10,000 routes, the short form in YAML', 'short.yaml', shortForm(10_000), 1, 2000)
