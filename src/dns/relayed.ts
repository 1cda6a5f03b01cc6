// A resolver's reply is passed on as its bytes, so every record type and compressed name survives. That works because
// the client's question is as long as the one that was sent.
import { FLAGS, HEADER_BYTES, lowerCased, OPT, placesOf, RCODES, TYPES } from './codec.ts'
import type { Query, Reply } from './message.ts'

const LONGEST_TTL = 86_400
const LONGEST_NEGATIVE_TTL = 3600

export interface Relayed {
  reply: Reply
  /** Where each record's TTL is in `reply.records`. */
  ttlOffsets: number[]
  receivedAt: number
}

/** The client's question and its DNSSEC bits, and nothing else of the client's. */
export function upstreamQuery({ packet, end, flags, edns }: Query): Buffer {
  const query = Buffer.concat([packet.subarray(0, end), edns?.wantsDnssec ? OPT.dnssec : OPT.plain])
  query.writeUInt16BE(FLAGS.RD | (flags & FLAGS.CD), 2)
  query.writeUInt16BE(1, 10)
  for (let i = HEADER_BYTES; i < end - 4; i++) query[i] = lowerCased(query[i] as number)
  return query
}

/** Whether `reply` has the id and the question of `query` (RFC 5452 §9.1). An error may leave the question out. */
export function answers(reply: Buffer, query: Buffer, end: number): boolean {
  const flags = reply.readUInt16BE(2)
  if (reply.readUInt16BE(0) !== query.readUInt16BE(0) || !(flags & FLAGS.QR)) return false
  if (reply.readUInt16BE(4) !== 1) return !isUsable(flags)
  for (let i = HEADER_BYTES; i < end; i++)
    if ((i < end - 4 ? lowerCased(reply[i] ?? -1) : reply[i]) !== query[i]) return false
  return true
}

const isUsable = (flags: number): boolean => [RCODES.NOERROR, RCODES.NXDOMAIN].includes(flags & FLAGS.RCODE)

/** Undefined if the resolver failed or refused. Throws if the reply is malformed. */
export function relayedReply(packet: Buffer, end: number, now: number): Relayed | undefined {
  const flags = packet.readUInt16BE(2)
  if (!isUsable(flags)) return undefined
  const [answerCount, authorityCount] = [packet.readUInt16BE(6), packet.readUInt16BE(8)]
  const needed = answerCount + authorityCount
  const all = placesOf(packet, end, needed + packet.readUInt16BE(10))
  // The OPT record is the resolver's own. What follows it cannot move up, because names may point into it.
  const option = all.findIndex(({ type }, i) => i >= needed && type === TYPES.OPT)
  const places = option < 0 ? all : all.slice(0, option)
  const soa = places.slice(answerCount, needed).find(({ type }) => type === TYPES.SOA)
  const isNegative = answerCount === 0 || (flags & FLAGS.RCODE) === RCODES.NXDOMAIN
  // RFC 2308 §5: a negative answer is kept for the SOA's minimum, and without an SOA not at all.
  const negativeTtl = soa ? Math.min(packet.readUInt32BE(soa.end - 4), LONGEST_NEGATIVE_TTL) : 0
  const ttls = places.map(({ fields }) => packet.readUInt32BE(fields + 4)).map((ttl) => (ttl < 2 ** 31 ? ttl : 0))
  const reply: Reply = {
    rcode: flags & FLAGS.RCODE,
    flags: flags & FLAGS.AD,
    counts: [answerCount, authorityCount, places.length - needed],
    records: new Uint8Array(packet.subarray(end, places.at(-1)?.end ?? end)),
    essential: (places[needed - 1]?.end ?? end) - end,
    ttl: Math.min(isNegative || soa ? negativeTtl : LONGEST_TTL, ...ttls),
  }
  return { reply, ttlOffsets: places.map(({ fields }) => fields + 4 - end), receivedAt: now }
}

/** The reply with its TTLs counted down, or undefined when it has expired. */
export function aged({ reply, ttlOffsets, receivedAt }: Relayed, now: number): Reply | undefined {
  const age = Math.floor((now - receivedAt) / 1000)
  if (age >= reply.ttl) return undefined
  const records = Buffer.from(reply.records)
  for (const offset of ttlOffsets) records.writeUInt32BE(records.readUInt32BE(offset) - age, offset)
  return { ...reply, records, ttl: reply.ttl - age }
}
