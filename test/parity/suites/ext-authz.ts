import { addHeader, cluster, grpcAuthz, httpAuthz, overHttp2, patterns, perRoute, route } from '../kit/config.ts'
import { allow, checkRequest, deny, field, headerOption, int, respond } from '../kit/grpc.ts'
import { header } from '../kit/http.ts'
import { brief, forwarded, full, lines, received } from '../kit/views.ts'

const COUNTERS = ['ok', 'denied', 'error', 'failure_mode_allowed']

function httpVerdict(request, response) {
  const verdict = header(request, 'authorization')
  if (verdict === 'hang') return
  const headers = [
    'x-user',
    'ada',
    'x-private',
    '1',
    'set-cookie',
    'a=1',
    'set-cookie',
    'b=2',
    'location',
    '/login',
    'x-envoy-auth-headers-to-remove',
    'x-remove',
  ]
  response.writeHead(Number(verdict), headers).end('from auth')
}

const GRPC_VERDICTS = {
  allow: Buffer.concat([
    allow(
      headerOption(2, 'x-user', 'ada'),
      headerOption(2, 'x-group', 'added', field(2, int(1, 1))),
      field(5, 'x-remove'),
      headerOption(6, 'x-back', '1'),
      field(7, field(1, 'tenant'), field(2, '7')),
      field(8, 'token'),
    ),
    field(4, field(1, field(1, 'plan'), field(2, field(3, 'gold')))),
  ]),
  deny: deny(),
  challenge: deny(401, headerOption(2, 'www-authenticate', 'Bearer'), field(3, 'who are you?')),
  unavailable: 14,
}

const withHttpAuth = async (t, filter, rest) =>
  t.http({ filters: [filter], clusters: [cluster('auth', await t.origin('auth', httpVerdict))], ...rest })

async function withGrpcAuth(t, filter, rest) {
  const verdict = (request, response) =>
    respond(response, GRPC_VERDICTS[checkRequest(request.body).headers.authorization])
  return t.http({
    filters: [filter],
    clusters: [cluster('auth', await t.origin('auth', verdict, { h2: !t.isEdge }), overHttp2)],
    ...rest,
  })
}

export default {
  async 'HTTP service'(t) {
    const gateway = await withHttpAuth(
      t,
      httpAuthz(
        {
          path_prefix: '/check',
          authorization_request: { headers_to_add: [{ key: 'x-from', value: 'gateway' }] },
          authorization_response: {
            allowed_upstream_headers: patterns('x-user'),
            allowed_client_headers_on_success: patterns('set-cookie'),
          },
        },
        { allowed_headers: patterns('x-passed') },
      ),
    )
    const allowed = await gateway.send(
      'POST /hi?x=1',
      { authorization: '200', 'x-passed': '1', 'x-kept-back': '1', 'x-user': 'forged', 'x-remove': '1' },
      'body',
    )
    const [check] = allowed.upstream
    t.same('the check', {
      names: ['host', 'authorization', 'x-from', 'x-passed', 'x-kept-back', 'content-length'].map((name) =>
        header(check, name),
      ),
      body: String(check.body),
    })
    t.same('allowed', forwarded(allowed, 'x-user', 'x-private', 'x-remove'))
    t.same('to the client', full(allowed).headers)
    for (const verdict of ['302', '401', '202']) {
      const denied = await gateway.send('GET /', { authorization: verdict })
      t.same(`denied with ${verdict}`, {
        ...received(denied, 'location', 'x-private'),
        cookies: lines(denied.headers).filter((line) => line.startsWith('set-cookie')),
      })
    }
    for (const verdict of ['503', 'hang'])
      t.same(verdict, brief(await gateway.send('GET /', { authorization: verdict })))
    t.same('stats', await gateway.stats('cluster.origin.ext_authz.', ...COUNTERS))
  },

  async 'failure modes'(t) {
    const open = await withHttpAuth(t, httpAuthz({}, { failure_mode_allow: true, failure_mode_allow_header_add: true }))
    for (const verdict of ['503', 'hang', '403'])
      t.same(
        `open, ${verdict}`,
        forwarded(await open.send('GET /', { authorization: verdict }), 'x-envoy-auth-failure-mode-allowed'),
      )
    t.same('stats', await open.stats('cluster.origin.ext_authz.', ...COUNTERS))
    const closed = await t.http({
      filters: [httpAuthz({}, { status_on_error: { code: 'ServiceUnavailable' } })],
      clusters: [cluster('auth', await t.deadHost())],
    })
    t.same('closed, service down', brief(await closed.send('GET /')))
  },

  async 'request bodies'(t) {
    for (const partial of [true, false]) {
      const gateway = await withHttpAuth(
        t,
        httpAuthz({}, { with_request_body: { max_request_bytes: 4, allow_partial_message: partial } }),
      )
      const exchange = await gateway.send('POST /', { authorization: '200' }, 'abcdefgh')
      t.same(`partial ${partial}`, {
        status: exchange.status,
        bodies: exchange.upstream.map(({ body }) => String(body)),
      })
    }
  },

  async 'routes and runtime'(t) {
    const off = perRoute('ext_authz', 'ExtAuthzPerRoute', { disabled: true })
    const gateway = await withHttpAuth(
      t,
      httpAuthz(
        { authorization_response: { allowed_upstream_headers: patterns('x-user') } },
        { clear_route_cache: true },
      ),
      {
        routes: [
          route('/static', 'origin', {}, off),
          {
            match: { prefix: '/', headers: [{ name: 'x-user', present_match: true }] },
            route: { cluster: 'origin', prefix_rewrite: '/member/' },
          },
          route('/', 'origin'),
        ],
      },
    )
    t.same('disabled', brief(await gateway.send('GET /static/a')))
    t.same('routed again', brief(await gateway.send('GET /a', { authorization: '200' })))
    const switchedOff = await withHttpAuth(
      t,
      httpAuthz({}, { filter_enabled: { default_value: { numerator: 100 }, runtime_key: 'authz.on' } }),
      { bootstrap: { layered_runtime: { layers: [{ name: 'static', static_layer: { 'authz.on': 0 } }] } } },
    )
    t.same('runtime key', brief(await switchedOff.send('GET /', { authorization: '403' })))
  },

  async 'gRPC service'(t) {
    const context = (fields) =>
      perRoute('ext_authz', 'ExtAuthzPerRoute', { check_settings: { context_extensions: fields } })
    const plan = {
      request_headers_to_add: [addHeader('x-plan', '%DYNAMIC_METADATA(envoy.filters.http.ext_authz:plan)%')],
    }
    const gateway = await withGrpcAuth(
      t,
      grpcAuthz({ with_request_body: { max_request_bytes: 100, pack_as_bytes: true } }),
      {
        hosts: [
          {
            name: 'all',
            domains: ['*'],
            ...context({ host: 'all', level: 'host' }),
            routes: [route('/', 'origin', {}, { ...context({ level: 'route' }), ...plan })],
          },
        ],
      },
    )
    const sent = { authorization: 'allow', 'x-user': 'forged', 'x-group': 'own', 'x-remove': '1' }
    const allowed = await gateway.send('POST /hi?token=secret', sent, Buffer.from([3, 0xf1]))
    t.same('the check', checkRequest(allowed.upstream[0].body))
    t.same('allowed', {
      ...forwarded(allowed, 'x-user', 'x-remove', 'x-plan'),
      back: header(allowed, 'x-back'),
      groups: header(allowed.upstream[1], 'x-group').split(/, ?/),
    })
    t.same('challenge', received(await gateway.send('GET /', { authorization: 'challenge' }), 'www-authenticate'))
    for (const verdict of ['deny', 'unavailable'])
      t.same(verdict, brief(await gateway.send('GET /', { authorization: verdict })))
    t.same('stats', await gateway.stats('cluster.origin.ext_authz.', ...COUNTERS))
  },
}
