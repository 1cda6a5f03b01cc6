// The connection manager: who the client is, the headers that say so, local replies and timeouts.
import { setTimeout as sleep } from 'node:timers/promises'
import { addHeader, cluster, route, textFormat } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { brief, forwarded, full, received } from '../kit/views.ts'

const INTERNAL = {
  internal_address_config: {
    cidr_ranges: [
      { address_prefix: '127.0.0.0', prefix_len: 8 },
      { address_prefix: '10.0.0.0', prefix_len: 8 },
    ],
  },
}
const whoRoute = route(
  '/',
  'origin',
  {},
  { request_headers_to_add: [addHeader('x-client', '%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%')] },
)
const CLAIMS = {
  'x-forwarded-proto': 'https',
  'x-request-id': 'mine',
  'x-envoy-internal': 'true',
  'x-envoy-external-address': '192.0.2.1',
  'x-envoy-original-path': '/x',
  'x-envoy-original-host': 'x.test',
  'x-envoy-downstream-service-cluster': 'c',
  'x-envoy-ip-tags': 't',
  'x-envoy-other': 'o',
  'x-forwarded-client-cert': 'Hash=1',
}

const identity = (manager) => async (t) => {
  const gateway = await t.http({ manager, routes: [whoRoute] })
  for (const hops of [[], '10.0.0.1', '203.0.113.9', '203.0.113.9, 10.0.0.1', ['192.0.2.7', '2001:db8::1'], 'junk']) {
    t.same(JSON.stringify(hops), full(await gateway.send('GET /', { 'x-forwarded-for': hops, ...CLAIMS })).upstream)
  }
}

const stalls = (request, response) => (request.target.includes('begun') ? response.write('begun') : undefined)

export default {
  'behind a proxy': identity({}),
  'behind a proxy, with internal ranges': identity(INTERNAL),
  'behind two proxies': identity({ xff_num_trusted_hops: 1, ...INTERNAL }),
  'at the edge, with internal ranges': identity({ use_remote_address: true, ...INTERNAL }),
  'at the edge, with a trusted hop': identity({
    use_remote_address: true,
    xff_num_trusted_hops: 1,
    preserve_external_request_id: true,
    ...INTERNAL,
  }),
  'at the edge, adding nothing': identity({
    use_remote_address: true,
    skip_xff_append: true,
    generate_request_id: false,
    forward_client_cert_details: 'ALWAYS_FORWARD_ONLY',
  }),

  async 'server, via, ports and hosts'(t) {
    const gateway = await t.http({
      reply: (request, response) =>
        response.writeHead(200, request.target === '/named' ? { server: 'origin', via: '1.0 first' } : {}).end(),
      router: { suppress_envoy_headers: true },
      routes: [
        route('/old', 'origin', { prefix_rewrite: '/new', host_rewrite_literal: 'new.test' }),
        route('/', 'origin'),
      ],
      manager: {
        server_name: 'gate',
        server_header_transformation: 'APPEND_IF_ABSENT',
        via: '1.1 gate',
        always_set_request_id_in_response: true,
        append_x_forwarded_port: true,
        strip_any_host_port: true,
        strip_trailing_host_dot: true,
        scheme_header_transformation: { scheme_to_overwrite: 'https' },
      },
    })
    t.same(
      'no server',
      received(
        await gateway.send('GET /', { 'x-request-id': 'mine' }),
        'server',
        'via',
        'x-request-id',
        'x-envoy-upstream-service-time',
      ),
    )
    t.same('a server', received(await gateway.send('GET /named'), 'server', 'via'))
    const sent = await gateway.send('GET /', { host: 'a.test.:81', via: '1.0 client', te: 'gzip, trailers' })
    t.same('request', forwarded(sent, 'host', 'via', 'te', 'x-forwarded-proto'))
    t.same('port', header(sent.upstream[0], 'x-forwarded-port') === String(gateway.port))
    t.same(
      'no x-envoy',
      forwarded(
        await gateway.send('GET /old'),
        'x-envoy-original-path',
        'x-envoy-original-host',
        'x-envoy-expected-rq-timeout-ms',
      ),
    )
  },

  async 'repeated headers'(t) {
    const names =
      `accept accept-encoding accept-language accept-ranges access-control-allow-origin access-control-allow-headers access-control-allow-methods
      access-control-expose-headers access-control-max-age access-control-allow-credentials access-control-request-method access-control-request-headers age allow
      authorization cache-control content-encoding content-language content-type cookie etag expires forwarded if-match if-none-match if-modified-since if-range
      if-unmodified-since last-modified link location origin pragma proxy-authorization proxy-status range referer set-cookie user-agent vary via www-authenticate
      x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto x-real-ip x-request-id`.split(/\s+/)
    const values = ['/a', '/b']
    const gateway = await t.http({
      reply: (_, response) =>
        response
          .writeHead(
            200,
            names.flatMap((name) => values.flatMap((value) => [name, value])),
          )
          .end(),
    })
    const reply = await gateway.send('GET /', Object.fromEntries(names.map((name) => [name, values])))
    const joined = ({ headers }) =>
      names.filter((name) => headers.some(([key, value]) => key === name && value === '/a,/b'))
    t.same('joined in a request', joined(reply.upstream[0]))
    t.same('joined in a response', joined(reply))
  },

  async 'x-envoy headers from an internal client'(t) {
    const gateway = await t.http({
      manager: { use_remote_address: true, ...INTERNAL },
      reply: (request, response) =>
        request.target === '/slow' || response.writeHead(request.target === '/teapot' ? 418 : 503).end(),
      hosts: [
        {
          name: 'all',
          domains: ['*'],
          include_request_attempt_count: true,
          include_attempt_count_in_response: true,
          routes: [route('/', 'origin')],
        },
      ],
    })
    t.same('retries', full(await gateway.send('GET /', { 'x-envoy-retry-on': '5xx', 'x-envoy-max-retries': 2 })))
    t.same(
      'statuses',
      brief(
        await gateway.send('GET /teapot', {
          'x-envoy-retry-on': 'retriable-status-codes',
          'x-envoy-retriable-status-codes': '418',
        }),
      ),
    )
    const slow = await gateway.send('GET /slow', { 'x-envoy-upstream-rq-timeout-ms': 300 })
    t.same('timeout', {
      ...received(slow, 'x-envoy-attempt-count'),
      ...forwarded(slow, 'x-envoy-expected-rq-timeout-ms', 'x-envoy-upstream-rq-timeout-ms'),
    })
    t.same(
      'a quiet timeout',
      brief(
        await gateway.send('GET /slow', {
          'x-envoy-upstream-rq-per-try-timeout-ms': 300,
          'x-envoy-upstream-rq-timeout-alt-response': '1',
        }),
      ),
    )
    t.same(
      'stats',
      await gateway.stats(
        'cluster.origin.',
        'internal.upstream_rq_503',
        'upstream_rq_503',
        'retry.upstream_rq_503',
        'upstream_rq_504',
        'upstream_rq_completed',
      ),
    )
  },

  async 'what a failure says'(t) {
    const gateway = await t.http({
      reply: (request, response) => request.target === '/reset' && response.destroy(),
      clusters: [cluster('dead', await t.deadHost()), cluster('none', [])],
      routes: [
        route('/dead', 'dead'),
        route('/again', 'dead', { retry_policy: { retry_on: '5xx' } }),
        route('/none', 'none'),
        route('/', 'origin', { timeout: '0.3s' }, { response_headers_to_add: [addHeader('x-route', '1')] }),
      ],
    })
    for (const target of ['/dead', '/again', '/none', '/reset', '/slow']) {
      const { status, headers, body } = await gateway.send(`GET ${target}`)
      t.same(target, {
        status,
        type: header({ headers }, 'content-type'),
        route: header({ headers }, 'x-route'),
        body: String(body).replace(/, transport failure reason.*/, ''),
      })
    }
    t.better('the cause is named', String((await gateway.send('GET /dead')).body).endsWith('Connection refused'), true)
    t.same(
      'as gRPC',
      received(
        await gateway.send('POST /none', { 'content-type': 'application/grpc' }),
        'grpc-status',
        'grpc-message',
        'content-type',
      ),
    )
  },

  async local_reply_config(t) {
    const status = (code) => ({
      status_code_filter: { comparison: { op: 'EQ', value: { default_value: code, runtime_key: 'unset' } } },
    })
    const gateway = await t.http({
      clusters: [cluster('none', [])],
      routes: [
        route('/none', 'none'),
        route('/up', 'origin'),
        { match: { prefix: '/tea' }, direct_response: { status: 418, body: { inline_string: 'tea' } } },
      ],
      manager: {
        local_reply_config: {
          body_format: { json_format: { code: '%RESPONSE_CODE%', text: '%LOCAL_REPLY_BODY%', path: '%REQ(:path)%' } },
          mappers: [
            {
              filter: status(404),
              status_code: 410,
              body: { inline_string: 'gone' },
              headers_to_add: [addHeader('x-mapped', '%RESPONSE_FLAGS%')],
            },
            {
              filter: { response_flag_filter: { flags: ['UH'] } },
              body_format_override: { ...textFormat('<p>%LOCAL_REPLY_BODY%'), content_type: 'text/html' },
            },
          ],
        },
      },
    })
    for (const target of ['/nothing', '/none', '/tea', '/up'])
      t.same(target, received(await gateway.send(`GET ${target}`), 'content-type', 'x-mapped'))
  },

  async 'stream timeouts'(t) {
    const gateway = await t.http({
      reply: stalls,
      manager: { stream_idle_timeout: '0.3s' },
      routes: [
        route('/total', 'origin', { idle_timeout: '0s', max_stream_duration: { max_stream_duration: '0.3s' } }),
        route('/route', 'origin', { idle_timeout: '5s', timeout: '0.3s' }),
        route('/try', 'origin', { idle_timeout: '5s', retry_policy: { per_try_idle_timeout: '0.3s' } }),
        route('/', 'origin'),
      ],
    })
    for (const target of ['/idle', '/idle/begun', '/total', '/route/begun', '/try', '/try/begun'])
      t.same(target, received(await gateway.send(`GET ${target}`)))
    t.same('half a body', received(await gateway.raw('POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 5\r\n\r\nab')))
    t.same(
      'stats',
      await gateway.stats(
        'http.in.',
        'downstream_rq_idle_timeout',
        'downstream_rq_max_duration_reached',
        'downstream_rq_active',
      ),
    )
  },

  async 'slow clients'(t) {
    const gateway = await t.http({
      manager: {
        request_headers_timeout: '0.2s',
        request_timeout: '0.4s',
        common_http_protocol_options: { idle_timeout: '0.2s' },
      },
    })
    t.same('half a head', received(await gateway.raw('GET / HTTP/1.1\r\nhost: a\r\n'), 'connection'))
    t.same(
      'half a body',
      received(await gateway.raw('POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 5\r\n\r\nab'), 'connection'),
    )
    t.same('nothing', brief(await gateway.raw('')))
    await sleep(100)
    t.same(
      'stats',
      await gateway.stats(
        'http.in.',
        'downstream_rq_header_timeout',
        'downstream_rq_timeout',
        'downstream_cx_idle_timeout',
      ),
    )
  },

  async 'HTTP/1 options'(t) {
    const reply = (_, response) => {
      response.addTrailers({ 'x-sum': '1' })
      response.write('a')
      response.end()
    }
    const trailers = { http_protocol_options: { enable_trailers: true } }
    const lenient = await t.http({
      reply,
      originCluster: trailers,
      manager: {
        proxy_100_continue: true,
        common_http_protocol_options: { max_requests_per_connection: 1 },
        http_protocol_options: {
          accept_http_10: true,
          default_host_for_http_10: 'old.test',
          enable_trailers: true,
          allow_absolute_url: false,
        },
      },
    })
    const strict = await t.http({ reply })
    const withTrailer =
      'POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n1\r\nb\r\n0\r\nx-sum: 2\r\n\r\n'
    for (const [name, gateway] of Object.entries({ lenient, strict })) {
      const old = await gateway.raw('GET / HTTP/1.0\r\n\r\n')
      t.same(`${name}: HTTP/1.0`, { ...received(old, 'transfer-encoding'), host: forwarded(old, 'host').host })
      const both = await gateway.raw(withTrailer)
      t.same(`${name}: trailers`, {
        down: both.trailers,
        up: both.upstream[0].trailers,
        closes: header(both, 'connection') === 'close',
      })
      t.same(`${name}: Expect`, forwarded(await gateway.send('PUT /', { expect: '100-continue' }, 'data'), 'expect'))
      t.same(`${name}: absolute form`, brief(await gateway.send('GET http://named.test')))
      t.same(
        `${name}: a POST with no body`,
        forwarded(await gateway.send('POST /'), 'content-length', 'transfer-encoding'),
      )
    }
  },
}
