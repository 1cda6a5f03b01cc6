import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cluster, dnsFilter, socket, typed } from '../kit/config.ts'
import { dnsQuery, dnsReply, resolver } from '../kit/sockets.ts'

const domain = (name, addresses, extra) => ({ name, endpoint: { address_list: { address: addresses } }, ...extra })
const table = {
  virtual_domains: [
    domain('www.one.test', ['192.0.2.1', '192.0.2.2']),
    domain('six.one.test', ['2001:db8::7']),
    domain('short.one.test', ['192.0.2.3'], { answer_ttl: '60s' }),
    domain('*.wild.test', ['192.0.2.4']),
    domain(
      'many.one.test',
      Array.from({ length: 12 }, (_, i) => `192.0.2.${100 + i}`),
    ),
    { name: 'pool.one.test', endpoint: { cluster_name: 'pool' } },
    {
      name: 'one.test',
      endpoint: {
        service_list: {
          services: [
            {
              service_name: 'sip',
              protocol: { name: 'tcp' },
              ttl: '100s',
              targets: [{ host_name: 'www.one.test', priority: 1, weight: 1, port: 5060 }],
            },
          ],
        },
      },
    },
  ],
}

async function server(t, fields) {
  const gateway = await t.gateway(
    { listener_filters: [dnsFilter(fields)] },
    { protocol: 'UDP', clusters: [cluster('pool', { port: 80 })] },
  )
  const client = t.udpClient(gateway.port)
  return { ...gateway, client, ask: async (...query) => dnsReply(await client.ask(dnsQuery(...query), 4000)) }
}

export default {
  async 'the table'(t) {
    const dns = await server(t, { server_config: { inline_dns_table: table } })
    const questions = [
      ['www.one.test', 'A'],
      ['six.one.test', 'AAAA'],
      ['short.one.test', 'A'],
      ['a.wild.test', 'A'],
      ['pool.one.test', 'A'],
      ['pool', 'A'],
      ['_sip._tcp.one.test', 'SRV'],
      ['unknown.one.test', 'A'],
      ['unknown.test', 'A'],
    ]
    for (const question of questions) t.same(question.join(' '), await dns.ask(...question))
    t.same(
      'stats',
      await dns.stats(
        'dns_filter.in.',
        'downstream_rx_queries',
        'downstream_tx_responses',
        'a_record_queries',
        'aaaa_record_queries',
        'srv_record_queries',
      ),
    )
    t.same('EDNS with a cookie', await dns.ask('www.one.test', 'A', { edns: 1232 }))
    await dns.client.ask(Buffer.from('not dns'), 100)
    t.same('still serving after junk', (await dns.ask('www.one.test', 'A')).rcode)
  },

  async 'where Envoy falls short'(t) {
    const dns = await server(t, { server_config: { inline_dns_table: table } })
    const outcome = ({ rcode, question, answers }) => [rcode, question, answers?.length]
    t.better('AAAA of a name with only A', outcome(await dns.ask('www.one.test', 'AAAA')), [
      'NOERROR',
      'www.one.test',
      0,
    ])
    t.better('letter case', outcome(await dns.ask('WwW.One.TEST', 'A')), ['NOERROR', 'WwW.One.TEST', 2])
    t.better('every address', outcome(await dns.ask('many.one.test', 'A')), ['NOERROR', 'many.one.test', 12])
  },

  async 'a table in a file'(t) {
    for (const [name, text] of [
      ['table.json', JSON.stringify(table)],
      [
        'table.yaml',
        'virtual_domains:\n- name: www.one.test\n  endpoint:\n    address_list:\n      address: [192.0.2.9]\n',
      ],
    ]) {
      writeFileSync(join(t.folder, name), text)
      const dns = await server(t, { server_config: { external_dns_table: { filename: join(t.folder, name) } } })
      t.same(name, await dns.ask('www.one.test', 'A'))
    }
  },

  async forwarding(t) {
    const upstream = await t.udpServer(resolver({ 'far.example': '198.51.100.1', 'www.one.test': '198.51.100.2' }, 120))
    const resolvers = { resolvers: [socket(upstream.port)], dns_resolver_options: { no_default_search_domain: true } }
    const dns = await server(t, {
      server_config: { inline_dns_table: table },
      client_config: {
        resolver_timeout: '1s',
        max_pending_lookups: 10,
        typed_dns_resolver_config: {
          name: 'envoy.network.dns_resolver.cares',
          typed_config: typed('extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig', resolvers),
        },
      },
    })
    t.same('forwarded', (await dns.ask('far.example', 'A')).answers)
    t.same('the table comes first', (await dns.ask('www.one.test', 'A')).answers)
    t.same('unknown', (await dns.ask('none.example', 'A')).rcode)
    t.better('a silent resolver', (await dns.ask('silent.example', 'A')).rcode, 'SERVFAIL')
  },

  async 'more of the table'(t) {
    const services = [
      { service_name: '_web', protocol: { name: '_udp' }, ttl: '100s', targets: [{ cluster_name: 'pool' }] },
    ]
    const virtual_domains = [
      ...table.virtual_domains,
      domain('www.one.test', ['192.0.2.9']),
      domain('*.deep.wild.test', ['192.0.2.5']),
      { name: 'one.test', endpoint: { service_list: { services } } },
    ]
    const dns = await server(t, { server_config: { inline_dns_table: { virtual_domains } } })
    for (const question of [
      ['www.one.test', 'A'],
      ['a.b.wild.test', 'A'],
      ['a.deep.wild.test', 'A'],
      ['_web._udp.one.test', 'SRV'],
      ['www.one.test', 'TXT'],
      ['pool.one.test', 'A'],
    ])
      t.same(question.join(' '), await dns.ask(...question))
    t.same(
      'stats',
      await dns.stats(
        'dns_filter.in.',
        'local_a_record_answers',
        'cluster_srv_record_answers',
        'unsupported_queries',
        'unanswered_queries',
      ),
    )
    t.better('a name with only names under it', (await dns.ask('wild.test', 'A')).rcode, 'NOERROR')
  },
}
