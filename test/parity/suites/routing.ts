import { addHeader, answer, cluster, route } from '../kit/config.ts'
import { brief, forwarded, full, label, received, repeat, tally } from '../kit/views.ts'

export default {
  async 'virtual hosts'(t) {
    const host = (name, ...domains) => ({ name, domains, routes: [answer({ prefix: '/' }, name)] })
    const gateway = await t.http({
      hosts: [
        host('any', '*'),
        host('prefix', 'api.*'),
        host('suffix', '*.example.test'),
        host('longer suffix', '*.eu.example.test'),
        host('exact', 'api.example.test'),
        host('with port', 'api.example.test:8443'),
      ],
    })
    const names = [
      'api.example.test',
      'API.Example.Test',
      'api.example.test:8443',
      'api.example.test:80',
      'a.example.test',
      'a.eu.example.test',
      'api.other.test',
      'example.test',
    ]
    for (const name of names) t.same(name, label(await gateway.send('GET /', { host: name })))
  },

  async 'paths, in written order'(t) {
    const gateway = await t.http({
      routes: [
        answer({ path: '/exact' }, 'exact'),
        answer({ prefix: '/a' }, 'short prefix first'),
        answer({ prefix: '/a/long' }, 'never'),
        answer({ safe_regex: { regex: '/users/[0-9]+' } }, 'regex'),
        answer({ path_separated_prefix: '/v1/items' }, 'separated'),
        answer({ prefix: '/Mixed', case_sensitive: false }, 'any case'),
        answer({ prefix: '/:id' }, 'literal colon'),
        answer({ path: '/star/*' }, 'literal star'),
      ],
    })
    const targets = [
      '/exact',
      '/exact?q=1',
      '/exact/',
      '/EXACT',
      '/a/long',
      '/abc',
      '/users/42',
      '/users/42?x=1',
      '/users/42/posts',
      '/v1/items',
      '/v1/items/7',
      '/v1/items?x',
      '/v1/itemsmore',
      '/mIXED/x',
      '/:id',
      '/7',
      '/star/*',
      '/star/x',
      '/%65xact',
    ]
    for (const target of targets) t.same(target, label(await gateway.send(`GET ${target}`)))
  },

  async 'header and query matchers'(t) {
    const when = (name, matcher) => answer({ prefix: '/', ...matcher }, name)
    const gateway = await t.http({
      routes: [
        when('post', { headers: [{ name: ':method', string_match: { exact: 'POST' } }] }),
        when('canary', { headers: [{ name: 'X-Tier', string_match: { prefix: 'CAN', ignore_case: true } }] }),
        when('joined', { headers: [{ name: 'x-list', string_match: { exact: 'a,b' } }] }),
        when('range', { headers: [{ name: 'x-version', range_match: { start: 2, end: 5 } }] }),
        when('inverted', { headers: [{ name: 'x-env', string_match: { exact: 'prod' }, invert_match: true }] }),
        when('query', {
          query_parameters: [
            { name: 'debug', string_match: { exact: '1' } },
            { name: 'user', present_match: true },
          ],
        }),
        when('rest', {}),
      ],
    })
    const cases = [
      ['POST /'],
      ['GET /', { 'x-tier': 'canary' }],
      ['GET /', { 'x-list': ['a', 'b'] }],
      ['GET /', { 'x-version': 4 }],
      ['GET /', { 'x-version': 5 }],
      ['GET /', { 'x-env': 'dev' }],
      ['GET /', { 'x-env': 'prod' }],
      ['GET /'],
      ['GET /?debug=1&user'],
      ['GET /?debug=1'],
      ['GET /?debug=0&debug=1&user=a'],
    ]
    for (const request of cases) t.same(JSON.stringify(request), label(await gateway.send(...request)))
  },

  async rewrites(t) {
    const gateway = await t.http({
      routes: [
        route('/api/', 'origin', { prefix_rewrite: '/' }),
        route('/bare', 'origin', { prefix_rewrite: '/' }),
        route('/svc', 'origin', {
          regex_rewrite: { pattern: { regex: '^/svc/([^/]+)(/.*)$' }, substitution: '\\2/instance/\\1' },
        }),
        route('/host', 'origin', { host_rewrite_literal: 'inner.test', append_x_forwarded_host: true }),
        route('/from', 'origin', { host_rewrite_header: 'x-to' }),
      ],
    })
    for (const target of ['/api/users?x=%20y', '/bare/users', '/svc/foo/v1/api?q=1', '/host', '/from']) {
      t.same(
        target,
        forwarded(
          await gateway.send(`GET ${target}`, { 'x-to': 'picked.test' }),
          'host',
          'x-envoy-original-path',
          'x-forwarded-host',
        ),
      )
    }
  },

  async 'redirects and direct responses'(t) {
    const redirect = (prefix, action) => ({ match: { prefix }, redirect: action })
    const gateway = await t.http({
      routes: [
        redirect('/secure', { https_redirect: true }),
        redirect('/moved', { path_redirect: '/new', response_code: 'TEMPORARY_REDIRECT' }),
        redirect('/old/', { prefix_rewrite: '/new/', strip_query: true }),
        redirect('/away', {
          host_redirect: 'other.test',
          port_redirect: 8443,
          scheme_redirect: 'https',
          response_code: 'FOUND',
        }),
        {
          match: { prefix: '/tea' },
          direct_response: { status: 418, body: { inline_string: 'short and stout' } },
          response_headers_to_add: [addHeader('x-pot', 'tea')],
        },
      ],
    })
    for (const target of ['/secure/a?b=1', '/moved?keep=1', '/old/a?drop=1', '/away/x'])
      t.same(target, received(await gateway.send(`GET ${target}`), 'location'))
    t.same('direct', full(await gateway.send('GET /tea')))
    t.same('direct HEAD', received(await gateway.send('HEAD /tea'), 'content-length'))
    t.same('no route', brief(await gateway.send('GET /nothing')))
    t.same(
      'stats',
      await gateway.stats('http.in.', 'downstream_rq_total', 'downstream_rq_3xx', 'downstream_rq_4xx', 'no_route'),
    )
  },

  async 'header edits at three levels'(t) {
    const level = (name) => ({
      request_headers_to_add: [
        addHeader('x-all', name),
        addHeader('x-last', name, { append_action: 'OVERWRITE_IF_EXISTS_OR_ADD' }),
      ],
      response_headers_to_add: [addHeader('x-first', name, { append_action: 'ADD_IF_ABSENT' })],
    })
    const gateway = await t.http({
      reply: (_, response) => response.setHeader('x-secret', '1').end('ok'),
      table: level('table'),
      hosts: [
        {
          name: 'all',
          domains: ['*'],
          ...level('host'),
          request_headers_to_remove: ['x-drop'],
          response_headers_to_remove: ['x-secret'],
          routes: [
            route(
              '/format',
              'origin',
              {},
              {
                request_headers_to_add: [
                  addHeader('x-who', '%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT% %PROTOCOL% %REQ(x-in)% 100%%'),
                  addHeader('x-empty', '%REQ(x-missing)%'),
                ],
              },
            ),
            route('/', 'origin', {}, level('route')),
          ],
        },
      ],
    })
    t.same('levels', full(await gateway.send('GET /', { 'x-all': 'client', 'x-last': 'client', 'x-drop': '1' })))
    t.same('format', forwarded(await gateway.send('GET /format', { 'x-in': 'hello' }), 'x-who', 'x-empty'))
  },

  async 'choosing a cluster'(t) {
    const gateway = await t.http({
      clusters: [
        cluster('pair', [await t.origin('a'), await t.origin('b')]),
        cluster('other', await t.origin('other')),
      ],
      routes: [
        route('/pair', 'pair'),
        { match: { prefix: '/named' }, route: { cluster_header: 'x-cluster' } },
        {
          match: { prefix: '/weighted' },
          route: {
            weighted_clusters: {
              clusters: [
                { name: 'origin', weight: 0 },
                { name: 'other', weight: 5 },
              ],
            },
          },
        },
      ],
    })
    t.same('round robin', tally(await repeat(6, async () => label(await gateway.send('GET /pair')))))
    t.same('weight 0 gets nothing', tally(await repeat(8, async () => label(await gateway.send('GET /weighted')))))
    t.same('by header', brief(await gateway.send('GET /named', { 'x-cluster': 'other' })))
    t.same('unknown cluster', brief(await gateway.send('GET /named', { 'x-cluster': 'nope' })))
  },
}
