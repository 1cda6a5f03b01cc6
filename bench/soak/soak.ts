// Mixed traffic through two workers while things around them fail. `SOAK_SECONDS` sets how long. Linux only.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { POSTERN } from '../../test/parity/kit/launchers.ts'
import { accepts, freePort, startProcess } from '../../test/parity/kit/process.ts'
import { folder, nodeVersion, startOn, verdict } from '../harness.ts'
import { clientsOf } from './traffic.ts'

const SECONDS = Number(process.env.SOAK_SECONDS ?? 300)
const CLIENTS_OF_EACH_KIND = 2
const PAUSE_MS = 20
const FAULT_MS = 3000

const ports = { http: await freePort(), tcp: await freePort(), udp: await freePort(), dns: await freePort() }
const [admin, redisPort] = [await freePort(), await freePort()]
const peerPorts = [await freePort(), await freePort(), await freePort(), await freePort()].filter((_, i) => i % 2 === 0)
const startPeer = (port: number) =>
  startOn(port, [process.execPath, new URL('peers.ts', import.meta.url).pathname, `${port}`])
const startRedis = () =>
  startOn(redisPort, [
    'redis-server',
    '--port',
    `${redisPort}`,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    '--maxmemory',
    '64mb',
    '--maxmemory-policy',
    'allkeys-lru',
  ])
const peers = await Promise.all(peerPorts.map(startPeer))
let redis = await startRedis()

const file = join(folder, 'soak.json')
mkdirSync(join(folder, 'spill'))

function saveConfig(round: number): void {
  const to = peerPorts.map((port) => `http://127.0.0.1:${port}`)
  const balance = round % 2 ? 'random' : 'least_request'
  const route = (prefix: string, ...filters: object[]) => ({ prefix, to, filters, balance, retry: 1, timeout: '2s' })
  const whole = { behavior: 'fully_buffer', memory_buffer_bytes_limit: 65_536 }
  const config = {
    host: '127.0.0.1',
    port: ports.http,
    admin,
    access_log: '/dev/null',
    routes: [
      route('/proxy'),
      route('/memory', { cache: { memory: { max_cache_size_bytes: 24 << 20 } } }),
      route('/disk', { cache: { disk: { cache_path: join(folder, 'cache'), max_cache_size_bytes: 64 << 20 } } }),
      route('/redis', { cache: { redis: `redis://127.0.0.1:${redisPort}` } }),
      route('/buffered', {
        file_system_buffer: { storage_buffer_path: join(folder, 'spill'), request: whole, response: whole },
      }),
      route('/guarded', { ext_authz: { url: `${to[0]}/check` } }),
    ],
    tcp: { port: ports.tcp, to: peerPorts.map((port) => `127.0.0.1:${port + 1}`), balance, idle_timeout: '10s' },
    udp: { port: ports.udp, to: peerPorts.map((port) => `127.0.0.1:${port}`), idle_timeout: '1s' },
    dns: { port: ports.dns, records: { 'soak.test': '192.0.2.1' } },
  }
  writeFileSync(file, JSON.stringify(config))
}

saveConfig(0)
const gateway = await startProcess([...POSTERN, '-c', file, '--concurrency', '2'], {
  isReady: () => accepts(ports.dns),
})
const page = async (path: string) => (await fetch(`http://127.0.0.1:${admin}${path}`)).json()
const workers = async (): Promise<number[]> => (await page('/server_info')).postern.worker_pids
const stat = async (name: string): Promise<number> => (await page(`/stats?format=json&filter=^${name}$`)).stats[0].value

/** Every write past this size fails, as it does on a full disk. Mounting a small one would take privileges. */
async function limitFiles(bytes: number | 'unlimited'): Promise<void> {
  for (const pid of await workers()) execFileSync('prlimit', ['--pid', `${pid}`, `--fsize=${bytes}:`])
}

const done = { reloads: 0, kills: 0 }
const FAULTS = [
  async function killUpstream(round: number) {
    await peers[round % 2].stop()
    await sleep(FAULT_MS)
    peers[round % 2] = await startPeer(peerPorts[round % 2])
  },
  async function stallUpstream(round: number) {
    process.kill(peers[round % 2].pid, 'SIGSTOP')
    await sleep(FAULT_MS)
    process.kill(peers[round % 2].pid, 'SIGCONT')
  },
  async function stopRedis() {
    await redis.stop()
    await sleep(FAULT_MS)
    redis = await startRedis()
  },
  async function fillDisk() {
    await limitFiles(4096)
    await sleep(FAULT_MS)
    await limitFiles('unlimited')
  },
  async function reload() {
    for (let i = 0; i < 3; i++) {
      saveConfig(++done.reloads)
      process.kill(gateway.pid, 'SIGHUP')
      await sleep(FAULT_MS / 3)
    }
  },
  // Always the younger, so that the other's memory is followed from start to end.
  async function killWorker() {
    process.kill((await workers()).at(-1), 'SIGKILL')
    done.kills++
    await sleep(FAULT_MS)
  },
]

const deadline = Date.now() + SECONDS * 1000
const clients = clientsOf(ports)
const tallies = Object.fromEntries(Object.keys(clients).map((kind) => [kind, { ok: 0, failed: 0, WRONG: 0 }]))
const traffic = Object.entries(clients).flatMap(([kind, client]) =>
  Array.from({ length: CLIENTS_OF_EACH_KIND }, async () => {
    while (Date.now() < deadline) {
      const outcome = await client().catch(() => 'failed')
      tallies[kind][outcome]++
      await sleep(PAUSE_MS)
    }
  }),
)

const followed = { supervisor: gateway.pid, worker: (await workers())[0] }
const samples = { supervisor: [], worker: [] }
const sampling = setInterval(() => {
  for (const [name, pid] of Object.entries(followed)) {
    const mebibytes = Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024
    samples[name].push({ mebibytes, descriptors: readdirSync(`/proc/${pid}/fd`).length })
  }
}, 500)

for (let turn = 0; Date.now() + 2 * FAULT_MS < deadline; turn++) {
  await FAULTS[turn % FAULTS.length](Math.floor(turn / FAULTS.length))
  await sleep(2000)
}
await Promise.all(traffic)
clearInterval(sampling)

console.log(`Node ${nodeVersion()}, ${SECONDS} s, ${done.reloads} reloads, ${done.kills} workers killed`)
console.table(tallies)
const all = Object.values(tallies)
verdict(
  'no wrong body, and nothing let past authorization',
  all.every(({ WRONG, ok }) => WRONG === 0 && ok > 0),
)
verdict(
  'no crash, and every reload taken',
  (await stat('server.workers_replaced')) === done.kills && (await stat('server.reloads')) === done.reloads,
)
verdict('the disk and Redis did fail', (await stat('cache.disk.errors')) > 0 && (await stat('cache.redis.errors')) > 0)
for (const [name, list] of Object.entries(samples)) {
  for (const field of ['mebibytes', 'descriptors']) {
    // The median of each fifth of the run. The first is the warm-up.
    const fifths = [0, 1, 2, 3, 4].map((i) => {
      const part = list.slice((i * list.length) / 5, ((i + 1) * list.length) / 5).map((sample) => sample[field])
      return Math.round(part.sort((a, b) => a - b)[part.length >> 1])
    })
    verdict(`the ${name}'s ${field} are flat: ${fifths.join(', ')}`, fifths[4] <= fifths[1] * 1.1 + 5)
  }
}
process.kill(gateway.pid, 'SIGTERM')
verdict('it drains and exits 0', (await gateway.exited)[0] === 0)
await Promise.all([...peers, redis].map(({ stop }) => stop()))
process.exit()
