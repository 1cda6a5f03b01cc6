import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { cluster, lbMetadata, overHttp2, route } from '../kit/config.ts'
import { header } from '../kit/http.ts'
import { brief, forwarded, full, label, lines, noise, received, repeat, tally } from '../kit/views.ts'

export default {
  async 'messages pass unchanged'(t) {
    const zipped = gzipSync('hello '.repeat(100))
    const replies = {
      '/cookies': (response) =>
        response
          .writeHead(200, [
            'set-cookie',
            'a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT',
            'set-cookie',
            'b=2',
            'x-twice',
            '1',
            'x-twice',
            '2',
          ])
          .end(),
      '/gzip': (response) => response.setHeader('content-encoding', 'gzip').end(zipped),
      '/redirect': (response) => response.writeHead(302, { location: '/elsewhere' }).end(),
      '/empty': (response) => response.writeHead(204).end(),
      '/large': (response) => response.end(noise(3e6)),
      '/cut': (response) => response.write('partial', () => setTimeout(() => response.destroy(), 50)),
    }
    const gateway = await t.http({
      reply: (request, response) =>
        (replies[request.target] ?? ((plain) => plain.setHeader('content-length', 2).end('ok')))(response),
    })
    t.same('GET', full(await gateway.send('GET /a%20b/../c//d?x=%7e&x=2', { 'x-twice': ['1', '2'], cookie: 'a=1' })))
    t.same('POST', forwarded(await gateway.send('POST /', {}, noise(2e6)), 'content-length'))
    t.same('chunked POST', forwarded(await gateway.send('POST /', {}, ['ab', 'cd'])))
    t.same('GET with a body', forwarded(await gateway.send('GET /', {}, 'query')))
    t.same('Expect', forwarded(await gateway.send('PUT /', { expect: '100-continue' }, 'data')))
    t.same('PROPFIND', brief(await gateway.send('PROPFIND /')))
    t.same('HEAD', received(await gateway.send('HEAD /'), 'content-length'))
    t.same(
      'hop-by-hop',
      forwarded(
        await gateway.send('GET /', {
          connection: 'x-hop',
          'x-hop': '1',
          'proxy-connection': 'keep-alive',
          te: 'gzip',
        }),
        'x-hop',
        'proxy-connection',
        'te',
      ),
    )
    t.same('bytes above 127 in a header', forwarded(await gateway.send('GET /', { 'x-name': 'caf\xc3\xa9' }), 'x-name'))
    t.same('absolute form', forwarded(await gateway.send('GET http://named.test/p?q'), 'host'))
    t.same('/cookies', full(await gateway.send('GET /cookies')).headers)
    const encoded = await gateway.send('GET /gzip')
    t.same('/gzip', { encoding: header(encoded, 'content-encoding'), untouched: encoded.body.equals(zipped) })
    for (const target of ['/redirect', '/empty', '/large', '/cut'])
      t.same(target, received(await gateway.send(`GET ${target}`), 'location'))
  },

  async 'at the network edge'(t) {
    const gateway = await t.http({ manager: { use_remote_address: true, via: '1.1 gate' } })
    const spoofed = {
      'x-forwarded-for': '203.0.113.9',
      'x-forwarded-proto': 'https',
      'x-request-id': 'mine',
      'x-envoy-retry-on': '5xx',
      'x-envoy-internal': 'true',
    }
    t.same('plain', full(await gateway.send('GET /')))
    t.same('spoofed', full(await gateway.send('GET /', spoofed)))
  },

  async 'HTTP/2'(t) {
    const reply = (_, response) => {
      response.addTrailers({ 'grpc-status': '0' })
      response.end('two')
    }
    const gateway = await t.http({
      clusters: [cluster('h2', await t.origin('h2', reply, { h2: true }), overHttp2)],
      routes: [route('/h2', 'h2'), route('/', 'origin')],
    })
    t.same(
      '2 to 1, on the same port',
      forwarded(
        await gateway.sendHttp2({ ':method': 'POST', ':path': '/x', cookie: ['a=1', 'b=2'] }, 'body'),
        'host',
        'cookie',
      ),
    )
    t.same('1 to 2', forwarded(await gateway.send('POST /h2', {}, 'body'), ':authority', ':scheme'))
    const both = await gateway.sendHttp2({ ':method': 'POST', ':path': '/h2', te: 'trailers' }, 'body')
    t.same('2 to 2, with trailers', { ...forwarded(both, 'te'), trailers: lines(both.trailers) })
  },

  async upgrades(t) {
    const gateway = await t.http({ manager: { upgrade_configs: [{ upgrade_type: 'websocket' }] } })
    gateway.origin.server.on('upgrade', (_, connection) =>
      connection.write('HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n'),
    )
    t.same('listed', received(await gateway.send('GET /', { connection: 'upgrade', upgrade: 'websocket' }), 'upgrade'))
    t.same('not listed', brief(await gateway.send('GET /', { connection: 'upgrade', upgrade: 'other' })))
    t.same(
      'h2c is ignored',
      brief(
        await gateway.send('GET /', {
          connection: 'Upgrade, HTTP2-Settings',
          upgrade: 'h2c',
          'http2-settings': 'AAMAAABk',
        }),
      ),
    )
  },

  async 'failures and retries'(t) {
    const retry = (policy) => ({ retry_policy: { retry_back_off: { base_interval: '0.01s' }, ...policy } })
    const gateway = await t.http({
      reply(request, response) {
        if (request.target.includes('slow')) return
        if (request.target.includes('reset')) return response.destroy()
        response.writeHead(request.target.includes('flaky') && t.log.length > 1 ? 200 : 503).end('from origin')
      },
      clusters: [
        cluster('dead', await t.deadHost()),
        cluster('none', []),
        cluster('half', [await t.deadHost(), await t.origin('live')]),
      ],
      routes: [
        route('/dead', 'dead'),
        route('/none', 'none'),
        route('/timeout', 'origin', { timeout: '0.2s' }),
        route('/half', 'half', retry({ retry_on: 'connect-failure', num_retries: 2 })),
        route('/retry', 'origin', retry({ retry_on: '5xx', num_retries: 2, per_try_timeout: '0.2s' })),
        route('/', 'origin'),
      ],
    })
    for (const target of ['/dead', '/none', '/reset', '/timeout/slow', '/plain', '/retry', '/retry/slow'])
      t.same(target, brief(await gateway.send(`GET ${target}`)))
    t.same('the body is sent again', forwarded(await gateway.send('POST /retry/flaky', {}, 'payload')))
    t.same('a dead host is passed over', tally(await repeat(4, async () => label(await gateway.send('GET /half')))))
    t.same(
      'stats',
      await gateway.stats(
        'cluster.',
        'dead.upstream_cx_connect_fail',
        'none.upstream_cx_none_healthy',
        'origin.upstream_rq_total',
        'origin.upstream_rq_retry',
        'origin.upstream_rq_retry_success',
        'origin.upstream_rq_retry_limit_exceeded',
        'origin.upstream_rq_timeout',
        'origin.upstream_rq_per_try_timeout',
      ),
    )
  },

  async subsets(t) {
    const hosts = [
      { ...(await t.origin('v1')), labels: { version: '1' } },
      { ...(await t.origin('v2')), labels: { version: '2' } },
    ]
    const subsets = (extra) => ({ lb_subset_config: { subset_selectors: [{ keys: ['version'] }], ...extra } })
    const to = (prefix, name, version) => route(prefix, name, { metadata_match: lbMetadata({ version }) })
    const gateway = await t.http({
      clusters: [
        cluster('strict', hosts, subsets()),
        cluster('lenient', hosts, subsets({ fallback_policy: 'DEFAULT_SUBSET', default_subset: { version: '1' } })),
      ],
      routes: [to('/two', 'strict', '2'), to('/missing', 'strict', '9'), to('/fallback', 'lenient', '9')],
    })
    for (const target of ['/two', '/missing', '/fallback'])
      t.same(target, tally(await repeat(4, async () => label(await gateway.send(`GET ${target}`)))))
  },

  async 'health and circuit breakers'(t) {
    const sick = await t.origin('sick', (_, response) => response.writeHead(500).end())
    const well = await t.origin('well')
    const check = {
      timeout: '1s',
      interval: '0.1s',
      no_traffic_interval: '0.1s',
      unhealthy_threshold: 1,
      healthy_threshold: 1,
      http_health_check: { path: '/health' },
    }
    const gateway = await t.http({
      reply: (_, response) => setTimeout(() => response.end('origin'), 500),
      originCluster: { circuit_breakers: { thresholds: [{ max_connections: 1, max_pending_requests: 1 }] } },
      clusters: [
        cluster('checked', [sick, well], { health_checks: [check] }),
        cluster('watched', [sick, well], { outlier_detection: { consecutive_5xx: 2, max_ejection_percent: 50 } }),
      ],
      routes: [route('/checked', 'checked'), route('/watched', 'watched'), route('/', 'origin')],
    })
    await sleep(300)
    t.same('active checks', tally(await repeat(6, async () => label(await gateway.send('GET /checked')))))
    await repeat(4, () => gateway.send('GET /watched'))
    await sleep(100)
    t.same('outlier ejection', tally(await repeat(6, async () => label(await gateway.send('GET /watched')))))
    t.same(
      'one running, one waiting',
      tally(
        await Promise.all(
          [0, 100, 150, 200].map(async (delay) => {
            await sleep(delay)
            return label(await gateway.send('GET /'))
          }),
        ),
      ),
    )
    t.same(
      'stats',
      await gateway.stats('cluster.', 'checked.membership_healthy', 'watched.outlier_detection.ejections_active'),
    )
  },
}
