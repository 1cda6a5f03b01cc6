// A scraper's second run: every stored page once, from a proxy that has just started and is offline.
import { once } from 'node:events'
import http from 'node:http'
import { join } from 'node:path'
import { listen } from '../test/parity/kit/http.ts'
import { POSTERN } from '../test/parity/kit/launchers.ts'
import { freePort } from '../test/parity/kit/process.ts'
import { noise } from '../test/parity/kit/views.ts'
import { cpuSeconds, folder, nodeVersion, peakMebibytes, startOn, verdict } from './harness.ts'

const PAGE = noise(50 * 1024)
const CLIENTS = 16
/** It shares no factor with the counts, so each page comes once, and not in the order of writing. */
const STRIDE = 7919

const origin = await listen(http.createServer((_, response) => response.end(PAGE)))

/** Gives the pages for each CPU-second, and its peak memory. */
async function visitAll(count: number, isReplay: boolean): Promise<{ rate: number; peak: number }> {
  const port = await freePort()
  const flags = ['--port', String(port), '--data-dir', join(folder, 'scrape'), ...(isReplay ? ['--offline'] : [])]
  const proxy = await startOn(port, [...POSTERN, 'scrape', ...flags])
  const before = cpuSeconds(proxy.pid)
  const agent = new http.Agent({ keepAlive: true })
  let next = 0
  async function client(): Promise<void> {
    while (next < count) {
      const path = `http://127.0.0.1:${origin.port}/page/${(next++ * (isReplay ? STRIDE : 1)) % count}`
      const headers = { host: 'site', 'user-agent': 'bench', accept: '*/*' }
      const [response] = await once(http.get({ host: '127.0.0.1', port, path, agent, headers }), 'response')
      if (!Buffer.concat(await response.toArray()).equals(PAGE)) throw new Error(`${path}: ${response.statusCode}`)
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client))
  const result = {
    rate: Math.round(count / (cpuSeconds(proxy.pid) - before)),
    peak: Math.round(peakMebibytes(proxy.pid)),
  }
  agent.destroy()
  await proxy.stop()
  return result
}

const results = []
for (const count of [10_000, 100_000]) {
  await visitAll(count, false)
  const { rate, peak } = await visitAll(count, true)
  console.log(`Node ${nodeVersion()}, ${count} pages of 50 KiB: ${rate} for each CPU-second, peak ${peak} MiB`)
  results.push({ rate, peak })
}
const [few, many] = results
verdict('at least 2,000 pages for each CPU-second, under 250 MiB', few.rate >= 2000 && few.peak < 250)
verdict('with 100,000, the rate falls by less than a third', many.rate > (few.rate * 2) / 3)
origin.stop()
