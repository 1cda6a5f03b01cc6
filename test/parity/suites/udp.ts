import { setTimeout as sleep } from 'node:timers/promises'
import { cluster, fileLog, textFormat, typed, udpProxy } from '../kit/config.ts'
import { noise, repeat, tally } from '../kit/views.ts'

const proxy = (t, hosts, fields, extra) =>
  t.gateway(
    { listener_filters: [udpProxy('pool', fields)] },
    { protocol: 'UDP', clusters: [cluster('pool', hosts, extra)] },
  )
const pair = async (t) => [await t.udpServer(() => 'a'), await t.udpServer(() => 'b')]
const spread = async (count, ask) => Object.values(tally(await repeat(count, async () => String(await ask()))))

const input = (name) => ({
  name: 'input',
  typed_config: typed(`extensions.matching.common_inputs.network.v3.${name}Input`),
})
const to = (name) => ({
  action: { name: 'route', typed_config: typed('extensions.filters.udp.udp_proxy.v3.Route', { cluster: name }) },
})
const range = (address_prefix, prefix_len) => ({ address_prefix, prefix_len })

/** Which cluster answers each of some clients. */
async function routed(t, matcher) {
  const clusters = await Promise.all(['a', 'b', 'c'].map(async (name) => cluster(name, await t.udpServer(() => name))))
  const gateway = await t.gateway({ listener_filters: [udpProxy('', { matcher })] }, { protocol: 'UDP', clusters })
  const sources = ['127.0.1.1', '127.0.1.19', '127.0.2.1']
  const answers = await Promise.all(sources.map((from) => t.udpClient(gateway.port, { from }).ask('x', 500)))
  return { answers: answers.map(String), ...(await gateway.stats('udp.in.', 'downstream_sess_no_route')) }
}

export default {
  async datagrams(t) {
    const gateway = await proxy(t, await t.udpServer((message) => message), { idle_timeout: '1s' })
    const client = t.udpClient(gateway.port)
    for (const size of [1, 1400]) t.same(`${size} bytes`, (await client.ask(noise(size)))?.equals(noise(size)))
    t.same(
      'stats',
      await gateway.stats(
        'udp.in.downstream_sess_',
        'total',
        'active',
        'rx_datagrams',
        'rx_bytes',
        'tx_datagrams',
        'tx_bytes',
      ),
    )
    t.same(
      'cluster stats',
      await gateway.stats(
        'cluster.pool.',
        'udp.sess_rx_datagrams',
        'udp.sess_tx_datagrams',
        'upstream_cx_tx_bytes_total',
      ),
    )
    await sleep(1300)
    t.same('expired', await gateway.stats('udp.in.', 'idle_timeout', 'downstream_sess_active'))
  },

  async sessions(t) {
    const sticky = await proxy(t, await pair(t))
    const client = t.udpClient(sticky.port)
    t.same('one client keeps its host', await spread(6, () => client.ask('x')))
    t.same('clients are spread', await spread(6, () => t.udpClient(sticky.port).ask('x')))
    const perPacket = t.udpClient((await proxy(t, await pair(t), { use_per_packet_load_balancing: true })).port)
    t.same('per packet', await spread(6, () => perPacket.ask('x')))
  },

  async limits(t) {
    const gateway = await proxy(
      t,
      await t.udpServer(() => 'ok'),
      {},
      { circuit_breakers: { thresholds: [{ max_connections: 2 }] } },
    )
    t.same('two sessions at most', await repeat(3, async () => String(await t.udpClient(gateway.port).ask('x'))))
    t.same('stats', await gateway.stats('cluster.pool.', 'upstream_cx_overflow'))
    const empty = await proxy(t, [])
    await t.udpClient(empty.port).ask('x', 50)
    t.same('no hosts', await empty.stats('cluster.pool.', 'upstream_cx_none_healthy'))
  },

  async matchers(t) {
    const source = input('SourceIP')
    t.same(
      'exact',
      await routed(t, { matcher_tree: { input: source, exact_match_map: { map: { '127.0.1.1': to('a') } } } }),
    )
    t.same(
      'prefix',
      await routed(t, {
        matcher_tree: { input: source, prefix_match_map: { map: { '127.0.1.': to('a'), '127.0.1.19': to('b') } } },
        on_no_match: to('c'),
      }),
    )
    const range_matchers = [
      { ranges: [range('127.0.1.0', 24)], on_match: to('a') },
      { ranges: [range('127.0.1.16', 28)], on_match: to('b') },
    ]
    const custom_match = {
      name: 'ip',
      typed_config: { '@type': 'type.googleapis.com/xds.type.matcher.v3.IPMatcher', range_matchers },
    }
    t.same('ranges', await routed(t, { matcher_tree: { input: source, custom_match } }))
    const is = (value_match, from = source) => ({ single_predicate: { input: from, value_match } })
    const matchers = [
      {
        predicate: { and_matcher: { predicate: [is({ suffix: '.1' }), { not_matcher: is({ prefix: '127.0.1' }) }] } },
        on_match: to('a'),
      },
      {
        predicate: {
          or_matcher: { predicate: [is({ exact: '0' }, input('DestinationPort')), is({ contains: '19' })] },
        },
        on_match: { matcher: { on_no_match: to('b') } },
      },
      { predicate: is({ exact: '127.0.0.1' }, input('DestinationIP')), on_match: to('c') },
    ]
    t.same('a list', await routed(t, { matcher_list: { matchers } }))
  },

  async 'datagram sizes'(t) {
    const host = await t.udpServer((message) => (message.length < 10 ? noise(Number(message)) : 'got it'))
    const usual = await proxy(t, host)
    const client = t.udpClient(usual.port)
    t.same('from a client', [(await client.ask(noise(1500)))?.length, (await client.ask(noise(1501), 200))?.length])
    t.same(
      'is counted',
      Object.values(await usual.stats(`listener.127.0.0.1_${usual.port}.udp.`, 'downstream_rx_datagram_dropped')),
    )
    const size = { max_rx_datagram_size: 9000, prefer_gro: false }
    const listener = {
      udp_listener_config: { downstream_socket_config: size },
      listener_filters: [udpProxy('pool', { upstream_socket_config: size })],
    }
    const jumbo = await t.gateway(listener, { protocol: 'UDP', clusters: [cluster('pool', host)] })
    const other = t.udpClient(jumbo.port)
    t.same('raised', [
      (await other.ask(noise(9000)))?.length,
      (await other.ask('9000'))?.length,
      (await other.ask('9001', 200))?.length,
    ])
    t.same('a dropped reply', await jumbo.stats('cluster.pool.udp.', 'sess_rx_datagrams_dropped'))
    t.same('a large reply, by default', [(await client.ask('1500'))?.length, (await client.ask('4000', 200))?.length])
  },

  async 'hashing and logs'(t) {
    const line = ['bytes_received', 'bytes_sent', 'cluster_name', 'datagrams_received', 'datagrams_sent'].map(
      (key) => `%DYNAMIC_METADATA(udp.proxy.session:${key})%`,
    )
    const access_log = [fileLog(t.logFile, textFormat(`${line.join(' ')} %BYTES_RECEIVED% %BYTES_SENT%\n`))]
    const gateway = await proxy(
      t,
      await pair(t),
      { hash_policies: [{ source_ip: true }], idle_timeout: '0.2s', access_log },
      { lb_policy: 'RING_HASH' },
    )
    t.same('one address keeps its host', await spread(8, () => t.udpClient(gateway.port).ask('abc')))
    t.same('a session is logged', await gateway.nextLogLine())
  },
}
