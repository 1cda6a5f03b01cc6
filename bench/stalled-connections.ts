// 5,000 connections send half a request and stall. All must be timed out, and other requests served meanwhile.
import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { listen, requestBytes, sendBytes } from '../test/parity/kit/http.ts'
import { onNode } from '../test/parity/kit/launchers.ts'
import { nodeVersion, peakMebibytes, proxyConfig, startOn, verdict } from './harness.ts'

const CONNECTIONS = 5000
const TIMEOUT_SECONDS = 5

const origin = await listen(http.createServer((_, response) => response.end('ok')))
const { file, port } = await proxyConfig(origin, { manager: { request_headers_timeout: `${TIMEOUT_SECONDS}s` } })
const gateway = await startOn(port, onNode({ file }).command)

const outcomes = []
for (let i = 0; i < CONNECTIONS; i++) {
  const connection = net.connect(port, '127.0.0.1')
  await once(connection, 'connect')
  connection.write('GET / HTTP/1.1\r\nhost: a\r\nx-half: ')
  const start = performance.now()
  connection
    .toArray()
    .then((chunks) => outcomes.push({ reply: chunks.join(''), seconds: (performance.now() - start) / 1000 }))
}
const openAtOnce = CONNECTIONS - outcomes.length

const others = []
for (let i = 0; i < 2000 && outcomes.length < CONNECTIONS; i++) {
  const start = performance.now()
  const { status } = await sendBytes(port, requestBytes('GET /'))
  others.push({ status, ms: performance.now() - start })
  await sleep(10)
}

const timedOut = outcomes.filter(({ reply }) => reply.startsWith('HTTP/1.1 408')).map(({ seconds }) => seconds)
const latencies = others.map(({ ms }) => ms).sort((a, b) => a - b)
console.log(`Node ${nodeVersion()}: ${openAtOnce} stalled at once; peak ${peakMebibytes(gateway.pid).toFixed(0)} MiB`)
console.log(
  `${timedOut.length} got a 408, after ${Math.min(...timedOut).toFixed(1)} to ${Math.max(...timedOut).toFixed(1)} s`,
)
console.log(
  `${others.length} other requests: median ${latencies[latencies.length >> 1].toFixed(1)} ms, slowest ${latencies.at(-1).toFixed(0)} ms`,
)
verdict('every stalled connection is timed out', timedOut.length === CONNECTIONS)
verdict(
  'every other request is served',
  others.every(({ status }) => status === 200),
)
await gateway.stop()
origin.stop()
