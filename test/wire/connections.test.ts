// Peers that misbehave below the level of a whole message.
import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { expect, test } from 'vitest'
import { certificate, cluster, overHttp2, protocolOptions, route, tlsSocket, trusting } from '../parity/kit/config.ts'
import { keyPair } from '../parity/kit/http.ts'
import { onNode } from '../parity/kit/launchers.ts'
import { accepts, eventually } from '../parity/kit/process.ts'
import { FLAG, fields, frame, PREFACE, requestFields, TYPE } from '../support/frames.ts'
import { scenario } from '../support/runtimes.ts'

function http2Client(t, { port }, ...frames) {
  const client = net.connect(port, '127.0.0.1').on('error', () => {})
  client.resume().write(Buffer.concat([Buffer.from(PREFACE), frame(TYPE.settings), ...frames]))
  t.own({ stop: () => client.destroy() })
  return client
}

/** A gateway in front of an HTTP/2 server that answers its first request with `frames`. */
async function inFrontOfFrames(t, ...frames) {
  const server = await t.tcpServer((socket) => {
    const head = frame(TYPE.headers, FLAG.endHeaders, 1, fields([':status', '200']))
    socket.once('data', () =>
      setTimeout(() => socket.write(Buffer.concat([frame(TYPE.settings), head, ...frames])), 100),
    )
  })
  return t.http({ clusters: [cluster('h2', server, overHttp2)], routes: [route('/', 'h2')] })
}

const trailers = (...pairs) => frame(TYPE.headers, FLAG.endHeaders | FLAG.endStream, 1, fields(...pairs))

test(
  'an HTTP/2 client that closes frees its connection and its upstream request',
  scenario(onNode, async (t) => {
    const gateway = await t.http({ reply() {} })
    const client = http2Client(
      t,
      gateway,
      frame(TYPE.headers, FLAG.endHeaders | FLAG.endStream, 1, requestFields('GET')),
    )
    await eventually(() => t.log.length)
    client.end()
    await gateway.statReaches('cluster.origin.upstream_rq_active', 0)
    await gateway.statReaches('http.in.downstream_cx_active', 0)
    expect(await gateway.stat('cluster.origin.upstream_rq_timeout')).toBe(0)
  }),
)

test(
  'an HTTP/2 head that stalls is timed out, and an idle connection is not',
  scenario(onNode, async (t) => {
    const gateway = await t.http({ manager: { request_headers_timeout: '0.3s' } })
    const idle = http2.connect(`http://127.0.0.1:${gateway.port}`)
    t.own({ stop: () => idle.destroy() })
    await once(idle, 'remoteSettings')
    await once(http2Client(t, gateway, frame(TYPE.headers, 0, 1, requestFields('GET'))), 'close')
    expect((await once(idle.request().resume(), 'response'))[0][':status']).toBe(200)
    expect(await gateway.stat('http.in.downstream_rq_header_timeout')).toBe(1)
  }),
)

test(
  'a TLS listener lets go of a client that closes before the handshake',
  scenario(onNode, async (t) => {
    const gateway = await t.http({ chain: tlsSocket('Downstream', { tls_certificates: [certificate('server')] }) })
    expect(await accepts(gateway.port)).toBe(true)
    await gateway.statReaches(`listener.127.0.0.1_${gateway.port}.downstream_cx_destroy`, 1)
  }),
)

test(
  'a reply that is reset with NO_ERROR before its end is not passed on as whole',
  scenario(onNode, async (t) => {
    const gateway = await inFrontOfFrames(t, frame(TYPE.data, 0, 1, 'half'), frame(TYPE.reset, 0, 1, '\0\0\0\0'))
    expect((await gateway.send('GET /')).whole).toBe(false)
  }),
)

test(
  'trailers that Node will not repeat do not end the process',
  scenario(onNode, async (t) => {
    const repeats = [
      ['te', 'trailers'],
      ['te', 'trailers'],
      ['host', 'a'],
      ['host', 'b'],
    ]
    const gateway = await inFrontOfFrames(t, frame(TYPE.data, 0, 1, 'all'), trailers(...repeats))
    expect(await gateway.sendHttp2({ ':path': '/' })).toMatchObject({
      whole: true,
      trailers: [
        ['te', 'trailers'],
        ['host', 'a,b'],
      ],
    })
  }),
)

test(
  'trailers are validated as headers are',
  scenario(onNode, async (t) => {
    const gateway = await t.http({
      manager: {
        http_protocol_options: { enable_trailers: true },
        common_http_protocol_options: { headers_with_underscores_action: 'REJECT_REQUEST' },
      },
    })
    const statusWith = async (lines) =>
      (await gateway.raw(`POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n0\r\n${lines}\r\n`)).status
    expect(await statusWith('x-a: 1\r\n')).toBe(200)
    expect(await statusWith('x_a: 1\r\n')).toBe(400)
    expect(await statusWith('x-a: 1\r\n'.repeat(101))).toBe(431)
    http2Client(t, gateway, frame(TYPE.headers, FLAG.endHeaders, 1, requestFields('POST')), trailers(['x_a', '1']))
    await gateway.statReaches('http2.requests_rejected_with_underscores_in_headers', 1)
    expect(t.log).toEqual([])
  }),
)

test(
  'a Host with no name does not switch off auto_san_validation',
  scenario(onNode, async (t) => {
    const secure = await t.origin('secure', undefined, { secure: keyPair('server') })
    const settings = {
      ...tlsSocket('Upstream', { validation_context: trusting('ca') }),
      ...protocolOptions({ upstream_http_protocol_options: { auto_san_validation: true } }),
    }
    const gateway = await t.http({ clusters: [cluster('secure', secure, settings)], routes: [route('/', 'secure')] })
    for (const [host, status] of [
      ['localhost', 200],
      [':443', 503],
      ['[]', 503],
    ])
      expect((await gateway.send('GET /', { host })).status).toBe(status)
  }),
)
