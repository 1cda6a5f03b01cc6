// Which host gets a request: weights, priorities, panic, hashing, subsets, health and DNS.
import { setTimeout as sleep } from 'node:timers/promises'
import { cluster, lbMetadata, nameServer, route } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { eventually } from '../kit/process.ts'
import { resolver } from '../kit/sockets.ts'
import { label, repeat, tally } from '../kit/views.ts'

const origins = (t, ...names) => Promise.all(names.map((name) => t.origin(name)))
const down = (host) => ({ ...host, health: 'UNHEALTHY' })
const routesTo = (clusters, action) =>
  clusters.map(({ name }) => ({ match: { path: `/${name}` }, route: { cluster: name, ...action } }))
const spread = async (gateway, target, count, headers) =>
  tally(await repeat(count, async () => label(await gateway.send(`GET ${target}`, headers))))
const reached = async (...request) => Object.keys(await spread(...request))
const check = (fields) => ({
  health_checks: [
    {
      timeout: '1s',
      interval: '0.05s',
      no_traffic_interval: '0.05s',
      unhealthy_threshold: 1,
      healthy_threshold: 1,
      ...fields,
    },
  ],
})
/** Hosts whose place on the ring does not depend on their port. */
const keyed = (hosts) => hosts.map((host, i) => ({ ...host, labels: { hash_key: `host-${i}` } }))

export default {
  async 'weights and policies'(t) {
    const [a, b, c] = await origins(t, 'a', 'b', 'c')
    const busy = await t.origin('busy', () => {})
    const clusters = [
      cluster('weighted', [a, { ...b, weight: 2 }, { ...c, weight: 3 }]),
      cluster('random', [a, b], { lb_policy: 'RANDOM' }),
      cluster('least', [busy, a], { lb_policy: 'LEAST_REQUEST', least_request_lb_config: { choice_count: 40 } }),
    ]
    const gateway = await t.http({ clusters, routes: routesTo(clusters) })
    t.same('round robin', await spread(gateway, '/weighted', 12))
    t.same('random', await reached(gateway, '/random', 30))
    await eventually(async () => {
      gateway.send('GET /least')
      await sleep(50)
      return t.log.some(({ to }) => to === 'busy')
    })
    t.same('least request', await spread(gateway, '/least', 10))
  },

  async 'priorities and panic'(t) {
    const [a, b, c, d, spare] = await origins(t, 'a', 'b', 'c', 'd', 'spare')
    const backup = { ...spare, priority: 1 }
    const noPanic = { common_lb_config: { healthy_panic_threshold: { value: 0 } } }
    const clusters = [
      cluster('well', [a, b, backup]),
      cluster('three-of-four', [a, b, c, down(d), backup]),
      cluster('one-of-two', [a, down(b), backup]),
      cluster('none-of-two', [down(a), down(b), backup]),
      cluster('panic', [a, down(b), down(c)]),
      cluster('calm', [a, down(b), down(c)], noPanic),
      cluster('all-down', [down(a), down(backup)]),
      cluster('all-down-calm', [down(a), down(backup)], noPanic),
    ]
    const gateway = await t.http({ clusters, routes: routesTo(clusters) })
    for (const { name } of clusters)
      t.same(name, await reached(gateway, `/${name}`, name === 'one-of-two' || name === 'all-down' ? 50 : 9))
    t.same(
      'stats',
      await gateway.stats(
        'cluster.',
        'panic.lb_healthy_panic',
        'panic.membership_healthy',
        'panic.membership_total',
        'well.lb_healthy_panic',
      ),
    )
  },

  async 'ring hash'(t) {
    const hosts = keyed(await origins(t, 'a', 'b', 'c', 'd'))
    const [a, b, c, d] = hosts
    const ring = { lb_policy: 'RING_HASH' }
    const byHeader = { header: { header_name: 'x-key' } }
    const byQuery = { query_parameter: { name: 'k' } }
    const clusters = [
      cluster('even', hosts, ring),
      cluster('weighted', [{ ...a, weight: 5 }, b, { ...c, weight: 2 }], {
        ...ring,
        ring_hash_lb_config: { minimum_ring_size: 64 },
      }),
      cluster('one-down', [a, down(b), c, d], ring),
      cluster('priorities', [a, down(b), { ...c, priority: 1 }], ring),
    ]
    const hashed = (prefix, ...hash_policy) => route(prefix, 'even', { hash_policy })
    const gateway = await t.http({
      clusters,
      routes: [
        ...routesTo(clusters, { hash_policy: [byHeader] }),
        hashed('/query', byQuery),
        hashed('/both', byHeader, byQuery),
        hashed('/terminal', { ...byHeader, terminal: true }, byQuery),
        hashed('/cookie', { cookie: { name: 'k' } }),
        hashed('/rewritten', {
          header: { header_name: 'x-key', regex_rewrite: { pattern: { regex: '-.*' }, substitution: '' } },
        }),
        hashed('/source', { connection_properties: { source_ip: true } }),
        hashed('/made', {
          cookie: { name: 'id', ttl: '60s', path: '/', attributes: [{ name: 'SameSite', value: 'Lax' }] },
        }),
      ],
    })
    // Keys of every length up to 70 cover each branch of the hash function.
    const key = (i) => `${i}-${'x'.repeat(i * 3)}`
    for (const name of [
      'even',
      'weighted',
      'one-down',
      'priorities',
      'query',
      'both',
      'terminal',
      'cookie',
      'rewritten',
      'source',
    ]) {
      t.same(
        name,
        (
          await repeat(24, async (i) =>
            label(await gateway.send(`GET /${name}?k=q${i}`, { 'x-key': key(i), cookie: `a=1; k=c${i}` })),
          )
        ).join(''),
      )
    }
    const first = await gateway.send('GET /made')
    const cookie = header(first, 'set-cookie')
    t.same('a cookie is made', cookie.replace(/"[0-9a-f]+"/, '"<hex>"'))
    t.same(
      'and holds',
      await reached(gateway, '/made', 8, { cookie: cookie.split(';')[0] }).then(
        (names) => names.join() === label(first),
      ),
    )
  },

  async 'subset fallbacks'(t) {
    const [a, b, c] = await origins(t, 'a', 'b', 'c')
    const hosts = [
      { ...a, labels: { v: 1, stage: 'prod', zones: ['x', 'y'] } },
      { ...b, labels: { v: 2, stage: 'prod' } },
      { ...c, labels: { v: 2, stage: 'test', zones: ['y'] } },
    ]
    const subsets = (name, config) => cluster(name, hosts, { lb_subset_config: config })
    const cases = {
      both: ['selectors', { v: 2, stage: 'prod' }],
      fewer: ['selectors', { v: 9, stage: 'test' }],
      own: ['selectors', { stage: 'none' }],
      unknown: ['selectors', { v: 1 }],
      nothing: ['selectors'],
      item: ['lists', { zones: 'y' }],
      otherItem: ['lists', { zones: 'x' }],
      panic: ['lists', { zones: 'z' }],
    }
    const gateway = await t.http({
      clusters: [
        subsets('selectors', {
          fallback_policy: 'ANY_ENDPOINT',
          subset_selectors: [
            { keys: ['stage'], fallback_policy: 'NO_FALLBACK' },
            { keys: ['v', 'stage'], fallback_policy: 'KEYS_SUBSET', fallback_keys_subset: ['stage'] },
          ],
        }),
        subsets('lists', {
          list_as_any: true,
          panic_mode_any: true,
          fallback_policy: 'DEFAULT_SUBSET',
          default_subset: { v: 9 },
          subset_selectors: [{ keys: ['zones'] }],
        }),
      ],
      routes: Object.entries(cases).map(([name, [target, labels]]) =>
        route(`/${name}`, target, { metadata_match: labels && lbMetadata(labels) }),
      ),
    })
    for (const name of Object.keys(cases)) t.same(name, await reached(gateway, `/${name}`, 6))
  },

  async 'active health checks'(t) {
    let status = 200
    let probe = null
    const moody = await t.origin('moody', (request, response) => {
      if (request.target === '/health') probe = request
      response
        .writeHead(request.target === '/health' ? status : 200)
        .end(request.target === '/health' ? 'all ok' : 'moody')
    })
    const steady = await t.origin('steady', (request, response) =>
      response.end(request.target === '/health' ? 'ok' : 'steady'),
    )
    const echo = (answer) => t.tcpServer((connection) => connection.on('data', () => connection.write(answer)))
    const hex = (text) => ({ text: Buffer.from(text).toString('hex') })
    const clusters = [
      cluster(
        'http',
        [moody, steady],
        check({
          http_health_check: {
            path: '/health',
            receive: [hex('ok')],
            expected_statuses: [{ start: 200, end: 300 }],
            request_headers_to_add: [{ header: { key: 'x-check', value: '1' } }],
          },
        }),
      ),
      cluster('body', [moody, steady], check({ http_health_check: { path: '/body', receive: [hex('steady')] } })),
      cluster('connect', [steady, await t.deadHost()], check({ tcp_health_check: {} })),
      cluster(
        'payload',
        [await echo('+PONG'), await echo('-ERR')],
        check({ tcp_health_check: { send: hex('PING'), receive: [hex('PO'), hex('NG')] } }),
      ),
    ]
    const gateway = await t.http({ clusters, routes: routesTo(clusters) })
    t.same(
      'at the start',
      await gateway.stats(
        'cluster.',
        ...clusters.map(({ name }) => `${name}.membership_healthy`),
        'http.upstream_rq_total',
      ),
    )
    t.same(
      'the check',
      ['host', 'user-agent', 'x-check'].map((name) => header(probe, name)),
    )
    status = 500
    await gateway.statReaches('cluster.http.membership_healthy', 1)
    t.same('while failing', await eventually(async () => (await reached(gateway, '/http', 4)).join() === 'steady'))
    t.same(
      'flags',
      (await (await gateway.admin('/clusters')).text())
        .split('\n')
        .find((line) => line.startsWith(`http::127.0.0.1:${moody.port}::health_flags`))
        .split('::')
        .at(-1),
    )
    status = 206
    await gateway.statReaches('cluster.http.membership_healthy', 2)
    t.same('recovered', await eventually(async () => (await reached(gateway, '/http', 4)).includes('moody')))
  },

  async 'outlier detection'(t) {
    const failing = (name, status) => t.origin(name, (_, response) => response.writeHead(status).end())
    const [well, error, gatewayError] = [
      await t.origin('well'),
      await failing('error', 500),
      await failing('gateway', 502),
    ]
    const watched = (name, hosts, fields) =>
      cluster(name, [...hosts, well], { outlier_detection: { max_ejection_percent: 50, ...fields } })
    const clusters = [
      watched('capped', [error], { consecutive_5xx: 2, max_ejection_percent: 10 }),
      watched('always-one', [error], { consecutive_5xx: 2, max_ejection_percent: 10, always_eject_one_host: true }),
      watched('unenforced', [error], { consecutive_5xx: 2, enforcing_consecutive_5xx: 0 }),
      watched('gateway', [gatewayError], {
        consecutive_gateway_failure: 2,
        enforcing_consecutive_gateway_failure: 100,
      }),
      watched('not-gateway', [error], { consecutive_gateway_failure: 2, enforcing_consecutive_gateway_failure: 100 }),
      watched('local', [await t.deadHost()], {
        split_external_local_origin_errors: true,
        consecutive_local_origin_failure: 2,
      }),
    ]
    const brief = watched('brief', [error], { consecutive_5xx: 1, interval: '0.1s', base_ejection_time: '0.5s' })
    const rate = watched('rate', [error], {
      enforcing_consecutive_5xx: 0,
      interval: '0.3s',
      enforcing_failure_percentage: 100,
      failure_percentage_minimum_hosts: 2,
      failure_percentage_request_volume: 2,
    })
    const gateway = await t.http({ clusters: [...clusters, brief, rate], routes: routesTo([...clusters, brief, rate]) })
    for (const { name } of clusters)
      t.same(name, [
        await spread(gateway, `/${name}`, 8),
        await gateway.stat(`cluster.${name}.outlier_detection.ejections_active`),
      ])
    await spread(gateway, '/brief', 2)
    t.same('ejected', await gateway.stat('cluster.brief.outlier_detection.ejections_enforced_consecutive_5xx'))
    t.same('let back', await eventually(async () => (await reached(gateway, '/brief', 2)).includes('500')))
    t.same(
      'by failure percentage',
      await eventually(
        async () =>
          (await spread(gateway, '/rate', 6)) &&
          gateway.stat('cluster.rate.outlier_detection.ejections_enforced_failure_percentage'),
      ),
    )
  },

  async 'DNS clusters'(t) {
    const first = await t.origin('first')
    await t.origin('second', undefined, { address: '127.0.0.2', port: first.port })
    const zone = { 'both.test': ['127.0.0.1', '127.0.0.2'], 'moving.test': '127.0.0.1' }
    const server = await t.udpServer(resolver(zone))
    const byName = (name, type, address) =>
      cluster(
        name,
        { port: first.port, address },
        { type, dns_refresh_rate: '0.05s', dns_lookup_family: 'V4_ONLY', ...nameServer(server) },
      )
    const clusters = [
      byName('strict', 'STRICT_DNS', 'both.test'),
      byName('logical', 'LOGICAL_DNS', 'both.test'),
      byName('moving', 'STRICT_DNS', 'moving.test'),
      byName('unknown', 'STRICT_DNS', 'unknown.test'),
    ]
    const gateway = await t.http({ clusters, routes: routesTo(clusters, { auto_host_rewrite: true }) })
    for (const { name } of clusters) t.same(name, await spread(gateway, `/${name}`, 4))
    t.same('the host', header((await gateway.send('GET /strict')).upstream[0], 'host'))
    zone['moving.test'] = '127.0.0.2'
    t.same('moved', await eventually(async () => label(await gateway.send('GET /moving')) === 'second'))
    delete zone['moving.test']
    const attempts = await gateway.stat('cluster.moving.update_attempt')
    await eventually(async () => (await gateway.stat('cluster.moving.update_attempt')) > attempts + 1)
    t.better('the name is gone', label(await gateway.send('GET /moving')), 'second')
  },
}
