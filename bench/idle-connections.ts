// 10,000 idle TCP connections, or as many as `ulimit -n` allows: their memory, and what is left when they have gone.
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import net from 'node:net'
import { cluster, LOOPBACK, socket, tcpProxy } from '../test/parity/kit/config.ts'
import { startGateway } from '../test/parity/kit/gateway.ts'
import { onNode } from '../test/parity/kit/launchers.ts'
import { accepts, freePort, startProcess } from '../test/parity/kit/process.ts'
import { folder, nodeVersion, peakMebibytes, verdict } from './harness.ts'

const BATCH = 50
const MOST_DESCRIPTORS = Number(/Max open files +(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8'))[1])
/** Each takes two descriptors. */
const COUNT = Math.min(10_000, (Math.floor(MOST_DESCRIPTORS / 2 / BATCH) - 1) * BATCH)

const [port, hostPort] = [await freePort(), await freePort()]
// In a process of its own, so that this one needs no more descriptors than it has connections.
const echo = `require('net').createServer((each) => each.on('error', () => {}).pipe(each)).listen(${hostPort}, '${LOOPBACK}')`
const host = await startProcess([process.execPath, '-e', echo], { isReady: () => accepts(hostPort) })
const gateway = await startGateway({
  launcher: onNode,
  folder,
  listeners: [
    { stat_prefix: 'main', address: socket(port), filter_chains: [{ filters: [tcpProxy({ cluster: 'host' })] }] },
  ],
  clusters: [
    cluster(
      'host',
      { port: hostPort },
      { circuit_breakers: { thresholds: [{ max_connections: COUNT, max_requests: COUNT }] } },
    ),
  ],
})
const descriptors = (): number => readdirSync(`/proc/${gateway.pid}/fd`).length
const before = descriptors()

const clients: net.Socket[] = []
while (clients.length < COUNT) {
  const batch = Array.from({ length: BATCH }, () => net.connect(port, LOOPBACK))
  await Promise.all(batch.map((client) => client.write('x') && once(client, 'data')))
  clients.push(...batch)
}
const open = await gateway.stat('cluster.host.upstream_cx_active')
for (const client of clients) client.end()
await gateway.statReaches('cluster.host.upstream_cx_active', 0)
await gateway.statReaches('listener.main.downstream_cx_active', 0)

const peak = peakMebibytes(gateway.pid)
console.log(
  `Node ${nodeVersion()}: ${open} connections peak at ${peak.toFixed(0)} MiB; ${before} descriptors before, ${descriptors()} after`,
)
verdict('under 300 MiB, and none left', open === COUNT && peak < 300 && descriptors() <= before + 2)
await Promise.all([gateway.stop(), host.stop()])
