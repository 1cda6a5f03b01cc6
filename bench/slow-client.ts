// 1 GiB from a fast origin to a slow client, and then the other way: the gateway's memory must not follow the body.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { route } from '../test/parity/kit/config.ts'
import { listen } from '../test/parity/kit/http.ts'
import { onNode } from '../test/parity/kit/launchers.ts'
import { noise } from '../test/parity/kit/views.ts'
import { nodeVersion, peakMebibytes, proxyConfig, startOn, verdict } from './harness.ts'

const MEBIBYTE = noise(1024 * 1024)
const gibibyte = (): Readable => Readable.from(Array.from({ length: 1024 }, () => MEBIBYTE))

/** Stalls for 3 s, and then takes at most 50 MiB a second. */
async function hashSlowly(body: Readable): Promise<string> {
  const hash = createHash('sha1')
  await sleep(3000)
  let sincePause = 0
  for await (const chunk of body) {
    hash.update(chunk)
    sincePause += chunk.length
    if (sincePause < MEBIBYTE.length) continue
    sincePause = 0
    await sleep(20)
  }
  return hash.digest('hex')
}

const expected = await gibibyte()
  .reduce((hash, chunk) => hash.update(chunk), createHash('sha1'))
  .then((hash) => hash.digest('hex'))
const origin = await listen(
  http.createServer(async (request, response) =>
    request.method === 'GET' ? gibibyte().pipe(response) : response.end(await hashSlowly(request)),
  ),
)
const { file, port } = await proxyConfig(origin, { routes: [route('/', 'origin', { timeout: '120s' })] })
const gateway = await startOn(port, onNode({ file }).command)

const [download] = await once(http.get({ host: '127.0.0.1', port }), 'response')
verdict('the download is whole', (await hashSlowly(download)) === expected)
console.log(`Node ${nodeVersion()}: peak ${peakMebibytes(gateway.pid).toFixed(0)} MiB after the download`)

const [answer] = await once(gibibyte().pipe(http.request({ host: '127.0.0.1', port, method: 'POST' })), 'response')
verdict('the upload is whole', (await answer.toArray()).join('') === expected)
const peak = peakMebibytes(gateway.pid)
console.log(`peak ${peak.toFixed(0)} MiB after the upload too`)
verdict('under 200 MiB', peak < 200)
await gateway.stop()
origin.stop()
