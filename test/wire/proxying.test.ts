// Faults that users of other gateways have reported.
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import net from 'node:net'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { cluster, fileLog, route, textFormat } from '../parity/kit/config.ts'
import { header, listen, requestBytes } from '../parity/kit/http.ts'
import { onNode } from '../parity/kit/launchers.ts'
import { eventually } from '../parity/kit/process.ts'
import { noise } from '../parity/kit/views.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

/** A gateway in front of a server that sees requests as they begin. */
async function streaming(t, serve, options) {
  const server = t.own(await listen(http.createServer(serve)))
  return t.http({ clusters: [cluster('raw', server)], routes: [route('/', 'raw')], ...options })
}

/** Notes how each upload ended. */
const uploads = (endings) => (request) => {
  request.once('data', () => endings.push('begun'))
  request.on('error', () => {}).on('close', () => endings.push(request.complete ? 'whole' : 'broken'))
}

describe.for(RUNTIMES)('on %s', ([, launcher]) => {
  test(
    'a gzip or br reply keeps its bytes and its headers',
    scenario(launcher, async (t) => {
      const bodies = { gzip: gzipSync('text '.repeat(500)), br: brotliCompressSync('text '.repeat(500)) }
      const gateway = await t.http({
        reply({ target }, response) {
          const coding = target.slice(1)
          response.setHeader('content-encoding', coding).setHeader('content-type', 'text/plain').end(bodies[coding])
        },
      })
      for (const [coding, body] of Object.entries(bodies)) {
        for (const headers of [{ 'accept-encoding': 'gzip, br' }, {}]) {
          const got = await gateway.send(`GET /${coding}`, headers)
          expect(got.body).toEqual(body)
          expect([header(got, 'content-encoding'), header(got, 'content-length')]).toEqual([coding, `${body.length}`])
        }
      }
    }),
  )

  test(
    "a client that leaves in mid-stream closes the upstream, and is logged as the client's doing",
    scenario(launcher, async (t) => {
      let closed = false
      const serve = (_, response) => response.on('close', () => (closed = true)).write('first')
      const access_log = [fileLog(t.logFile, textFormat('%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%\n'))]
      const gateway = await streaming(t, serve, { manager: { access_log } })
      const client = net.connect(gateway.port, '127.0.0.1')
      client.write(requestBytes('GET /'))
      await once(client, 'data')
      client.resetAndDestroy()
      await eventually(() => closed)
      expect(await gateway.nextLogLine()).toBe('DC downstream_remote_disconnect')
    }),
  )

  test(
    'an upload that breaks never arrives as whole',
    scenario(launcher, async (t) => {
      const endings = []
      const gateway = await streaming(t, uploads(endings))
      const client = net.connect(gateway.port, '127.0.0.1')
      client.write('POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n4\r\nhalf\r\n')
      await eventually(() => endings.length)
      client.resetAndDestroy()
      expect(await eventually(() => endings[1])).toBe('broken')
    }),
  )

  test(
    'the log names the header and the setting that refused it',
    scenario(launcher, async (t) => {
      const common_http_protocol_options = { headers_with_underscores_action: 'REJECT_REQUEST' }
      const gateway = await t.http({ manager: { common_http_protocol_options } })
      expect((await gateway.send('GET /', { x_a: '1' })).status).toBe(400)
      await eventually(() => /x_a.*headers_with_underscores_action/.test(gateway.output()))
    }),
  )
})

test(
  'an upload that an HTTP/2 client resets never arrives as whole',
  scenario(onNode, async (t) => {
    const endings = []
    const gateway = await streaming(t, uploads(endings))
    const session = http2.connect(`http://127.0.0.1:${gateway.port}`)
    t.own({ stop: () => session.on('error', () => {}).destroy() })
    const stream = session.request({ ':method': 'POST' }).on('error', () => {})
    stream.write('half')
    await eventually(() => endings.length)
    stream.destroy(new Error('given up'))
    expect(await eventually(() => endings[1])).toBe('broken')
  }),
)

test(
  'an idempotent request that meets a closing keep-alive connection is sent again, and a POST is not',
  scenario(onNode, async (t) => {
    const used = new WeakSet()
    const gateway = await streaming(t, async (request, response) => {
      if (used.has(request.socket)) return request.socket.destroy()
      used.add(request.socket)
      response.end(Buffer.concat(await request.toArray()))
    })
    await gateway.send('GET /')
    expect((await gateway.send('GET /')).status).toBe(200)
    expect(String((await gateway.send('PUT /', {}, 'again')).body)).toBe('again')
    expect((await gateway.send('POST /', {}, 'once')).status).toBe(503)
    expect(await gateway.stat('cluster.raw.upstream_rq_resent')).toBe(2)
  }),
)

test(
  'a 5 MiB POST reaches the second host whole when the first refuses the connection',
  scenario(onNode, async (t) => {
    const body = noise(5 << 20)
    const gateway = await t.http({
      clusters: [cluster('pair', [await t.deadHost(), await t.origin('second')])],
      routes: [route('/', 'pair', { retry_policy: { retry_on: 'connect-failure' } })],
    })
    for (let i = 0; i < 2; i++) {
      const { status, upstream } = await gateway.send('POST /', {}, body)
      expect([status, upstream[0].body.equals(body)]).toEqual([200, true])
    }
    expect(await gateway.stat('cluster.pair.upstream_rq_retry_success')).toBeGreaterThan(0)
  }),
)

test(
  'pipelined requests are answered in order',
  scenario(onNode, async (t) => {
    const reply = ({ target }, response) => setTimeout(() => response.end(`[${target}]`), target === '/1' ? 50 : 0)
    const gateway = await t.http({ reply })
    const client = net.connect(gateway.port, '127.0.0.1')
    const requests = [['GET /1'], ['POST /2', {}, 'body'], ['GET /3', { connection: 'close' }]]
    client.write(Buffer.concat(requests.map((request) => requestBytes(...request))))
    expect((await client.toArray()).join('').match(/\[.*?]/g)).toEqual(['[/1]', '[/2]', '[/3]'])
  }),
)
