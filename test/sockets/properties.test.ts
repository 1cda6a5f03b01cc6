// Damaged packets neither crash nor hang what reads them.
import { once } from 'node:events'
import { Duplex, PassThrough } from 'node:stream'
import tls from 'node:tls'
import dns from 'dns-packet'
import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { Gateway } from '../../src/gateway/gateway.ts'
import { loadConfig } from '../../src/gateway/load.ts'
import { canInspect, inspect } from '../../src/platform/node/listener/tls-inspector.ts'
import { createNodePlatform } from '../../src/platform/node/platform.ts'
import { dnsQuery } from '../parity/kit/sockets.ts'

const RUNS = { seed: 10, numRuns: 3000 }

const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 12, 0xc0, 0xff))
const damage = fc.tuple(fc.array(fc.tuple(fc.nat(), byte), { maxLength: 4 }), fc.option(fc.nat(), { freq: 2 }))

function damaged(packet, [changes, cut]) {
  const copy = Buffer.from(packet)
  for (const [where, value] of changes) copy[where % copy.length] = value
  return cut === null ? copy : copy.subarray(0, cut % copy.length)
}

function serverAsking(replyTo) {
  const config = {
    dns: { port: 0, records: { 'www.one.test': '192.0.2.1', '*.one.test': '::1' }, forward: '127.0.0.1:9' },
  }
  const ask = async (_, query, accepts) => {
    const reply = replyTo(query)
    if (typeof accepts === 'function' && !accepts(reply)) throw new Error('passed over')
    return reply
  }
  const platform = { ...createNodePlatform('off'), nameServers: { askByUdp: ask, askByTcp: ask } }
  return new Gateway(loadConfig(config, { target: 'node' }), platform).listeners[0].dns
}

test('a damaged query gets silence, or a reply with its id that fits a datagram', () => {
  const server = serverAsking(() => Buffer.alloc(0))
  const queries = fc.constantFrom(dnsQuery('www.one.test', 'A'), dnsQuery('a.b.one.test', 'AAAA', { edns: 1232 }))
  return fc.assert(
    fc.asyncProperty(queries, damage, async (query, how) => {
      const packet = damaged(query, how)
      const reply = (await server.answer(packet, '127.0.0.1', true))?.packet
      expect(reply === undefined).toBe(packet.length < 12 || packet[2] >= 128)
      if (reply) expect(dns.decode(reply)).toMatchObject({ id: packet.readUInt16BE(), type: 'response' })
      if (reply) expect(reply.length).toBeLessThanOrEqual(512)
    }),
    RUNS,
  )
})

test("a resolver's damaged reply is passed on whole or is a SERVFAIL, and a public client is refused", async () => {
  let how = [[], null]
  let count = 0
  const server = serverAsking((query) => {
    const { id, questions } = dns.decode(query)
    const answers = [
      { name: questions[0].name, type: 'CNAME', ttl: 5, data: 'b.example' },
      { name: 'b.example', type: 'A', ttl: 5, data: '192.0.2.1' },
    ]
    return damaged(
      dns.encode({ type: 'response', id, questions, answers, additionals: [{ type: 'OPT', name: '.' }] }),
      how,
    )
  })
  await fc.assert(
    fc.asyncProperty(damage, async (drawn) => {
      how = drawn
      const query = dnsQuery(`n${count++}.example`, 'A')
      const { packet } = await server.answer(query, '10.0.0.1', true)
      expect([0, 2, 3]).toContain(packet[3] & 15)
      expect(packet.subarray(12, query.length)).toEqual(query.subarray(12))
    }),
    RUNS,
  )
  expect(dns.decode(server.answer(dnsQuery('a.example', 'A'), '198.51.100.7', true).packet).rcode).toBe('REFUSED')
})

test('the inspector comes to a verdict on any damaged ClientHello', async () => {
  const sent = new PassThrough()
  const client = tls.connect({
    socket: Duplex.from({ readable: new PassThrough(), writable: sent }),
    servername: 'a.test',
    ALPNProtocols: ['h2'],
  })
  const [hello] = await once(sent, 'data')
  client.on('error', () => {}).destroy()
  expect(await inspect(hello)).toEqual({ tls: true, serverName: 'a.test', alpn: ['h2'] })
  await fc.assert(
    fc.asyncProperty(damage, fc.boolean(), async ([changes, cut], isEarly) => {
      const bytes = damaged(hello, [changes.map(([where, value]) => [isEarly ? where % 200 : where, value]), cut])
      const { tls: isTls, serverName = '', alpn = [] } = await inspect(bytes)
      expect([typeof serverName, Array.isArray(alpn), !isTls || canInspect(bytes)]).toEqual(['string', true, true])
    }),
    { ...RUNS, numRuns: 1500 },
  )
})
