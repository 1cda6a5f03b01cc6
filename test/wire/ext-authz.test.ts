// Services that misbehave, on both runtimes.
import { describe, expect, test } from 'vitest'
import { cluster, grpcAuthz, httpAuthz, overHttp2 } from '../parity/kit/config.ts'
import { allow, field, frame, headerOption, respond } from '../parity/kit/grpc.ts'
import { header } from '../parity/kit/http.ts'
import { eventually } from '../parity/kit/process.ts'
import { origin, serveShort } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

const OK = 'HTTP/1.1 200 OK\r\n'
const LARGE = 'x'.repeat(1024 * 1024 + 1)

const HTTP_FAULTS = {
  'times out': () => {},
  resets: (socket) => socket.resetAndDestroy(),
  'sends junk': (socket) => socket.end('\0\x01junk\r\n\r\n'),
  'stalls in its body': (socket) => socket.write(`${OK}content-length: 9\r\n\r\nhalf`),
  'cuts its body short': (socket) => socket.end(`${OK}content-length: 9\r\n\r\nhalf`),
  'sends an oversized head': (socket) => socket.end(`${OK}x-a: ${LARGE}\r\n\r\n`),
  'sends an oversized body': (socket) => socket.end(`${OK}content-length: ${LARGE.length}\r\n\r\n${LARGE}`),
}

const head = (response, status = 200) =>
  response.writeHead(status, { 'content-type': response.req.headers['content-type'] })
const nested = (depth) => (depth ? field(1, field(1, 'k'), field(2, field(5, nested(depth - 1)))) : Buffer.alloc(0))

const GRPC_FAULTS = {
  'times out': () => {},
  resets: (response) => response.destroy(),
  'sends junk': (response) => respond(response, Buffer.from('\xff\xff\xff junk', 'latin1')),
  'sends an oversized reply': (response) => respond(response, allow(headerOption(2, 'x-a', LARGE.repeat(4)))),
  'sends no status': (response) => head(response).end(frame(allow())),
  'sends an HTTP error': (response) => head(response, 404).end(frame(allow())),
  'sends half a message': (response) => head(response).end(frame(allow()).subarray(0, 6)),
  'sends two messages': (response) =>
    head(response).end(Buffer.concat([frame(allow()), frame(allow()), frame('grpc-status: 0', 0x80)])),
  'sends a compressed message': (response) =>
    head(response).end(Buffer.concat([frame(allow(), 1), frame('grpc-status: 0', 0x80)])),
  'sends metadata without end': (response) => respond(response, Buffer.concat([allow(), field(4, nested(500))])),
}

describe.for(RUNTIMES)('%s', ([runtime, launcher]) => {
  async function expectAllRefused(gateway, faults) {
    for (const fault of Object.keys(faults)) {
      const { status, upstream } = await gateway.send('GET /', { authorization: fault })
      expect([fault, status, upstream.filter(({ to }) => to === 'origin')]).toEqual([fault, 403, []])
    }
    expect((await gateway.send('GET /', { authorization: 'behaves' })).status).toBe(200)
    expect(await gateway.stat('http.in.ext_authz.error')).toBe(Object.keys(faults).length)
  }

  test(
    'whatever goes wrong with an HTTP service, nothing reaches the upstream',
    scenario(launcher, async (t) => {
      const auth = await t.tcpServer((socket) =>
        socket.once('data', (bytes) => {
          const fault = HTTP_FAULTS[/authorization: (.*)/i.exec(bytes)[1]]
          return fault ? fault(socket) : socket.end(`${OK}content-length: 0\r\n\r\n`)
        }),
      )
      await expectAllRefused(await t.http({ filters: [httpAuthz()], clusters: [cluster('auth', auth)] }), HTTP_FAULTS)
    }),
  )

  test(
    'nor with a gRPC service',
    scenario(launcher, async (t) => {
      const reply = (request, response) =>
        (GRPC_FAULTS[header(request, 'x-fault')] ?? ((to) => respond(to, allow())))(response)
      const auth = await t.origin('auth', reply, { h2: runtime === 'Node' })
      const grpc_service = {
        envoy_grpc: { cluster_name: 'auth' },
        timeout: '0.5s',
        initial_metadata: [{ key: 'x-fault', value: '%REQ(authorization)%' }],
      }
      await expectAllRefused(
        await t.http({ filters: [grpcAuthz({ grpc_service })], clusters: [cluster('auth', auth, overHttp2)] }),
        GRPC_FAULTS,
      )
    }),
  )

  test(
    'a denial with a broken body is no failure to be open about',
    scenario(launcher, async (t) => {
      const auth = await t.tcpServer((socket) =>
        socket.once('data', () => socket.end('HTTP/1.1 401 No\r\ncontent-length: 9\r\n\r\nhalf')),
      )
      const gateway = await t.http({
        filters: [httpAuthz({}, { failure_mode_allow: true })],
        clusters: [cluster('auth', auth)],
      })
      expect(await gateway.send('GET /')).toMatchObject({ status: 401, upstream: [] })
    }),
  )

  test(
    'the body 03 F1 is the same in the HTTP check and upstream',
    scenario(launcher, async (t) => {
      const filters = [httpAuthz({}, { with_request_body: { max_request_bytes: 2 } })]
      const gateway = await t.http({ filters, clusters: [cluster('auth', await t.origin('auth'))] })
      const { upstream } = await gateway.send('POST /', {}, Buffer.from([3, 0xf1]))
      expect(upstream.map(({ body }) => body.toString('hex'))).toEqual(['03f1', '03f1'])
    }),
  )

  test(
    'equal checks in flight are made once, even if the first client leaves',
    scenario(launcher, async (t) => {
      const auth = await t.origin('auth', (_, response) => setTimeout(() => response.end(), 400))
      const server_uri = { uri: 'a', cluster: 'auth', timeout: '5s' }
      const filters = [httpAuthz({ server_uri }, { postern: { decision_cache: { ttl: '60s' } } })]
      const gateway = await t.http({ filters, clusters: [cluster('auth', auth)] })
      const url = `http://127.0.0.1:${gateway.port}/`
      const leaving = new AbortController()
      const first = fetch(url, leaving).catch(() => 'left')
      await eventually(() => t.log.length > 0)
      const others = Array.from({ length: 20 }, async () => (await fetch(url)).text())
      leaving.abort()
      expect([await first, ...new Set(await Promise.all(others))]).toEqual(['left', 'origin'])
      expect(t.log.filter(({ to }) => to === 'auth')).toHaveLength(1)
    }),
  )

  test(
    'google_grpc needs no cluster',
    scenario(launcher, async (t) => {
      const auth = await t.origin('auth', (_, response) => respond(response, allow()), { h2: runtime === 'Node' })
      const grpc_service = { google_grpc: { target_uri: `127.0.0.1:${auth.port}` }, timeout: '2s' }
      const { upstream } = await (await t.http({ filters: [grpcAuthz({ grpc_service })] })).send('GET /')
      expect(upstream.map(({ to }) => to)).toEqual(['auth', 'origin'])
    }),
  )
})

test('the short form asks its URL, under that host, or a gRPC origin', async () => {
  const [site, auth] = [await origin(), await origin()]
  const grpc = await origin((_, response) => respond(response, allow(headerOption(2, 'x-user', 'ada'))), { h2: true })
  const filters = [
    { ext_authz: { url: `${auth.url}/verify?group=a`, headers_to_add: { 'x-key': 'k' } } },
    { ext_authz: { grpc: grpc.url } },
  ]
  const { url } = await serveShort({ filters, routes: [{ to: site.url }] })
  await fetch(`${url}/a`, { headers: { 'x-forwarded-for': '192.0.2.1' } })
  const [check] = auth.seen
  expect([check.target, ...['host', 'x-key', 'x-forwarded-for'].map((name) => header(check, name))]).toEqual([
    '/verify?group=a',
    `127.0.0.1:${auth.port}`,
    'k',
    '127.0.0.1',
  ])
  expect(header(site.seen[0], 'x-user')).toBe('ada')
})
