// Memory while ten times the store's limit passes through, and how soon a large disk store serves.
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import http from 'node:http'
import { join } from 'node:path'
import { diskCache, memoryCache, typed } from '../test/parity/kit/config.ts'
import { listen } from '../test/parity/kit/http.ts'
import { onNode } from '../test/parity/kit/launchers.ts'
import { eventually } from '../test/parity/kit/process.ts'
import { noise } from '../test/parity/kit/views.ts'
import { folder, nodeVersion, peakMebibytes, proxyConfig, startOn, verdict } from './harness.ts'

const MEBIBYTE = 1024 * 1024
const CLIENTS = 16
const ENTRIES = 100_000
const BYTES = noise(4 * MEBIBYTE)

const origin = await listen(
  http.createServer(({ url }, response) =>
    response.setHeader('cache-control', 'max-age=3600').end(BYTES.subarray(0, Number(url.split('/')[1]))),
  ),
)
const agent = new http.Agent({ keepAlive: true })

async function get(port: number, path: string): Promise<string> {
  const [response] = await once(http.get({ host: '127.0.0.1', port, path, agent }), 'response')
  await once(response.resume(), 'end')
  return response.headers['cache-status']
}

/** Asks for `count` different URLs of `size` bytes. */
async function fill(port: number, size: number, count: number): Promise<void> {
  let next = 0
  const client = async (): Promise<void> => {
    while (next < count) {
      const status = await get(port, `/${size}/${next++}`)
      if (!status.includes('stored')) throw new Error(`a reply was not fit to store: ${status}`)
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client))
}

for (const [limit, size] of [
  [128, 16 * 1024],
  [128, 256 * 1024],
  [128, 4 * MEBIBYTE],
  [16, 1024],
  [512, MEBIBYTE],
]) {
  const postern = { max_cache_size_bytes: limit * MEBIBYTE }
  const typed_config = typed('extensions.http.cache.simple_http_cache.v3.SimpleHttpCacheConfig', { postern })
  const { file, port } = await proxyConfig(origin, { filters: [memoryCache({ typed_config })] })
  const gateway = await startOn(port, onNode({ file }).command)
  await fill(port, size, (10 * limit * MEBIBYTE) / size)
  const peak = peakMebibytes(gateway.pid)
  console.log(
    `Node ${nodeVersion()}, a limit of ${limit} MiB, bodies of ${size / 1024} KiB: peak ${peak.toFixed(0)} MiB`,
  )
  verdict('within the limit plus 150 MiB', peak <= limit + 150)
  await gateway.stop()
}

const path = join(folder, 'cache')
const { file, port } = await proxyConfig(origin, { filters: [diskCache(path, { create_cache_path: true })] })
const filling = await startOn(port, onNode({ file }).command)
await fill(port, 1024, ENTRIES)
await eventually(() => readdirSync(path).filter((name) => !name.endsWith('.tmp')).length === ENTRIES)
await filling.stop()
origin.stop()

const start = performance.now()
const gateway = await startOn(port, onNode({ file }).command)
const status = await get(port, `/1024/${ENTRIES / 2}`)
const seconds = (performance.now() - start) / 1000
console.log(`${ENTRIES} entries on disk: \`${status}\` ${seconds.toFixed(2)} s after the process was started`)
verdict('a hit within 2 s', status.includes('hit') && seconds <= 2)
await gateway.stop()
agent.destroy()
