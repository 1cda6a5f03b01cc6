import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import dns from 'dns-packet'
import { describe, expect, test } from 'vitest'
import { cluster, dnsFilter, LOOPBACK, nameServer, socket } from '../parity/kit/config.ts'
import { header } from '../parity/kit/http.ts'
import { onNode } from '../parity/kit/launchers.ts'
import { eventually } from '../parity/kit/process.ts'
import { converse, dnsQuery, dnsReply, resolver } from '../parity/kit/sockets.ts'
import { folderWith, postern } from '../support/postern.ts'
import { RUNTIMES, scenario } from '../support/runtimes.ts'

const withKit = (name, steps) => test(name, scenario(onNode, steps))
const domain = (name, address) => ({ name, endpoint: { address_list: { address } } })
const addresses = (count) => Array.from({ length: count }, (_, i) => `192.0.2.${i}`)
const inline_dns_table = {
  known_suffixes: [{ suffix: 'One.test' }],
  virtual_domains: [
    domain('www.one.test', addresses(1)),
    domain('big.one.test', addresses(50)),
    domain('huge.one.test', addresses(200)),
  ],
}
const framed = (packet) => Buffer.concat([Buffer.from([packet.length >> 8, packet.length & 255]), packet])

async function server(t, resolvers, forwarding) {
  const client_config = resolvers && { upstream_resolvers: resolvers.map(({ port }) => socket(port)), ...forwarding }
  const gateway = await t.gateway(
    { listener_filters: [dnsFilter({ server_config: { inline_dns_table }, client_config })] },
    { protocol: 'UDP' },
  )
  const raw = (packet, from, timeout = 4000) => t.udpClient(gateway.port, { from }).ask(packet, timeout)
  return { ...gateway, raw, ask: async (...query) => dns.decode(await raw(dnsQuery(...query))) }
}

/** A resolver that notes the names that it is asked, and answers with `fields`. */
async function answering(t, fields) {
  const asked = []
  const replyTo = (packet, isTcp) => {
    const { id, questions } = dns.decode(packet)
    asked.push(questions[0].name)
    return [fields(questions[0], isTcp)].flat().map((each) => dns.encode({ type: 'response', id, questions, ...each }))
  }
  const udp = await t.udpServer((packet) => replyTo(packet, false))
  const tcp = net.createServer((connection) =>
    connection
      .on('error', () => {})
      .on('data', (bytes) => connection.write(framed(replyTo(bytes.subarray(2), true)[0]))),
  )
  await once(tcp.listen(udp.port, LOOPBACK), 'listening')
  t.own({ stop: () => tcp.close() })
  return { port: udp.port, asked }
}

withKit('a reply is cut to what the client takes, and TCP gives all of it', async (t) => {
  const { ask, port } = await server(t)
  const outcome = ({ flag_tc, flag_aa, answers, additionals }) => [flag_tc, flag_aa, answers.length, additionals.length]
  expect(outcome(await ask('big.one.test', 'A'))).toEqual([true, true, 0, 0])
  expect(outcome(await ask('big.one.test', 'A', { edns: 4096 }))).toEqual([false, true, 50, 1])
  expect(outcome(await ask('huge.one.test', 'A', { edns: 4096 }))).toEqual([true, true, 0, 1])
  expect(outcome(dns.streamDecode((await converse(port, framed(dnsQuery('huge.one.test', 'A')))).body))).toEqual([
    false,
    true,
    200,
    0,
  ])
})

withKit('over TCP, a query in pieces and many in a row get the same answer as over UDP', async (t) => {
  const { raw, port } = await server(t)
  const query = framed(dnsQuery('www.one.test', 'A'))
  const expected = framed(await raw(query.subarray(2)))
  const client = net.connect({ port, host: LOOPBACK, noDelay: true })
  for (const part of [query.subarray(0, 1), query.subarray(1, 9), query.subarray(9)])
    client.write(await sleep(30, part))
  expect((await once(client, 'data'))[0]).toEqual(expected)
  const all = await converse(port, Buffer.concat([...Array(500).fill(query), query.subarray(0, 5)]))
  expect([all.timedOut, all.body.equals(Buffer.concat(Array(500).fill(expected)))]).toEqual([false, true])
})

withKit('junk gets FORMERR or silence, and a response is never answered', async (t) => {
  const { raw } = await server(t)
  const query = dnsQuery('www.one.test', 'A')
  const rcodeOf = async (packet) => dnsReply(await raw(packet, undefined, 300)).rcode ?? 'silence'
  const changed = (offset, ...bytes) =>
    Buffer.concat([query.subarray(0, offset), Buffer.from(bytes), query.subarray(offset + bytes.length)])
  const packets = [
    query.subarray(0, 11),
    await raw(query),
    query.subarray(0, 20),
    changed(5, 2),
    changed(12, 0xc0, 12),
    changed(11, 1),
    changed(2, 0x28),
    changed(query.length - 1, 3),
  ]
  expect(await Promise.all(packets.map(rcodeOf))).toEqual([
    'silence',
    'silence',
    'FORMERR',
    'FORMERR',
    'FORMERR',
    'FORMERR',
    'NOTIMP',
    'NOTIMP',
  ])
  const newer = dns.encode({
    questions: [{ name: 'www.one.test', type: 'A' }],
    additionals: [{ type: 'OPT', name: '.', ednsVersion: 1 }],
  })
  expect(dns.decode(await raw(newer)).additionals).toMatchObject([{ extendedRcode: 1, ednsVersion: 0 }])
})

withKit('a known suffix is never forwarded, and ends at a dot', async (t) => {
  const upstream = await answering(t, () => ({ flags: 3 }))
  const { ask } = await server(t, [upstream])
  expect(await ask('none.one.test', 'A')).toMatchObject({ rcode: 'NXDOMAIN', flag_aa: true })
  expect(await ask('none.test', 'A')).toMatchObject({ rcode: 'NXDOMAIN', flag_aa: false, flag_ra: true })
  expect(await ask('far.example', 'MX')).toMatchObject({ rcode: 'NOTIMP' })
  expect(upstream.asked).toEqual(['none.test'])
})

withKit('answers are kept for their TTL, which counts down, and equal queries make one lookup', async (t) => {
  const soa = { name: 'example', type: 'SOA', ttl: 900, data: { mname: 'a', rname: 'b', minimum: 60 } }
  const upstream = await answering(t, ({ name, type }) =>
    name.startsWith('none')
      ? { flags: 3, authorities: name === 'none.example' ? [soa] : [] }
      : { answers: [{ name, type, ttl: 2, data: { exchange: 'mail.example' } }] },
  )
  const { ask } = await server(t, [upstream], { postern: { forward_other_types: true } })
  const [first, second] = await Promise.all([ask('far.example', 'MX'), ask('FAR.example', 'MX')])
  expect([first.answers[0].data.exchange, second.questions[0].name]).toEqual(['mail.example', 'FAR.example'])
  for (const name of ['none.example', 'none.example', 'none.other', 'none.other']) await ask(name, 'A')
  expect(await ask('www.one.test', 'MX')).toMatchObject({ rcode: 'NOERROR', answers: [] })
  expect(upstream.asked).toEqual(['far.example', 'none.example', 'none.other', 'none.other'])
  await eventually(async () => (await ask('far.example', 'MX')).answers[0].ttl === 1)
  await eventually(async () => (await ask('far.example', 'MX')) && upstream.asked.length === 5)
})

withKit('a resolver that is down, silent or failing gives way to the next', async (t) => {
  const [silent, failing] = [await t.udpServer(() => {}), await answering(t, () => ({ flags: 2 }))]
  const good = await t.udpServer(resolver({ 'a.example': '198.51.100.1', 'b.example': '198.51.100.2' }))
  const { ask } = await server(t, [await t.deadHost(), silent, failing, good], { resolution_timeout: '2s' })
  expect([(await ask('a.example', 'A')).answers[0].data, (await ask('b.example', 'A')).answers[0].data]).toEqual([
    '198.51.100.1',
    '198.51.100.2',
  ])
  expect(failing.asked).toEqual(['a.example'])
})

withKit('a reply with another id or question is passed over, and a truncated one is asked for by TCP', async (t) => {
  const record = (name, data) => ({ answers: [{ name, type: 'A', data }] })
  const upstream = await answering(t, ({ name }, isTcp) =>
    isTcp
      ? record(name, '198.51.100.1')
      : [
          { questions: [{ name: 'far.exampl3', type: 'A' }], ...record(name, '203.0.113.1') },
          { type: 'query', ...record(name, '203.0.113.2') },
          { flags: dns.TRUNCATED_RESPONSE },
        ],
  )
  expect((await (await server(t, [upstream])).ask('far.example', 'A')).answers).toMatchObject([
    { data: '198.51.100.1' },
  ])
})

withKit('lookups are bounded, and only allowed clients get them', async (t) => {
  const forwarding = { max_pending_lookups: 2, resolver_timeout: '20s', postern: { allowed_sources: ['127.0.0.1'] } }
  const gateway = await server(t, [await t.udpServer(() => {})], forwarding)
  for (const name of ['a.example', 'b.example']) t.udpClient(gateway.port).send(dnsQuery(name, 'A'))
  await gateway.statReaches('dns_filter.in.external_a_record_queries', 2)
  expect((await gateway.ask('c.example', 'A')).rcode).toBe('SERVFAIL')
  const asStranger = async (name) => dnsReply(await gateway.raw(dnsQuery(name, 'A'), '127.0.1.1')).rcode
  expect([await asStranger('c.example'), await asStranger('www.one.test')]).toEqual(['REFUSED', 'NOERROR'])
})

withKit("a name follows its cluster's address", async (t) => {
  const zone = { 'host.test': '127.0.0.1' }
  const moving = cluster(
    'pool',
    { address: 'host.test', port: 80 },
    { type: 'LOGICAL_DNS', dns_refresh_rate: '0.05s', ...nameServer(await t.udpServer(resolver(zone))) },
  )
  const { port } = await t.gateway({ listener_filters: [dnsFilter()] }, { protocol: 'UDP', clusters: [moving] })
  const client = t.udpClient(port)
  const address = async () => dnsReply(await client.ask(dnsQuery('pool', 'A'))).answers[0]
  expect(await address()).toBe('A 127.0.0.1')
  zone['host.test'] = '127.0.0.2'
  await eventually(async () => (await address()) === 'A 127.0.0.2')
})

describe.for(RUNTIMES)('%s', ([, launcher]) => {
  test(
    'DNS over HTTPS',
    scenario(launcher, async (t) => {
      const filename = join(t.folder, 'table.json')
      writeFileSync(filename, JSON.stringify(inline_dns_table))
      const typed_config = {
        '@type': 'type.googleapis.com/postern.filters.http.dns_over_https.v1.DnsOverHttps',
        server_config: { external_dns_table: { filename } },
      }
      const { send } = await t.http({ filters: [{ name: 'doh', typed_config }] })
      const query = dnsQuery('huge.one.test', 'A')
      const type = { 'content-type': 'application/dns-message' }
      for (const reply of [
        await send(`GET /dns-query?dns=${query.toString('base64url')}`),
        await send('POST /dns-query', type, query),
      ])
        expect([
          header(reply, 'content-type'),
          header(reply, 'cache-control'),
          dns.decode(reply.body).answers.length,
        ]).toEqual([type['content-type'], 'max-age=300', 200])
      const others = [
        ['GET /dns-query'],
        ['GET /dns-query?dns=AA'],
        ['PUT /dns-query'],
        ['POST /dns-query', {}, query],
        ['POST /dns-query', type, Buffer.alloc(70_000)],
        ['GET /other'],
      ]
      expect(await Promise.all(others.map(async (request) => (await send(...request)).status))).toEqual([
        400, 400, 405, 415, 413, 200,
      ])
    }),
  )
})

test("a table's errors have its file and line, and `build` takes a table in YAML", async () => {
  const config = (table) => JSON.stringify({ dns: { table }, routes: [{ path: '/dns-query', dns: true }] })
  const cwd = folderWith({
    'bad.json': config('bad.yaml'),
    'bad.yaml': 'virtual_domains:\n- name: a.test\n  endpoint: { address_list: { address: [10.0.0.256] } }\n',
    'good.json': config('good.yaml'),
    'good.yaml': 'known_suffixes: [{ suffix: test }]\n',
  })
  expect(await postern(['check', '-c', 'bad.json'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/bad.yaml:3.*expected an IP address/),
  })
  await postern(['build', '-c', 'good.json', '--out', 'worker.js'], { cwd })
  expect(readFileSync(join(cwd, 'worker.js'), 'utf8')).toContain(btoa('{"known_suffixes":[{"suffix":"test"}]}'))
})
