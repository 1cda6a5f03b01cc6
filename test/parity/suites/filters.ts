// Filter chains: order, overrides by route, `disabled`, dynamic metadata and upstream filters.
import { addHeader, cluster, httpFilter, protocolOptions, route, typed } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { full, label, repeat, tally } from '../kit/views.ts'

const marks = (value) => ({
  mutations: {
    request_mutations: [{ append: addHeader('x-trail', value) }],
    response_mutations: [{ append: addHeader('x-trail', value) }],
  },
})
const marker = (name, extra, options) => ({
  ...httpFilter('header_mutation', 'HeaderMutation', { ...marks(name), ...options }),
  name,
  ...extra,
})
const override = (value) => typed('extensions.filters.http.header_mutation.v3.HeaderMutationPerRoute', marks(value))
const filterConfig = (fields) => typed('config.route.v3.FilterConfig', fields)
const by = (overrides) => ({ typed_per_filter_config: overrides })
const trail = (exchange) => ({
  status: exchange.status,
  up: exchange.upstream.map((sent) => header(sent, 'x-trail')),
  down: header(exchange, 'x-trail'),
})
const codec = httpFilter('upstream_codec', 'UpstreamCodec')

export default {
  async 'overrides and disabled'(t) {
    const gateway = await t.http({
      filters: [
        marker('a'),
        marker('b', {}, { most_specific_header_mutations_wins: true }),
        marker('off', { disabled: true }),
      ],
      hosts: [
        {
          name: 'plain',
          domains: ['*'],
          routes: [
            route('/none', 'origin'),
            route('/without', 'origin', {}, by({ a: filterConfig({ disabled: true }) })),
            route('/on', 'origin', {}, by({ off: filterConfig({ config: {} }) })),
            route('/implied', 'origin', {}, by({ off: override('implied') })),
            { match: { prefix: '/direct' }, direct_response: { status: 200 } },
            {
              match: { prefix: '/weighted' },
              ...by({ b: override('route') }),
              route: {
                weighted_clusters: {
                  clusters: [
                    {
                      name: 'origin',
                      weight: 1,
                      ...by({ a: filterConfig({ disabled: true }), b: override('weighted') }),
                    },
                  ],
                },
              },
            },
          ],
        },
        {
          name: 'levels',
          domains: ['levels.test'],
          ...by({ a: override('a-host'), b: override('b-host') }),
          routes: [
            route('/', 'origin', {}, by({ a: filterConfig({ config: override('a-route') }), b: override('b-route') })),
          ],
        },
        {
          name: 'quiet',
          domains: ['quiet.test'],
          ...by({ a: filterConfig({ disabled: true }) }),
          routes: [route('/back', 'origin', {}, by({ a: override('back') })), route('/off', 'origin')],
        },
      ],
    })
    for (const target of ['/none', '/without', '/on', '/implied', '/direct', '/weighted', '/no-route'])
      t.same(target, trail(await gateway.send(`GET ${target}`)))
    t.same('levels', trail(await gateway.send('GET /', { host: 'levels.test' })))
    for (const target of ['/back', '/off', '/no-route'])
      t.same(`quiet ${target}`, trail(await gateway.send(`GET ${target}`, { host: 'quiet.test' })))
  },

  async header_mutation(t) {
    const gateway = await t.http({
      reply: (_, response) => response.writeHead(200, { 'x-debug-a': '1', 'x-debug-b': '2', 'x-keep': '3' }).end(),
      filters: [
        httpFilter('header_mutation', 'HeaderMutation', {
          mutations: {
            request_mutations: [
              { append: addHeader('x-moved', '%REQ(x-from)%') },
              { remove: 'x-from' },
              { append: addHeader('x-after', '%REQ(x-moved)%!') },
            ],
            response_mutations: [
              { remove_on_match: { key_matcher: { prefix: 'x-debug-' } } },
              { append: addHeader('x-was', '%RESP(x-keep)%') },
            ],
          },
        }),
      ],
    })
    t.same('in order', full(await gateway.send('GET /', { 'x-from': 'v' })))
  },

  async 'dynamic metadata'(t) {
    const set = (name, ...metadata) => ({ ...httpFilter('set_metadata', 'Config', { metadata }), name })
    const hosts = [
      { ...(await t.origin('v1')), labels: { version: '1' } },
      { ...(await t.origin('v2')), labels: { version: '2' } },
    ]
    const gateway = await t.http({
      clusters: [cluster('versions', hosts, { lb_subset_config: { subset_selectors: [{ keys: ['version'] }] } })],
      filters: [
        set(
          'first',
          { metadata_namespace: 'own', value: { a: 1, list: ['x'], map: { k: true } } },
          { metadata_namespace: 'envoy.lb', value: { version: '2' } },
        ),
        set('second', {
          metadata_namespace: 'own',
          allow_overwrite: true,
          value: { a: 'two', list: ['y'], map: { l: 2.5 } },
        }),
        set('third', { metadata_namespace: 'own', value: { a: 3 } }),
      ],
      routes: [
        route('/subset', 'versions', { metadata_match: { filter_metadata: { 'envoy.lb': { version: '1' } } } }),
        route(
          '/',
          'origin',
          {},
          {
            request_headers_to_add: ['own:a', 'own:list', 'own:map:k', 'own:map:l', 'own:none'].map((keys, i) =>
              addHeader(`x-${i}`, `%DYNAMIC_METADATA(${keys})%`),
            ),
          },
        ),
      ],
    })
    t.same('merged', full(await gateway.send('GET /')))
    t.same('chooses the subset', tally(await repeat(4, async () => label(await gateway.send('GET /subset')))))
    t.same('stats', await gateway.stats('http.in.set_metadata.', 'overwrite_denied'))
  },

  async 'upstream filters'(t) {
    const failing = await t.origin('failing', (_, response) => response.writeHead(503).end())
    const gateway = await t.http({
      filters: [marker('down')],
      router: { upstream_http_filters: [marker('router'), codec] },
      clusters: [
        cluster(
          'own',
          failing,
          protocolOptions({
            explicit_http_config: { http_protocol_options: {} },
            http_filters: [marker('cluster'), codec],
          }),
        ),
      ],
      routes: [
        route('/own', 'own', { retry_policy: { retry_on: '5xx' } }),
        route('/override', 'origin', {}, by({ router: override('route') })),
        route(
          '/',
          'origin',
          {},
          {
            request_headers_to_add: [addHeader('x-trail', 'edit')],
            response_headers_to_add: [addHeader('x-trail', 'edit')],
          },
        ),
      ],
    })
    t.same("the router's", trail(await gateway.send('GET /')))
    t.same('with an override', trail(await gateway.send('GET /override')))
    t.better("the cluster's, afresh on each try", trail(await gateway.send('GET /own')), {
      status: 503,
      up: ['down, cluster', 'down, cluster'],
      down: 'cluster, down',
    })
  },
}
