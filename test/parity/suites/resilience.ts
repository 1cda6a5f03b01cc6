// Upstreams that misbehave, and what is done about it: retries, circuit breakers and mirrors.
import { setTimeout as sleep } from 'node:timers/promises'
import { cluster, overHttp2, route, typed } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { eventually } from '../kit/process.ts'
import { brief, forwarded, full, label, noise, received, repeat, tally } from '../kit/views.ts'

const ok = (headers, body = '') => `HTTP/1.1 200 OK\r\n${headers}\r\n\r\n${body}`
const CHUNKS = '2\r\nhi\r\n0\r\n\r\n'
const REPLIES = {
  'not HTTP': 'hello\r\n\r\n',
  nothing: '',
  'half a head': 'HTTP/1.1 200 OK\r\ncontent-',
  'status 799': 'HTTP/1.1 799 High\r\ncontent-length: 0\r\n\r\n',
  'no reason': 'HTTP/1.1 200\r\ncontent-length: 2\r\n\r\nhi',
  'HTTP/1.0 until close': 'HTTP/1.0 200 OK\r\n\r\nhi',
  'an unasked 100': `HTTP/1.1 100 Continue\r\n\r\n${ok('content-length: 2', 'hi')}`,
  'early hints': `HTTP/1.1 103 Early Hints\r\nlink: </a>\r\n\r\n${ok('content-length: 2', 'hi')}`,
  'a 304 with a length': 'HTTP/1.1 304 Not Modified\r\ncontent-length: 5\r\n\r\n',
  'length and chunked': ok('content-length: 2\r\ntransfer-encoding: chunked', CHUNKS),
  'two lengths': ok('content-length: 2\r\ncontent-length: 3', 'hi!'),
  'signed length': ok('content-length: +2', 'hi'),
  'unknown coding': ok('transfer-encoding: gzip', 'hi'),
  'space before colon': ok('x-a : 1\r\ncontent-length: 0'),
  'NUL in a value': ok('x-a: 1\x002\r\ncontent-length: 0'),
  '90 KiB of headers': ok(`x-a: ${'a'.repeat(90 * 1024)}\r\ncontent-length: 0`),
  '70 KiB of headers': ok(`x-a: ${'a'.repeat(70 * 1024)}\r\ncontent-length: 0`),
  '150 headers': ok(`${Array.from({ length: 150 }, (_, i) => `x-${i}: 1\r\n`).join('')}content-length: 0`),
  'junk after the body': ok('content-length: 2', 'hijunk'),
}
const LATE_BREAKS = {
  'a short body': [ok('content-length: 5', 'hi'), ''],
  'a bad chunk': [ok('transfer-encoding: chunked', '2\r\nhi\r\n'), 'zz\r\n'],
}

/** Answers each connection once, with the bytes that the path names. */
const scripted = (t, replies) =>
  t.tcpServer((connection) =>
    connection.once('data', async (request) => {
      const [now, later] = [replies[decodeURIComponent(/ \/(\S*)/.exec(request)[1])]].flat()
      connection.write(now, 'latin1')
      if (later !== undefined) await sleep(80)
      connection.end(later)
    }),
  )

const retry = (policy) => ({ retry_policy: { retry_back_off: { base_interval: '0.001s' }, ...policy } })
// The query says how to answer: `?status=503&x-a=1`.
const byQuery = (request, response) => {
  const { status = 200, ...headers } = Object.fromEntries(new URL(request.target, 'http://origin').searchParams)
  response.writeHead(Number(status), headers).end()
}

export default {
  async 'broken upstream replies'(t) {
    const odd = {
      bytes: ok(
        'content-length: 0\r\ncontent-disposition: caf\xc3\xa9 \xff\r\nkeep-alive: timeout=5\r\nproxy-connection: close',
      ),
      low: 'HTTP/1.1 099 Low\r\ncontent-length: 0\r\n\r\n',
      unasked: 'HTTP/1.1 101 Switching\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n',
    }
    const server = await scripted(t, { ...REPLIES, ...LATE_BREAKS, ...odd })
    const once = { max_requests_per_connection: 1 }
    const gateway = await t.http({
      clusters: [
        cluster('strict', server, once),
        cluster('lenient', server, { ...once, http_protocol_options: { allow_chunked_length: true } }),
      ],
      routes: [{ match: { prefix: '/' }, route: { cluster_header: 'x-cluster' } }],
    })
    const ask = (name, target = 'strict') => gateway.send(`GET /${encodeURIComponent(name)}`, { 'x-cluster': target })
    const outcome = ({ status, body, whole }) =>
      status === 502 || status === 503 ? status : { status, body: String(body), whole }
    for (const name of Object.keys({ ...REPLIES, ...LATE_BREAKS })) t.same(name, outcome(await ask(name)))
    for (const name of ['length and chunked', 'two lengths', 'space before colon'])
      t.same(`${name}, with allow_chunked_length`, outcome(await ask(name, 'lenient')))
    t.same('bytes in a header', received(await ask('bytes'), 'content-disposition', 'keep-alive', 'proxy-connection'))
    t.better('status 99', (await ask('low')).status, 502)
    t.better('an unasked 101', (await ask('unasked')).status, 502)
  },

  async 'broken HTTP/2 upstreams'(t) {
    const h2 = await t.origin(
      'h2',
      (request, response) => {
        if (request.target === '/reset') response.stream.destroy(new Error('reset'))
        else if (request.target.includes('refused')) response.stream.close(7)
        else if (request.target === '/cut')
          response.write('part', () => setTimeout(() => response.stream.destroy(new Error('reset')), 50))
        else if (request.target === '/gone')
          response.write('part', () => setTimeout(() => response.stream.session.destroy(), 50))
        else response.writeHead(200, { 'set-cookie': ['a=1', 'b=2'] }).end('whole')
      },
      { h2: true },
    )
    const gateway = await t.http({
      clusters: [cluster('h2', h2, overHttp2)],
      routes: [route('/again', 'h2', retry({ retry_on: 'refused-stream' })), route('/', 'h2')],
    })
    for (const target of ['/reset', '/refused', '/again/refused', '/cut', '/gone', '/'])
      t.same(target, received(await gateway.send(`GET ${target}`), 'set-cookie'))
    for (const path of ['/cut', '/'])
      t.same(`${path} over HTTP/2`, received(await gateway.sendHttp2({ ':path': path })))
    t.same('a large body', forwarded(await gateway.sendHttp2({ ':path': '/', ':method': 'POST' }, noise(3e6))))
  },

  async 'gRPC deadlines'(t) {
    const gateway = await t.http({
      reply: byQuery,
      routes: [
        route('/free', 'origin', { max_grpc_timeout: '0s' }),
        route('/capped', 'origin', { max_grpc_timeout: '20s' }),
        route('/stream', 'origin', { max_stream_duration: { grpc_timeout_header_max: '0s' } }),
        route('/long', 'origin', { max_stream_duration: { max_stream_duration: '60s' }, timeout: '5s' }),
      ],
    })
    const call = (path, timeout) =>
      gateway.send(`POST ${path}`, { 'content-type': 'application/grpc', 'grpc-timeout': timeout ?? [] })
    const timeouts = ({ upstream }) => upstream[0].headers.filter(([name]) => name.includes('timeout')).sort()
    for (const path of ['/free', '/stream', '/long'])
      t.same(`${path}, not gRPC`, timeouts(await gateway.send(`GET ${path}`)))
    for (const path of ['/free', '/capped', '/stream', '/long'])
      for (const timeout of [undefined, '5S', '1M']) t.same(`${path} ${timeout}`, timeouts(await call(path, timeout)))
  },

  async 'mirrors of requests that fail'(t) {
    const mirrored = { request_mirror_policies: [{ cluster: 'origin' }] }
    const gateway = await t.http({
      clusters: [cluster('dead', await t.deadHost())],
      routes: [route('/', 'dead', mirrored)],
    })
    await gateway.send('POST /', {}, 'hi')
    t.same('the original cannot connect', String((await eventually(() => t.log[0])).body))
  },

  async 'retry conditions'(t) {
    const policies = {
      gateway: { retry_on: 'gateway-error' },
      conflict: { retry_on: 'retriable-4xx' },
      codes: { retry_on: 'retriable-status-codes', retriable_status_codes: [418] },
      headers: { retry_on: 'retriable-headers', retriable_headers: [{ name: 'x-again' }] },
      limited: { retry_on: 'envoy-ratelimited' },
      any: { retry_on: '5xx', num_retries: 3 },
      grpc: { retry_on: 'unavailable, cancelled' },
      reset: { retry_on: 'reset,connect-failure' },
      posts: { retry_on: '5xx', retriable_request_headers: [{ name: ':method', string_match: { exact: 'POST' } }] },
      none: { retry_on: '5xx', num_retries: 0 },
    }
    const gateway = await t.http({
      reply: byQuery,
      hosts: [
        {
          name: 'all',
          domains: ['*'],
          ...retry({ retry_on: '5xx' }),
          routes: [
            ...Object.entries(policies).map(([name, policy]) => route(`/${name}`, 'origin', retry(policy))),
            route('/inherited', 'origin'),
          ],
        },
      ],
    })
    const answers = [
      'status=500',
      'status=503',
      'status=409',
      'status=418',
      'x-again=1',
      'status=503&x-envoy-ratelimited=true',
      'status=503&x-envoy-overloaded=true',
      'grpc-status=14',
      'grpc-status=13',
    ]
    for (const name of [...Object.keys(policies), 'inherited'])
      t.same(
        name,
        await repeat(answers.length, async (i) => (await gateway.send(`GET /${name}?${answers[i]}`)).upstream.length),
      )
  },

  async 'retries, hosts and bodies'(t) {
    const failing = await t.origin('failing', (_, response) => response.writeHead(503).end())
    const elsewhere = {
      retry_host_predicate: [
        { name: 'previous', typed_config: typed('extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate') },
      ],
      host_selection_retry_max_attempts: 60,
    }
    const gateway = await t.http({
      reply: byQuery,
      clusters: [
        cluster('mixed', [failing, await t.origin('well')], { lb_policy: 'RANDOM' }),
        cluster('thrifty', failing, { circuit_breakers: { thresholds: [{ max_retries: 0 }] } }),
      ],
      routes: [
        route('/mixed', 'mixed', retry({ retry_on: '5xx', ...elsewhere })),
        route('/thrifty', 'thrifty', retry({ retry_on: '5xx' })),
        route('/small', 'origin', retry({ retry_on: '5xx' }), { per_request_buffer_limit_bytes: 1000 }),
        route(
          '/told',
          'origin',
          retry({
            retry_on: '5xx',
            rate_limited_retry_back_off: { reset_headers: [{ name: 'retry-after' }], max_interval: '1s' },
          }),
        ),
        route('/', 'origin', retry({ retry_on: '5xx' })),
      ],
    })
    const sizes = ({ status, upstream }) => ({ status, sizes: upstream.map(({ body }) => body.length) })
    t.same('another host', tally(await repeat(12, async () => label(await gateway.send('GET /mixed')))))
    t.same('no retry is allowed', brief(await gateway.send('GET /thrifty')))
    t.same('within the limit', sizes(await gateway.send('POST /?status=503', {}, noise(500_000))))
    t.same('past the limit', sizes(await gateway.send('POST /?status=503', {}, noise(2e6))))
    t.same("past the route's limit", sizes(await gateway.send('POST /small?status=503', {}, [noise(2000)])))
    for (const seconds of [1, 60]) await gateway.send(`GET /told?status=503&retry-after=${seconds}`)
    t.same(
      'stats',
      await gateway.stats(
        'cluster.',
        'thrifty.upstream_rq_retry_overflow',
        'origin.upstream_rq_retry_backoff_ratelimited',
        'origin.upstream_rq_retry_backoff_exponential',
        'origin.retry_or_shadow_abandoned',
      ),
    )
  },

  async 'circuit breakers and connection reuse'(t) {
    const held = []
    const holding = await t.origin('holding', (_, response) => held.push(response))
    const plain = await t.origin('plain')
    const gateway = await t.http({
      clusters: [
        cluster('narrow', holding, { circuit_breakers: { thresholds: [{ max_requests: 1, track_remaining: true }] } }),
        cluster('twice', plain, { max_requests_per_connection: 2 }),
      ],
      routes: [
        route('/high', 'narrow', { priority: 'HIGH' }),
        route('/narrow', 'narrow'),
        route('/twice', 'twice'),
        route('/', 'origin'),
      ],
    })
    const first = gateway.send('GET /narrow')
    await eventually(() => held.length === 1)
    t.same('one too many', received(await gateway.send('GET /narrow'), 'x-envoy-overloaded'))
    t.same(
      'gauges',
      await gateway.stats(
        'cluster.narrow.',
        'circuit_breakers.default.rq_open',
        'circuit_breakers.default.remaining_rq',
        'upstream_rq_active',
      ),
    )
    const high = gateway.send('GET /high')
    await eventually(() => held.length === 2)
    for (const response of held) response.end('done')
    t.same('each priority has its own', [label(await first), label(await high)])
    for (const target of ['/', '/twice'])
      t.same(
        `connections for ${target}`,
        new Set(await repeat(6, async () => (await gateway.send(`GET ${target}`)).upstream[0].remotePort)).size,
      )
    t.same(
      'stats',
      await gateway.stats(
        'cluster.',
        'origin.upstream_cx_total',
        'origin.upstream_cx_active',
        'origin.upstream_rq_200',
        'twice.upstream_cx_max_requests',
        'narrow.upstream_rq_active',
      ),
    )
  },

  async mirrors(t) {
    const copies = []
    const shadow = await t.origin(
      'shadow',
      (request, response) => copies.push(request) && response.writeHead(500).end(),
    )
    const mirrored = (prefix, policy, action) =>
      route(prefix, 'origin', { request_mirror_policies: [{ cluster: 'shadow', ...policy }], ...action })
    const gateway = await t.http({
      clusters: [cluster('shadow', shadow), cluster('dead', await t.deadHost())],
      routes: [
        mirrored('/never', { runtime_fraction: { default_value: { numerator: 0 } } }),
        mirrored('/dead', { cluster: 'dead' }),
        mirrored('/old', {}, { prefix_rewrite: '/new' }),
        mirrored('/bare', { disable_shadow_host_suffix_append: true }),
      ],
    })
    for (const target of ['/never', '/dead']) t.same(target, label(await gateway.send(`GET ${target}`)))
    for (const [i, target] of ['/old', '/bare'].entries()) {
      const reply = await gateway.send(`POST ${target}`, { host: 'example.test:81', 'x-a': '1' }, noise(200_000))
      const copy = await eventually(() => copies[i])
      t.same(target, {
        reply: label(reply),
        host: header(copy, 'host'),
        a: header(copy, 'x-a'),
        ...full({ ...reply, upstream: [{ ...copy, headers: [] }] }).upstream[0],
      })
    }
  },
}
