import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import net from 'node:net'
import {
  certificate,
  cluster,
  fileLog,
  LOOPBACK,
  lbMetadata,
  tcpProxy,
  textFormat,
  tlsFile,
  tlsSocket,
  trusting,
  typed,
} from '../kit/config.ts'
import { show } from '../kit/http.ts'
import { converse } from '../kit/sockets.ts'
import { label, noise, repeat, tally } from '../kit/views.ts'

const greeter = (t, name) => t.tcpServer((connection) => connection.end(name))
const proxy = (t, fields, clusters) => t.gateway({ filter_chains: [{ filters: [tcpProxy(fields)] }] }, { clusters })
const heard = async (...call) => converse(...call).then(({ body, timedOut }) => (timedOut ? 'left open' : show(body)))

const setState = (object_key, line, extra) => ({
  name: 'envoy.filters.network.set_filter_state',
  typed_config: typed('extensions.filters.network.set_filter_state.v3.Config', {
    on_new_connection: [{ object_key, format_string: textFormat(line), ...extra }],
  }),
})
const pem = (name) => readFileSync(tlsFile(name))
const inspector = {
  name: 'envoy.filters.listener.tls_inspector',
  typed_config: typed('extensions.filters.listener.tls_inspector.v3.TlsInspector'),
}

export default {
  async 'bytes and closes'(t) {
    const lateEcho = await t.tcpServer((connection) => {
      const chunks = []
      connection
        .on('data', (chunk) => chunks.push(chunk))
        .on('end', () => setTimeout(() => connection.end(Buffer.concat(chunks)), 100))
    })
    const gateway = await proxy(t, { cluster: 'echo' }, [cluster('echo', lateEcho)])
    t.same('a reply after a half-close', await heard(gateway.port, 'ping'))
    t.same('large', await heard(gateway.port, noise(5e6)))
    t.same(
      'stats',
      await gateway.stats(
        'tcp.in.',
        'downstream_cx_total',
        'downstream_cx_rx_bytes_total',
        'downstream_cx_tx_bytes_total',
        'downstream_cx_rx_bytes_buffered',
      ),
    )
    t.same(
      'cluster stats',
      await gateway.stats('cluster.echo.', 'upstream_cx_total', 'upstream_cx_active', 'upstream_cx_tx_bytes_total'),
    )
  },

  async 'weights and subsets'(t) {
    const hosts = [
      { ...(await greeter(t, 'blue')), labels: { stage: 'prod', colour: 'blue' } },
      { ...(await greeter(t, 'green')), labels: { stage: 'prod', colour: 'green' } },
    ]
    const gateway = await proxy(
      t,
      {
        metadata_match: lbMetadata({ stage: 'prod', colour: 'blue' }),
        weighted_clusters: { clusters: [{ name: 'pool', weight: 1, metadata_match: lbMetadata({ colour: 'green' }) }] },
      },
      [cluster('pool', hosts, { lb_subset_config: { subset_selectors: [{ keys: ['stage', 'colour'] }] } })],
    )
    t.same('the weight merges on top, and the server speaks first', tally(await repeat(4, () => heard(gateway.port))))
  },

  async 'connect attempts'(t) {
    const gateway = await proxy(t, { cluster: 'half', max_connect_attempts: 2 }, [
      cluster('half', [await t.deadHost(), await greeter(t, 'live')]),
    ])
    t.same('a dead host is passed over', tally(await repeat(4, () => heard(gateway.port))))
    const lost = await proxy(t, { cluster: 'missing' }, [])
    t.same('no such cluster', await heard(lost.port))
    t.same('stats', await lost.stats('tcp.in.', 'downstream_cx_no_route'))
  },

  async timeouts(t) {
    const quiet = await proxy(t, { cluster: 'quiet', idle_timeout: '0.2s' }, [
      cluster('quiet', await t.tcpServer(() => {})),
    ])
    t.same('idle', { heard: await heard(quiet.port), ...(await quiet.stats('tcp.in.', 'idle_timeout')) })
    const ticker = await t.tcpServer((connection) => {
      const timer = setInterval(() => connection.write('.'), 50)
      connection.on('close', () => clearInterval(timer))
    })
    const busy = await proxy(t, { cluster: 'busy', idle_timeout: '0.3s', max_downstream_connection_duration: '0.8s' }, [
      cluster('busy', ticker),
    ])
    await converse(busy.port)
    t.same(
      'one-way traffic is not idle',
      await busy.stats('tcp.in.', 'idle_timeout', 'max_downstream_connection_duration'),
    )
  },

  async 'filter chain match'(t) {
    const chain = (name, match) => ({ filter_chain_match: match, filters: [tcpProxy({ cluster: name })] })
    const from = (prefix, length) => ({ source_prefix_ranges: [{ address_prefix: prefix, prefix_len: length }] })
    const gateway = await t.gateway(
      { filter_chains: [chain('wide', from('127.0.1.0', 24)), chain('narrow', from('127.0.1.8', 30))] },
      { clusters: [cluster('wide', await greeter(t, 'wide')), cluster('narrow', await greeter(t, 'narrow'))] },
    )
    for (const localAddress of ['127.0.1.1', '127.0.1.9', '127.0.2.1'])
      t.same(localAddress, await heard(gateway.port, undefined, { localAddress }))
  },

  async 'access logs'(t) {
    const line =
      '%RESPONSE_FLAGS% %BYTES_RECEIVED% %BYTES_SENT% %UPSTREAM_CLUSTER% %UPSTREAM_REQUEST_ATTEMPT_COUNT% %PROTOCOL% %RESPONSE_CODE% %REQ(:path)%\n'
    const echo = await t.tcpServer((connection) => connection.on('data', (chunk) => connection.end(`${chunk}!`)))
    const chain = (name, i) => ({
      filter_chain_match: { source_prefix_ranges: [{ address_prefix: `127.0.1.${i + 1}`, prefix_len: 32 }] },
      filters: [
        tcpProxy({ cluster: name, max_connect_attempts: 2, access_log: [fileLog(t.logFile, textFormat(line))] }),
      ],
    })
    const names = ['echo', 'dead', 'empty', 'missing', 'full']
    const full = { circuit_breakers: { thresholds: [{ max_connections: 0 }] } }
    const clusters = [
      cluster('echo', echo),
      cluster('dead', await t.deadHost()),
      cluster('empty', []),
      cluster('full', echo, full),
    ]
    const gateway = await t.gateway({ filter_chains: names.map(chain) }, { clusters })
    for (const [i, name] of names.entries()) {
      await converse(gateway.port, name === 'echo' ? 'ping' : undefined, { localAddress: `127.0.1.${i + 1}` })
      t.same(name, await gateway.nextLogLine())
    }
    t.same(
      'dead stats',
      await gateway.stats(
        'cluster.dead.',
        'upstream_cx_connect_fail',
        'upstream_cx_connect_attempts_exceeded',
        'upstream_cx_total',
        'upstream_cx_active',
      ),
    )
    t.same(
      'other stats',
      await gateway.stats(
        '',
        'cluster.empty.upstream_cx_none_healthy',
        'cluster.full.upstream_cx_overflow',
        'cluster.echo.upstream_rq_total',
        'tcp.in.downstream_cx_no_route',
      ),
    )
  },

  async 'filter state'(t) {
    const access_log = [
      fileLog(t.logFile, textFormat('%FILTER_STATE(mine:PLAIN)% %FILTER_STATE(other:PLAIN)% %UPSTREAM_CLUSTER%\n')),
    ]
    const filters = [
      setState('mine', 'from %DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%', { factory_key: 'envoy.string' }),
      setState('envoy.tcp_proxy.cluster', '%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%'),
      setState('envoy.tcp_proxy.per_connection_idle_timeout_ms', '200'),
      tcpProxy({ cluster: 'usual', access_log }),
    ]
    const clusters = [
      cluster('usual', await greeter(t, 'usual')),
      cluster('127.0.1.1', await greeter(t, 'chosen')),
      cluster('127.0.1.3', await t.tcpServer(() => {})),
    ]
    const gateway = await t.gateway({ filter_chains: [{ filters }] }, { clusters })
    t.same('names the cluster', await heard(gateway.port, undefined, { localAddress: '127.0.1.1' }))
    t.same('is logged', await gateway.nextLogLine())
    t.same('names none that exists', await heard(gateway.port, undefined, { localAddress: '127.0.1.2' }))
    t.same('sets the idle timeout', await heard(gateway.port, undefined, { localAddress: '127.0.1.3' }))
  },

  async TLS(t) {
    const secure = (name) => t.origin(name, undefined, { secure: { cert: pem('server.pem'), key: pem('server.key') } })
    const sni = {
      name: 'envoy.filters.network.sni_cluster',
      typed_config: typed('extensions.filters.network.sni_cluster.v3.SniCluster'),
    }
    const clusters = [cluster('a.test', await secure('a')), cluster('usual', await secure('usual'))]
    const passing = await t.gateway(
      { listener_filters: [inspector], filter_chains: [{ filters: [sni, tcpProxy({ cluster: 'usual' })] }] },
      { clusters },
    )
    const ask = async (gateway, servername) =>
      label(await gateway.sendTls({ servername, rejectUnauthorized: false }, 'GET /'))
    t.same('passes through by SNI', await ask(passing, 'a.test'))
    t.same('without SNI', await ask(passing))
    const host = await secure('both ends')
    const verified = (ca) => cluster('to', host, tlsSocket('Upstream', { validation_context: trusting(ca) }))
    const ending = (ca) =>
      t.gateway(
        {
          filter_chains: [
            {
              filters: [tcpProxy({ cluster: 'to' })],
              ...tlsSocket('Downstream', { tls_certificates: [certificate('server')] }),
            },
          ],
        },
        { clusters: [verified(ca)] },
      )
    t.same('ends here and starts again', await ask(await ending('ca'), 'a.test'))
    t.same(
      'an untrusted host',
      (await (await ending('other-ca')).sendTls({ rejectUnauthorized: false }, 'GET /')).upstream,
    )
  },

  async 'a server that speaks first, behind the inspector'(t) {
    const listener = {
      listener_filters: [inspector],
      listener_filters_timeout: '0.2s',
      filter_chains: [{ filters: [tcpProxy({ cluster: 'mail' })] }],
    }
    const clusters = [cluster('mail', await greeter(t, '220 hello'))]
    t.same(
      'goes on after the timeout',
      await heard((await t.gateway({ ...listener, continue_on_listener_filters_timeout: true }, { clusters })).port),
    )
    t.same('or is closed', await heard((await t.gateway(listener, { clusters })).port))
  },

  async 'a reset'(t) {
    const { promise: ending, resolve } = Promise.withResolvers()
    const host = await t.tcpServer((connection) =>
      connection
        .on('end', () => resolve('end'))
        .on('error', ({ code }) => resolve(code))
        .resume()
        .write('hello'),
    )
    const client = net.connect((await proxy(t, { cluster: 'host' }, [cluster('host', host)])).port, LOOPBACK)
    await once(client, 'data')
    client.resetAndDestroy()
    t.same('reaches the host', await ending)
  },

  async hashing(t) {
    const hosts = await Promise.all(['a', 'b', 'c'].map((name) => greeter(t, name)))
    const gateway = await proxy(t, { cluster: 'ring', hash_policy: [{ source_ip: {} }] }, [
      cluster('ring', hosts, { lb_policy: 'RING_HASH' }),
    ])
    t.same('keeps a client on one host', Object.values(tally(await repeat(8, () => heard(gateway.port)))))
  },
}
