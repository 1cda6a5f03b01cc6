// The body filters' memory, their answer to bombs, and the bandwidth limit's accuracy.
import { once } from 'node:events'
import http from 'node:http'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import zlib from 'node:zlib'
import { decompressor, httpFilter, route } from '../test/parity/kit/config.ts'
import { listen, requestBytes, sendBytes } from '../test/parity/kit/http.ts'
import { onNode } from '../test/parity/kit/launchers.ts'
import { noise } from '../test/parity/kit/views.ts'
import { nodeVersion, peakMebibytes, proxyConfig, startOn, verdict } from './harness.ts'

const MEBIBYTE = 1024 * 1024
const BLOCK = noise(MEBIBYTE)
const times = (count: number, bytes: Buffer): Readable => Readable.from(Array(count).fill(bytes), { objectMode: false })

const origin = await listen(
  http.createServer((request, response) => {
    if (request.method === 'GET') return times(64, BLOCK).pipe(response)
    let length = 0
    request.on('error', () => {}).on('end', () => response.end(String(length)))
    request.on('data', (chunk) => {
      length += chunk.length
    })
  }),
)

async function gatewayWith(filter) {
  const { file, port } = await proxyConfig(origin, {
    filters: [filter],
    routes: [route('/', 'origin', { timeout: '0s' })],
  })
  return { port, ...(await startOn(port, onNode({ file }).command)) }
}

async function upload(): Promise<void> {
  const request = { behavior: { fully_buffer: {} }, storage_buffer_bytes_limit: 2048 * MEBIBYTE }
  const { port, pid, stop } = await gatewayWith(
    httpFilter('file_system_buffer', 'FileSystemBufferFilterConfig', { manager_config: {}, request }),
  )
  const [response] = await once(
    times(1024, BLOCK).pipe(http.request({ host: '127.0.0.1', port, method: 'POST' })),
    'response',
  )
  const isWhole = Number(String(await buffer(response))) === 1024 * MEBIBYTE
  console.log(`Node ${nodeVersion()}: a 1 GiB upload through the disk peaks at ${peakMebibytes(pid).toFixed(0)} MiB`)
  verdict('whole, and under 200 MiB', isWhole && peakMebibytes(pid) < 200)
  await stop()
}

async function bombs(): Promise<void> {
  const fastest = { chunkSize: MEBIBYTE, params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } }
  const zeros = (): Readable => times(640, Buffer.alloc(16 * MEBIBYTE))
  for (const [codec, coding, bomb] of [
    ['gzip', 'gzip', Buffer.concat(Array(160).fill(zlib.gzipSync(Buffer.alloc(64 * MEBIBYTE))))],
    ['brotli', 'br', await buffer(zeros().pipe(zlib.createBrotliCompress(fastest)))],
    ['zstd', 'zstd', await buffer(zeros().pipe(zlib.createZstdCompress()))],
  ]) {
    const { port, pid, stop } = await gatewayWith(decompressor(codec))
    const start = performance.now()
    const { status } = await sendBytes(port, requestBytes('POST /', { 'content-encoding': coding }, bomb))
    const [ms, peak] = [performance.now() - start, peakMebibytes(pid)]
    console.log(
      `10 GiB in ${bomb.length} bytes of ${codec}: ${status} after ${ms.toFixed(0)} ms, peak ${peak.toFixed(0)} MiB`,
    )
    verdict('refused within a second, under 200 MiB', status === 400 && ms < 1000 && peak < 200)
    await stop()
  }
}

async function accuracy(streams: number): Promise<void> {
  const limit_kbps = 2048
  const { port, stop } = await gatewayWith(
    httpFilter('bandwidth_limit', 'BandwidthLimit', { stat_prefix: 'a', enable_mode: 'RESPONSE', limit_kbps }),
  )
  const received = Array(streams).fill(0)
  for (const i of received.keys()) {
    const count = (chunk: Buffer): void => {
      received[i] += chunk.length
    }
    http.get({ host: '127.0.0.1', port, agent: false }, (response) => response.on('data', count).on('error', () => {}))
  }
  await sleep(1000)
  const start = performance.now()
  received.fill(0)
  await sleep(10_000)
  const allowed = (limit_kbps * 1024 * (performance.now() - start)) / 1000
  const share = (bytes: number): string => `${((100 * bytes) / allowed).toFixed(1)}%`
  const total = received.reduce((sum, bytes) => sum + bytes)
  console.log(
    `${streams} streams: ${share(total)} of the limit; each got ${share(streams * Math.min(...received))} to ${share(streams * Math.max(...received))} of its part`,
  )
  verdict('within 3%', Math.abs(total / allowed - 1) <= 0.03)
  await stop()
}

await upload()
await bombs()
await accuracy(1)
await accuracy(100)
origin.stop()
