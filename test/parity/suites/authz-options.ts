import {
  certificate,
  cluster,
  fileLog,
  grpcAuthz,
  httpAuthz,
  httpFilter,
  overHttp2,
  patterns,
  perRoute,
  route,
  textFormat,
  tlsSocket,
  trusting,
} from '../kit/config.ts'
import { all, allow, checkRequest, deny, field, headerOption, int, map, one, respond } from '../kit/grpc.ts'
import { header, keyPair } from '../kit/http.ts'
import { brief, forwarded, full, lines } from '../kit/views.ts'

const NAMESPACE = 'envoy.filters.http.ext_authz'
const logOf = (t, line = '%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS%') => ({
  access_log: [fileLog(t.logFile, textFormat(`${line}\n`))],
})
const settings = (check_settings) => perRoute('ext_authz', 'ExtAuthzPerRoute', { check_settings })
const allStats = async (gateway, pattern) =>
  (await (await gateway.admin('/stats?usedonly')).text())
    .split('\n')
    .filter((line) => pattern.test(line) && !/: 0$|P0/.test(line))
    .sort()

/** The service answers with the status in `authorization`, and these headers. */
async function overHttp(t, filter, headers = [], rest = {}) {
  const auth = await t.origin('auth', (request, response) =>
    response.writeHead(Number(header(request, 'authorization') ?? 200), headers).end('from auth'),
  )
  return t.http({ filters: [filter].flat(), clusters: [cluster('auth', auth)], ...rest })
}

/** Gives a gateway whose `ask` has the service answer with `verdict`. */
async function overGrpc(t, filter, rest = {}) {
  let next = allow()
  const auth = await t.origin('auth', (_, response) => respond(response, next), { h2: !t.isEdge })
  const reply = (_, response) => response.setHeader('x-a', 'origin').end('origin')
  const gateway = await t.http({
    filters: [filter].flat(),
    clusters: [cluster('auth', auth, overHttp2)],
    reply,
    ...rest,
  })
  function ask(verdict, line = 'GET /', ...more) {
    next = verdict
    return gateway.send(line, ...more)
  }
  return { ...gateway, ask }
}

const action = (number) => int(3, number)
const append = (yes) => field(2, int(1, Number(yes)))

export default {
  async 'what an HTTP check holds'(t) {
    const sent = {
      authorization: '200',
      cookie: 'a=1',
      'x-one': '1',
      'x-two': '2',
      'x-envoy-auth-partial-body': 'no',
      'x-from': 'client',
    }
    const add = { headers_to_add: [{ key: 'x-from', value: '%REQ(x-one)%!' }] }
    const x = { patterns: [{ prefix: 'x-' }, { exact: 'content-length' }] }
    for (const [name, filter] of Object.entries({
      plain: httpAuthz(),
      lists: httpAuthz(
        { authorization_request: add },
        { allowed_headers: x, disallowed_headers: patterns('x-two', 'authorization') },
      ),
      'the older list': httpAuthz({ authorization_request: { allowed_headers: patterns('cookie') } }),
      body: httpAuthz(
        { path_override: '/fixed?a' },
        { with_request_body: { max_request_bytes: 2, allow_partial_message: true } },
      ),
    })) {
      const gateway = await overHttp(t, filter)
      const [{ headers, ...check }, { body }] = full(await gateway.send('PUT /a?b', sent, 'body')).upstream
      t.same(name, { ...check, headers: headers.filter((line) => !/^x-forwarded-(for|host)/.test(line)), onward: body })
    }
  },

  async 'what an HTTP reply does'(t) {
    const headers = [
      'x-set',
      'a',
      'x-set',
      'b',
      'x-add',
      'c',
      'x-new',
      'd',
      'x-empty',
      '',
      'location',
      '/in',
      'www-authenticate',
      'Basic',
      'content-type',
      'text/html',
      'x-number',
      '12',
      'x-envoy-auth-headers-to-remove',
      'x-gone, Host,:path,X-Case',
    ]
    const authorization_response = {
      allowed_upstream_headers: patterns('x-set', 'x-empty', 'x-missing'),
      allowed_upstream_headers_to_append: patterns('x-add', 'x-new'),
      allowed_client_headers: patterns('x-set'),
      allowed_client_headers_on_success: patterns('x-set'),
      dynamic_metadata_from_headers: patterns('x-add', 'x-set', 'x-number'),
    }
    const line = ['x-add', 'x-set', 'x-number'].map((key) => `%DYNAMIC_METADATA(${NAMESPACE}:${key})%`).join(' ')
    const manager = logOf(t, `%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS% ${line}`)
    const gateway = await overHttp(t, httpAuthz({ authorization_response }, { stat_prefix: 'waf' }), headers, {
      manager,
    })
    const sent = { 'x-set': 'own', 'x-add': 'own', 'x-empty': 'own', 'x-gone': '1', 'x-case': '1', 'x-missing': 'own' }
    for (const authorization of ['200', '401', '500']) {
      const { upstream, ...got } = full(await gateway.send('GET /', { ...sent, authorization }))
      t.same(authorization, { ...got, sent: upstream[1]?.headers, log: await gateway.nextLogLine() })
    }
    t.same('stats', await allStats(gateway, /ext_authz|^cluster\..*upstream_rq_(\d|comp)/))
    const open = await overHttp(t, httpAuthz({}, { max_denied_response_body_bytes: 4 }), headers)
    const denial = await open.send('GET /', { authorization: '403' })
    t.same('every header of a denial', [
      String(denial.body),
      ...lines(denial.headers).filter((line) => !line.includes('service-time')),
    ])
  },

  async switches(t) {
    const off = { default_value: { numerator: 0 } }
    const matcher = (exact) => ({ filter: 'a', path: [{ key: 'k' }], value: { string_match: { exact } } })
    const setter = httpFilter('set_metadata', 'Config', { metadata: [{ metadata_namespace: 'a', value: { k: 'v' } }] })
    for (const [name, fields] of Object.entries({
      off: { filter_enabled: off },
      denying: {
        filter_enabled: off,
        deny_at_disable: { default_value: false, runtime_key: 'deny' },
        status_on_error: { code: 423 },
      },
      'metadata matches': { filter_enabled_metadata: matcher('v') },
      'metadata differs': { filter_enabled_metadata: matcher('w') },
    })) {
      const bootstrap = { layered_runtime: { layers: [{ name: 'static', static_layer: { deny: true } }] } }
      const routes = [
        route('/open', 'origin', {}, perRoute('ext_authz', 'ExtAuthzPerRoute', { disabled: true })),
        route('/', 'origin'),
      ]
      const gateway = await overHttp(t, [setter, httpAuthz({}, fields)], [], { bootstrap, routes })
      const replies = [await gateway.send('GET /', { authorization: '401' }), await gateway.send('GET /open')]
      t.same(name, { replies: replies.map(brief), stats: await allStats(gateway, /ext_authz/) })
    }
  },

  async 'routes without an upstream, and settings by route'(t) {
    const routes = [
      { match: { prefix: '/direct' }, direct_response: { status: 200 } },
      { match: { prefix: '/moved' }, redirect: { path_redirect: '/b' } },
      route('/none', 'origin', {}, settings({ disable_request_body_buffering: true })),
      route('/more', 'origin', {}, settings({ with_request_body: { max_request_bytes: 6 } })),
      route(
        '/other',
        'origin',
        {},
        settings({ http_service: { server_uri: { uri: 'a', cluster: 'auth', timeout: '1s' }, path_prefix: '/x' } }),
      ),
      route('/usual', 'origin'),
    ]
    const gateway = await overHttp(t, httpAuthz({}, { with_request_body: { max_request_bytes: 4 } }), [], { routes })
    for (const path of ['/direct', '/moved', '/nowhere'])
      t.same(path, brief(await gateway.send(`GET ${path}`, { authorization: '401' })))
    for (const [path, body] of [
      ['/none', '12345'],
      ['/more', '12345'],
      ['/other', '1'],
      ['/usual', '123'],
      ['/usual', '1234'],
      ['/usual', '12345'],
    ]) {
      const { status, upstream } = await gateway.send(`POST ${path}`, {}, body)
      t.same(`${path} ${body}`, { status, sent: upstream.map((each) => `${each.target} ${each.body}`) })
    }
  },

  async 'a route inherits only context extensions'(t) {
    const routes = [route('/', 'origin', {}, settings({ context_extensions: { a: 'b' } }))]
    const hosts = [{ name: 'all', domains: ['*'], routes, ...settings({ disable_request_body_buffering: true }) }]
    const gateway = await overHttp(t, httpAuthz({}, { with_request_body: { max_request_bytes: 4 } }), [], { hosts })
    t.same('the body', String((await gateway.send('POST /', {}, 'a')).upstream[0].body))
  },

  async 'a header that the client forges'(t) {
    const gateway = await overHttp(t, httpAuthz({}, { failure_mode_allow: true, failure_mode_allow_header_add: true }))
    const name = 'x-envoy-auth-failure-mode-allowed'
    t.better(
      'failure mode',
      header((await gateway.send('GET /', { [name]: 'no', authorization: '500' })).upstream[1], name),
      'true',
    )
    const listing = await overHttp(t, httpAuthz({}, { disallowed_headers: patterns('Authorization') }))
    t.better(
      'a name in capitals',
      header((await listing.send('GET /', { authorization: '200' })).upstream[0], 'authorization') ?? null,
      null,
    )
  },

  async retries(t) {
    let count = 0
    const auth = await t.origin('auth', (_, response) => response.writeHead(++count % 2 ? 503 : 200).end())
    const retry_policy = { num_retries: 1, retry_back_off: { base_interval: '0.01s' } }
    for (const [name, policy] of Object.entries({
      'by default': retry_policy,
      'on 5xx': { ...retry_policy, retry_on: '5xx' },
    })) {
      count = 0
      const gateway = await t.http({
        filters: [httpAuthz({ retry_policy: policy })],
        clusters: [cluster('auth', auth)],
      })
      t.same(name, brief(await gateway.send('GET /')))
    }
  },

  async 'what a gRPC check holds'(t) {
    const setter = httpFilter('set_metadata', 'Config', {
      metadata: ['a', 'b'].map((name) => ({ metadata_namespace: name, value: { k: [1, true, null] } })),
    })
    const grpc_service = {
      envoy_grpc: { cluster_name: 'auth', authority: 'auth.test' },
      timeout: '2s',
      initial_metadata: [{ key: 'x-key', value: '%REQ(x-a)%' }],
    }
    const fields = {
      grpc_service,
      with_request_body: { max_request_bytes: 3, allow_partial_message: true },
      metadata_context_namespaces: ['a', 'c'],
      route_metadata_context_namespaces: ['r'],
      disallowed_headers: patterns('x-b'),
    }
    const routes = [route('/', 'origin', {}, { metadata: { filter_metadata: { r: { k: 'v' }, s: {} } } })]
    const gateway = await overGrpc(t, [setter, grpcAuthz(fields)], { routes })
    const [check] = (await gateway.ask(allow(), 'POST /a?b', { 'x-a': '1', 'x-b': '2' }, 'abcd')).upstream
    const attributes = one(check.body.subarray(5), 1)
    t.same(
      'the call',
      lines(check.headers).filter((line) => !line.startsWith('x-forwarded-for')),
    )
    t.same('the check', checkRequest(check.body))
    t.same('the rest', {
      size: one(attributes, 4, 2, 9),
      hasId: one(attributes, 4, 2, 1)?.length > 0,
      isNow: Math.abs(one(attributes, 4, 1, 1) - Date.now() / 1000) < 30,
      metadata: [11, 13].map((number) => one(attributes, number)?.toString('hex')),
    })
    t.same('the destination', [String(one(attributes, 2, 1, 1, 2)), one(attributes, 2, 1, 1, 3) === gateway.port])
    const bare = await overGrpc(
      t,
      grpcAuthz({
        grpc_service: { envoy_grpc: { cluster_name: 'auth' } },
        allowed_headers: patterns('x-a'),
        encode_raw_headers: true,
      }),
    )
    const [raw] = (await bare.ask(allow(), 'GET /', { 'x-a': '1', 'x-b': '2', authorization: 'a' })).upstream
    const request = one(raw.body.subarray(5), 1, 4, 2)
    t.same('raw headers', {
      map: map(request, 3),
      raw: all(one(request, 13), 1).map((each) => `${one(each, 1)}: ${one(each, 3)}`),
      size: one(request, 9),
    })
    t.same(
      'the usual call',
      lines(raw.headers).filter((line) => !line.startsWith('x-forwarded-for')),
    )
  },

  async 'repeats and bytes in a gRPC check'(t) {
    const gateway = await overGrpc(t, grpcAuthz({ with_request_body: { max_request_bytes: 9 } }))
    const request =
      'POST / HTTP/1.1\r\nhost: a\r\nx-a: 1\r\nx-a: 2\r\nx-b: caf\xc3\xa9 \xf1\r\ntransfer-encoding: chunked\r\n\r\n2\r\na\xf1\r\n0\r\n\r\n'
    const { status, upstream } = await gateway.raw(request)
    t.same('the check', { status, ...checkRequest(upstream[0].body) })
    const cookies = await gateway.raw('GET / HTTP/1.1\r\nhost: a\r\ncookie: a=1\r\ncookie: b=2\r\n\r\n')
    t.better('cookies', checkRequest(cookies.upstream[0].body).headers.cookie, 'a=1; b=2')
  },

  async 'the peer certificate'(t) {
    const chain = tlsSocket('Downstream', {
      tls_certificates: [certificate('server')],
      validation_context: trusting('ca'),
    })
    const listener = {
      listener_filters: [
        {
          name: 'inspector',
          typed_config: {
            '@type': 'type.googleapis.com/envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector',
          },
        },
      ],
    }
    const gateway = await overGrpc(t, grpcAuthz({ include_peer_certificate: true, include_tls_session: true }), {
      chain,
      listener,
    })
    const { upstream } = await gateway.sendTls({ ...keyPair('client'), servername: 'example.test' }, 'GET /')
    const attributes = one(upstream[0].body.subarray(5), 1)
    t.same('peers', {
      principals: [1, 2].map((peer) => String(one(attributes, peer, 4))),
      isClients: decodeURIComponent(one(attributes, 1, 5)) === String(keyPair('client').cert),
      sni: String(one(attributes, 12, 1)),
    })
  },

  async 'gRPC edits'(t) {
    const gateway = await overGrpc(t, grpcAuthz())
    const ways = {
      plain: [],
      'append true': [append(true)],
      'append false': [append(false)],
      'if absent': [action(1)],
      overwrite: [action(2)],
      'if there': [action(3)],
    }
    for (const [name, way] of Object.entries(ways)) {
      const edits = [2, 6].flatMap((side) => ['x-a', 'x-b'].map((key) => headerOption(side, key, 'auth', ...way)))
      const exchange = await gateway.ask(allow(...edits), 'GET /', { 'x-a': 'own' })
      const values = (message) => ['x-a', 'x-b'].map((key) => header(message, key)?.split(/, ?/))
      t.same(name, { request: values(exchange.upstream[1]), response: values(exchange) })
    }
    const query = [
      field(7, field(1, 'b'), field(2, 'new')),
      field(7, field(1, 'a'), field(2, '1%202')),
      field(8, 'gone'),
    ]
    t.same('the query', brief(await gateway.ask(allow(...query), 'GET /p?z=%7e&b=1&b=2&gone=1&gone&flag')))
    t.same('an empty query', brief(await gateway.ask(allow(field(8, 'gone')), 'GET /p?gone=1')))
    t.same(
      'the path and method',
      brief(await gateway.ask(allow(headerOption(2, ':path', '/new?a'), headerOption(2, ':method', 'DELETE')))),
    )
    t.same(
      'the host',
      forwarded(
        await gateway.ask(allow(headerOption(2, 'Host', 'new.test'), field(5, 'host'), field(5, ':path'))),
        'host',
      ),
    )
    const raw = field(2, field(1, field(1, 'x-raw'), field(3, 'bytes')))
    t.same(
      'odd values',
      forwarded(
        await gateway.ask(allow(headerOption(2, 'X-A', ''), headerOption(2, 'x-b', '1'), field(5, 'x-b')), 'GET /', {
          'x-a': 'own',
        }),
        'x-a',
        'x-b',
      ),
    )
    t.same(
      'an empty value that is kept',
      lines((await gateway.ask(allow(headerOption(2, 'x-a', '', int(4, 1))))).upstream[1].headers).includes('x-a: '),
    )
    t.better('raw_value', header((await gateway.ask(allow(raw))).upstream[1], 'x-raw'), 'bytes')
    t.better(
      'an escaped name',
      (await gateway.ask(allow(field(8, 'gone')), 'GET /p?%67one=1')).upstream[1].target,
      '/p',
    )
    t.better('a header that is not valid', (await gateway.ask(allow(headerOption(2, 'x a', '1')))).status, 500)
    t.better('an empty reply', (await gateway.ask(Buffer.alloc(0))).status, 403)
    t.better('a denial without a status code', (await gateway.ask(field(2, field(1, int(1, 401))))).status, 401)
  },

  async 'gRPC verdicts'(t) {
    const line = `%RESPONSE_FLAGS% %RESPONSE_CODE_DETAILS% %DYNAMIC_METADATA(${NAMESPACE}:k)%`
    const gateway = await overGrpc(t, grpcAuthz({ validate_mutations: true }), { manager: logOf(t, line) })
    const metadata = (number) => field(number, field(1, field(1, 'k'), field(2, field(3, 'v'))))
    for (const [name, verdict] of Object.entries({
      'only a status': field(1),
      'only an ok response': field(3),
      'not ok, with an ok response': Buffer.concat([field(1, int(1, 16)), field(3)]),
      'a denial with metadata': Buffer.concat([
        deny(
          429,
          headerOption(2, 'x-a', '1'),
          headerOption(2, 'x-a', '2'),
          headerOption(2, 'content-type', 'a/b'),
          field(3, 'no'),
        ),
        metadata(4),
      ]),
      'the older metadata': allow(metadata(3)),
      'an error response': Buffer.concat([
        field(1, int(1, 13)),
        field(5, field(1, int(1, 503)), headerOption(2, 'x-a', '1'), field(3, 'down')),
      ]),
      'a bad name': allow(headerOption(2, 'x a', '1')),
      'a bad value': allow(headerOption(6, 'x-a', '1\r\nx-b: 2')),
      'a bad parameter': allow(field(7, field(1, 'a'), field(2, 'b c'))),
      'a bad denial': deny(401, headerOption(2, 'x-a', '\n')),
    })) {
      const { upstream, ...got } = full(await gateway.ask(verdict))
      t.same(name, { ...got, calls: upstream.length, log: await gateway.nextLogLine() })
    }
    t.same('stats', await allStats(gateway, /ext_authz|^cluster\.auth.*upstream_rq_(\d|comp)/))
  },

  async 'limits on what the service may do'(t) {
    const edits = ['x-a', 'x-b', 'x-envoy-a', 'host', ':path'].map((key) =>
      headerOption(2, key, key === ':path' ? '/new' : 'auth'),
    )
    const metadata = field(4, field(1, field(1, 'k'), field(2, field(3, 'v'))))
    for (const [name, fields] of Object.entries({
      defaults: { decoder_header_mutation_rules: {} },
      routing: {
        decoder_header_mutation_rules: {
          allow_all_routing: true,
          allow_envoy: true,
          disallow_system: true,
          disallow_expression: { regex: 'x-a' },
        },
      },
      'all but one': { decoder_header_mutation_rules: { disallow_all: true, allow_expression: { regex: 'x-b' } } },
      'an error': { decoder_header_mutation_rules: { disallow_is_error: true } },
      'no metadata': { enable_dynamic_metadata_ingestion: false },
    })) {
      const gateway = await overGrpc(t, grpcAuthz(fields))
      const exchange = await gateway.ask(Buffer.concat([allow(...edits), metadata]))
      t.same(name, {
        ...forwarded(exchange, 'x-a', 'x-b', 'x-envoy-a', 'host'),
        body: undefined,
        stats: await allStats(gateway, /^http.*ext_authz/),
      })
    }
  },
}
