// A query off the wire, and a reply to it. The question goes back byte for byte, and answers point at it.
import { EDNS_BYTES, FLAGS, HEADER_BYTES, lowerCased, OPT, placesOf, RCODES, TYPES } from './codec.ts'

export interface Query {
  packet: Buffer
  flags: number
  /** Where the question ends. */
  end: number
  /** In lower case. */
  name: string
  type: number
  isInternet: boolean
  edns: { size: number; version: number; wantsDnssec: boolean } | undefined
}

/** A reply without its header and question. */
export interface Reply {
  rcode: number
  /** `AA` and `AD`. */
  flags: number
  /** How many answers, authority records and additional records there are. */
  counts: readonly [number, number, number]
  records: Uint8Array
  /** Where the additional records start. They go first when room is short. */
  essential: number
  /** The least TTL, in seconds. */
  ttl: number
}

export type Fault =
  'query_buffer_underflow' | 'query_parsing_failure' | 'queries_with_ans_or_authority_rrs' | 'record_name_overflow'

const MAX_ADDITIONAL_RECORDS = 4
const CLASS_INTERNET = 1
const DOT = 46
/** Stands for a dot inside a label, which no name in a table has. */
const INNER_DOT = 0
const PLAIN_UDP_BYTES = 512
export const MAX_MESSAGE_BYTES = 65_535

export const emptyReply = (rcode: number, flags = 0): Reply => ({
  rcode,
  flags,
  counts: [0, 0, 0],
  records: new Uint8Array(),
  essential: 0,
  ttl: 0,
})

/** Whether it may be answered at all. Answering a response would let two servers be set talking for good. */
export const isQuery = (packet: Buffer): boolean =>
  packet.length >= HEADER_BYTES && (packet.readUInt16BE(2) & FLAGS.QR) === 0

export function readQuery(packet: Buffer): Query | Fault {
  const additionals = packet.readUInt16BE(10)
  if (packet.readUInt16BE(4) !== 1 || additionals > MAX_ADDITIONAL_RECORDS) return 'query_parsing_failure'
  if (packet.readUInt32BE(6) !== 0) return 'queries_with_ans_or_authority_rrs'
  // The first name has nothing before it to point at.
  let root = HEADER_BYTES
  for (let length = packet[root]; length; length = packet[root]) {
    if (length > 63) return 'query_parsing_failure'
    root += length + 1
  }
  const end = root + 5
  if (end > packet.length) return 'query_buffer_underflow'
  if (root - HEADER_BYTES > 254) return 'record_name_overflow'
  try {
    return {
      packet,
      flags: packet.readUInt16BE(2),
      end,
      name: nameIn(packet, root),
      type: packet.readUInt16BE(end - 4),
      isInternet: packet.readUInt16BE(end - 2) === CLASS_INTERNET,
      edns: additionals === 0 ? undefined : readEdns(packet, end, additionals),
    }
  } catch {
    return 'query_parsing_failure'
  }
}

const letters: number[] = []

/** The question's name, which ends at `root`. dns-packet's decoder would be a tenth of a query's cost. */
function nameIn(packet: Buffer, root: number): string {
  letters.length = Math.max(0, root - HEADER_BYTES - 1)
  for (let at = HEADER_BYTES, nextLabel = at; at < root; at++) {
    const byte = packet[at] as number
    const isLength = at === nextLabel
    if (isLength) nextLabel += byte + 1
    if (at > HEADER_BYTES) letters[at - HEADER_BYTES - 1] = isLength ? DOT : byte === DOT ? INNER_DOT : lowerCased(byte)
  }
  return String.fromCharCode(...letters)
}

function readEdns(packet: Buffer, offset: number, count: number): Query['edns'] {
  const [option, second] = placesOf(packet, offset, count).filter(({ type }) => type === TYPES.OPT)
  if (!option) return undefined
  if (second || packet[option.start] !== 0) throw new Error('RFC 6891 §6.1.1 allows one OPT record, at the root')
  const { fields } = option
  return {
    size: packet.readUInt16BE(fields + 2),
    version: packet.readUInt8(fields + 5),
    wantsDnssec: packet.readUInt8(fields + 6) >= 0x80,
  }
}

/** A header alone, for a packet whose question cannot be trusted. */
export function bareReply(packet: Buffer, rcode: number): Buffer {
  const reply = Buffer.alloc(HEADER_BYTES)
  packet.copy(reply, 0, 0, 2)
  reply.writeUInt16BE(FLAGS.QR | (packet.readUInt16BE(2) & (FLAGS.OPCODE | FLAGS.RD)) | rcode, 2)
  return reply
}

/** `ownFlags` says whether this client may have recursion. */
export function writeReply(query: Query, reply: Reply, ownFlags: number, isDatagram: boolean): Buffer {
  const { packet, end, edns } = query
  const { rcode, counts, records, essential } = reply
  const option = edns && (rcode === RCODES.BADVERS ? OPT.badVersion : edns.wantsDnssec ? OPT.dnssec : OPT.plain)
  const limit = isDatagram ? Math.min(Math.max(edns?.size ?? 0, PLAIN_UDP_BYTES), EDNS_BYTES) : MAX_MESSAGE_BYTES
  const room = limit - end - (option?.length ?? 0)
  const isWhole = records.length <= room
  const isTruncated = essential > room
  const length = isWhole ? records.length : isTruncated ? 0 : essential

  const out = Buffer.allocUnsafe(end + length + (option?.length ?? 0))
  // For so few bytes, a loop costs less than `copy`.
  for (let i = 0; i < end; i++) out[i] = packet[i] as number
  const echoed = query.flags & (FLAGS.RD | FLAGS.CD)
  out.writeUInt16BE(
    FLAGS.QR | echoed | ownFlags | reply.flags | (isTruncated ? FLAGS.TC : 0) | (rcode & FLAGS.RCODE),
    2,
  )
  out.writeUInt16BE(isTruncated ? 0 : counts[0], 6)
  out.writeUInt16BE(isTruncated ? 0 : counts[1], 8)
  out.writeUInt16BE((isWhole ? counts[2] : 0) + (option ? 1 : 0), 10)
  out.set(isWhole ? records : records.subarray(0, length), end)
  if (option) out.set(option, end + length)
  return out
}
