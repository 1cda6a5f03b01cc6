// The route table's options beyond those in routing.ts.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { addHeader, answer, cluster, route } from '../kit/config.ts'
import { brief, forwarded, full, label, received, repeat, tally } from '../kit/views.ts'

const when = (name, matcher) => answer({ prefix: `/${name}`, ...matcher }, 'match')
const regex = (pattern, substitution) => ({ pattern: { regex: pattern }, substitution })

export default {
  async 'every header matcher'(t) {
    const tests = {
      exact: { string_match: { exact: 'a' } },
      joined: { string_match: { exact: 'a,b' } },
      suffix: { string_match: { suffix: 'B', ignore_case: true } },
      contains: { string_match: { contains: ',' } },
      regex: { string_match: { safe_regex: { regex: '[ab]' } } },
      empty: { string_match: { exact: '' } },
      range: { range_match: { start: -1, end: 2 } },
      there: {},
      absent: { present_match: false },
      notthere: { present_match: true, invert_match: true },
      notexact: { string_match: { exact: 'a' }, invert_match: true },
      asempty: { string_match: { exact: 'a' }, invert_match: true, treat_missing_header_as_empty: true },
      emptythere: { present_match: true, treat_missing_header_as_empty: true },
      oldexact: { exact_match: 'a' },
      oldprefix: { prefix_match: 'b' },
      oldregex: { safe_regex_match: { regex: 'a.*' } },
    }
    const gateway = await t.http({
      routes: Object.entries(tests).map(([name, test]) =>
        answer({ path: `/${name}`, headers: [{ name: 'x-v', ...test }] }, 'match'),
      ),
    })
    const values = [[], '', 'a', 'b', 'a,b', '-1', '+1', '1.0']
    for (const name of Object.keys(tests)) {
      const matched = async (value) => (await gateway.send(`GET /${name}`, { 'x-v': value })).status === 200
      t.same(name, await repeat(values.length, (i) => matched(values[i])))
      t.same(`${name}, repeated`, [
        await matched(['a', 'b']),
        await matched(['b', 'a']),
        await matched(['a', 'a']),
        await matched(['5', '1']),
      ])
    }
  },

  async 'queries, gRPC and fractions'(t) {
    const share = (numerator, runtime_key) => ({ runtime_fraction: { default_value: { numerator }, runtime_key } })
    const gateway = await t.http({
      bootstrap: {
        layered_runtime: {
          layers: [
            {
              name: 'base',
              static_layer: { shares: { on: 0, off: 0, parts: { numerator: 10000, denominator: 'TEN_THOUSAND' } } },
            },
            { name: 'later', static_layer: { 'shares.on': 100 } },
          ],
        },
      },
      routes: [
        when('escaped', { query_parameters: [{ name: 'q', string_match: { exact: 'a%20b' } }] }),
        when('decoded', { query_parameters: [{ name: 'q', string_match: { exact: 'a b' } }] }),
        when('bare', { query_parameters: [{ name: 'q' }] }),
        when('without', { query_parameters: [{ name: 'q', present_match: false }] }),
        when('grpc', { grpc: {} }),
        when('never', share(0)),
        when('always', share(100)),
        when('on', share(0, 'shares.on')),
        when('off', share(100, 'shares.off')),
        when('parts', share(0, 'shares.parts')),
        answer({ prefix: '/with?query' }, 'match'),
      ],
    })
    const targets = [
      '/escaped?q=a%20b',
      '/decoded?q=a%20b',
      '/bare?q',
      '/bare?qq=1',
      '/without',
      '/without?q=1',
      '/grpc',
      '/never',
      '/always',
      '/on',
      '/off',
      '/parts',
      '/with?query',
    ]
    for (const target of targets) t.same(target, label(await gateway.send(`GET ${target}`)))
    t.same(
      'a gRPC call',
      received(
        await gateway.send('POST /grpc', { 'content-type': 'application/grpc+proto' }),
        'content-type',
        'grpc-status',
        'grpc-message',
      ),
    )
    t.same(
      'a gRPC call with no route',
      received(
        await gateway.send('POST /x', { 'content-type': 'application/grpc' }),
        'content-type',
        'grpc-status',
        'grpc-message',
      ),
    )
  },

  async 'options of the table'(t) {
    const gateway = await t.http({
      table: {
        ignore_port_in_host_matching: true,
        ignore_path_parameters_in_path_matching: true,
        internal_only_headers: ['x-inside'],
        response_headers_to_add: [addHeader('x-table', '1')],
      },
      hosts: [
        { name: 'a', domains: ['a.test'], routes: [answer({ path: '/p' }, 'a'), route('/in', 'origin')] },
        { name: 'secure', domains: ['secure.test'], require_tls: 'ALL', routes: [answer({ prefix: '/' }, 'secure')] },
      ],
    })
    t.same('port', label(await gateway.send('GET /p', { host: 'a.test:81' })))
    t.same('path parameters', label(await gateway.send('GET /p;x=1?y', { host: 'a.test' })))
    t.same('internal only', forwarded(await gateway.send('GET /in', { host: 'a.test', 'x-inside': '1' }), 'x-inside'))
    t.same('require_tls', received(await gateway.send('GET /a?b', { host: 'secure.test' }), 'location', 'x-table'))
    t.same('behind TLS', label(await gateway.send('GET /', { host: 'secure.test', 'x-forwarded-proto': 'https' })))
    t.same('no route', received(await gateway.send('GET /none', { host: 'a.test' }), 'x-table'))
    t.same('no host', received(await gateway.send('GET /'), 'x-table'))
  },

  async 'more rewrites'(t) {
    const gateway = await t.http({
      clusters: [cluster('named', { ...(await t.origin('named')), hostname: 'named.test' })],
      routes: [
        { match: { path: '/exact' }, route: { cluster: 'origin', prefix_rewrite: '/new' } },
        { match: { safe_regex: { regex: '/re/.*' } }, route: { cluster: 'origin', prefix_rewrite: '/whole' } },
        { match: { path_separated_prefix: '/sep' }, route: { cluster: 'origin', prefix_rewrite: '/s' } },
        { match: { prefix: '/CASE', case_sensitive: false }, route: { cluster: 'origin', prefix_rewrite: '/c' } },
        route('/all', 'origin', { regex_rewrite: regex('o', '0$1\\0') }),
        route('/same', 'origin', { prefix_rewrite: '/same' }),
        route('/by-path', 'origin', { host_rewrite_path_regex: regex('^/by-path/([^/]+).*$', '\\1.test') }),
        route('/auto', 'named', { auto_host_rewrite: true, append_x_forwarded_host: true }),
        route('/nameless', 'origin', { auto_host_rewrite: true }),
        route(
          '/order',
          'origin',
          { prefix_rewrite: '/after', host_rewrite_header: 'x-to' },
          {
            request_headers_to_add: [
              addHeader('x-to', 'added.test'),
              addHeader('x-seen', '%REQ(:authority)% %REQ(:path)%'),
            ],
            response_headers_to_add: [addHeader('x-seen', '%REQ(:authority)% %REQ(:path)%')],
          },
        ),
        route('/static', 'origin', { prefix_rewrite: '/files/' }),
      ],
    })
    for (const target of [
      '/exact?q',
      '/re/a/b?q',
      '/sep/a',
      '/case/A',
      '/all/foo?o',
      '/same/x',
      '/by-path/b/c?q',
      '/auto',
      '/nameless',
      '/order/x',
    ]) {
      t.same(target, full(await gateway.send(`GET ${target}`, { 'x-forwarded-host': 'first.test' })))
    }
    t.better('a rewrite cannot make a dot segment', brief(await gateway.send('GET /static../secret')), {
      status: 400,
      upstream: [],
    })
  },

  async 'more redirects and direct responses'(t) {
    const file = join(t.folder, 'page.html')
    writeFileSync(file, '<p>from a file')
    const redirect = (prefix, action) => ({ match: { prefix }, redirect: action })
    const direct = (prefix, response, extra) => ({ match: { prefix }, direct_response: response, ...extra })
    const gateway = await t.http({
      env: { GREETING: 'from the environment' },
      routes: [
        redirect('/https', { https_redirect: true }),
        redirect('/port', { port_redirect: 81, response_code: 'SEE_OTHER' }),
        redirect('/query', { path_redirect: '/new?own=1', strip_query: true, response_code: 'PERMANENT_REDIRECT' }),
        redirect('/slash', { path_redirect: 'bare' }),
        redirect('/regex', { regex_rewrite: regex('^/regex/(.*)$', '/\\1/end') }),
        direct(
          '/file',
          { status: 200, body: { filename: file } },
          { response_headers_to_add: [addHeader('content-type', 'text/html')] },
        ),
        direct('/bytes', { status: 200, body: { inline_bytes: 'aGk=' } }),
        direct('/env', { status: 200, body: { environment_variable: 'GREETING' } }),
        direct('/none', { status: 204 }),
        direct('/created', { status: 201 }),
      ],
    })
    for (const target of ['/https', '/port', '/query?x=1', '/slash?x=1', '/regex/a?x=1'])
      t.same(target, received(await gateway.send(`GET ${target}`, { host: 'a.test:8080' }), 'location'))
    t.same('a default port', received(await gateway.send('GET /https', { host: 'a.test:80' }), 'location'))
    t.same('behind TLS', received(await gateway.send('GET /port', { 'x-forwarded-proto': 'https' }), 'location'))
    for (const target of ['/file', '/bytes', '/env', '/none', '/created'])
      t.same(target, received(await gateway.send(`GET ${target}`), 'content-type', 'content-length'))
    t.same(
      'stats',
      await gateway.stats(
        'http.in.',
        'rq_total',
        'rq_redirect',
        'rq_direct_response',
        'downstream_rq_2xx',
        'downstream_rq_completed',
      ),
    )
  },

  async 'header actions and formats'(t) {
    const overwrite = { append_action: 'OVERWRITE_IF_EXISTS_OR_ADD' }
    const gateway = await t.http({
      env: { TOKEN: 's3cret' },
      reply: (_, response) =>
        response.writeHead(200, { 'x-up': 'u', 'cache-control': 'public', vary: 'a', 'set-cookie': 'a=1' }).end(),
      table: {
        most_specific_header_mutations_wins: true,
        request_headers_to_add: [addHeader('x-level', 'table', overwrite)],
      },
      routes: [
        route(
          '/actions',
          'origin',
          {},
          {
            request_headers_to_remove: ['x-again'],
            request_headers_to_add: [
              addHeader('x-level', 'route', overwrite),
              addHeader('x-a', 'new', { append_action: 'OVERWRITE_IF_EXISTS' }),
              addHeader('x-b', 'new', { append_action: 'OVERWRITE_IF_EXISTS' }),
              addHeader('x-old', 'new', { append: false }),
              addHeader('x-kept', '', { keep_empty_value: true }),
              addHeader('x-again', 'back'),
              addHeader('x-copy', '%REQ(x-a)%'),
              addHeader('user-agent', 'second'),
              addHeader('X-Upper', 'é'),
              addHeader('x-twice', '1'),
              addHeader('x-twice', '2', overwrite),
            ],
            response_headers_to_add: [
              addHeader('cache-control', 'max-age=1'),
              addHeader('vary', 'b'),
              addHeader('set-cookie', 'b=2'),
              addHeader('x-up', 'more'),
            ],
          },
        ),
        route(
          '/formats',
          'origin',
          {},
          {
            name: 'formats',
            metadata: { filter_metadata: { own: { tier: 'gold', nested: { n: 1 } } } },
            request_headers_to_add: Object.entries({
              a: '%REQ(x-none?x-a):2%',
              b: '%ENVIRONMENT(TOKEN)%',
              c: '%ROUTE_NAME%',
              d: '%METADATA(ROUTE:own:tier)% %METADATA(ROUTE:own:nested)%',
              e: '%PATH(NQ)% %QUERY_PARAM(q)%',
              f: '<%REQ(x-none)%>',
              g: '%REQ(:method)% %REQ(:scheme)% %REQUEST_HEADER(host)%',
              h: '%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%',
              i: '%START_TIME(%z)%',
            }).map(([name, value]) => addHeader(`x-${name}${name}`, value)),
            response_headers_to_add: [
              addHeader(
                'x-status',
                '%RESPONSE_CODE% %RESP(x-up)% %UPSTREAM_CLUSTER% %UPSTREAM_REMOTE_ADDRESS_WITHOUT_PORT% %RESPONSE_CODE_DETAILS%',
              ),
            ],
          },
        ),
      ],
    })
    t.same(
      'actions',
      full(
        await gateway.send('GET /actions', { 'x-a': 'old', 'x-old': 'old', 'x-again': 'old', 'user-agent': 'first' }),
      ),
    )
    t.same('formats', full(await gateway.send('GET /formats?q=a%20b', { 'x-a': 'abc' })))
  },

  async 'weighted clusters'(t) {
    const weighted = (prefix, fields, extra) => ({ match: { prefix }, route: { weighted_clusters: fields }, ...extra })
    const pair = [
      { name: 'origin', weight: 2 },
      { name: 'other', weight: 3 },
    ]
    const gateway = await t.http({
      clusters: [cluster('other', await t.origin('other'))],
      table: { validate_clusters: false },
      bootstrap: { layered_runtime: { layers: [{ name: 'base', static_layer: { split: { origin: 0 } } }] } },
      routes: [
        weighted('/number', { header_name: 'x-n', clusters: pair }),
        weighted('/runtime', { runtime_key_prefix: 'split', clusters: pair }),
        weighted(
          '/edits',
          {
            clusters: [
              {
                name: 'other',
                weight: 1,
                host_rewrite_literal: 'w.test',
                request_headers_to_add: [addHeader('x-from', 'cluster')],
                response_headers_to_add: [addHeader('x-from', 'cluster')],
              },
            ],
          },
          {
            request_headers_to_add: [addHeader('x-from', 'route')],
            response_headers_to_add: [addHeader('x-from', 'route')],
          },
        ),
        route(
          '/missing',
          'nowhere',
          { cluster_not_found_response_code: 'NOT_FOUND' },
          { response_headers_to_add: [addHeader('x-route', '1')] },
        ),
        { match: { prefix: '/named' }, route: { cluster_header: 'x-cluster' } },
      ],
    })
    t.same('by number', await repeat(7, async (n) => label(await gateway.send('GET /number', { 'x-n': n }))))
    t.same('by runtime', tally(await repeat(12, async () => label(await gateway.send('GET /runtime')))))
    t.same('edits', full(await gateway.send('GET /edits')))
    t.same('missing', received(await gateway.send('GET /missing'), 'x-route'))
    t.same('no header', brief(await gateway.send('GET /named')))
    t.same('stats', await gateway.stats('http.in.', 'no_cluster', 'rq_total'))
  },
}
