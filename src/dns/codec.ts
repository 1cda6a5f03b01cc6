// dns-packet's codecs for the parts of a message, which its published types leave out.
import dnsPacket, { type Answer } from 'dns-packet'

interface Codec<Value> {
  encode(value: Value): Buffer
  /** Throws if the packet ends early. Sets its own `bytes` to how many it read. */
  decode: ((packet: Buffer, offset: number) => Value) & { bytes: number }
}

export const codecs = dnsPacket as unknown as { name: Codec<string>; answer: Codec<Answer> }

export const HEADER_BYTES = 12
export const TYPES = { A: 1, SOA: 6, AAAA: 28, SRV: 33, OPT: 41, IXFR: 251, AXFR: 252, ANY: 255 }
export const RCODES = { NOERROR: 0, FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5, BADVERS: 16 }
export const FLAGS = {
  QR: 0x8000,
  OPCODE: 0x7800,
  AA: 0x400,
  TC: 0x200,
  RD: 0x100,
  RA: 0x80,
  AD: 0x20,
  CD: 0x10,
  RCODE: 0xf,
}
/** What fits in one IPv6 packet on any path, as the DNS flag day of 2020 advises. */
export const EDNS_BYTES = 1232

const optRecord = (flags: number, extendedRcode = 0): Buffer =>
  codecs.answer.encode({ type: 'OPT', name: '.', udpPayloadSize: EDNS_BYTES, flags, extendedRcode } as Answer)

export const OPT = { plain: optRecord(0), dnssec: optRecord(0x8000), badVersion: optRecord(0, 1) }

export const lowerCased = (byte: number): number => (byte >= 65 && byte <= 90 ? byte + 32 : byte)

export interface RecordPlace {
  type: number
  start: number
  /** Where the type is. The class, the TTL and the data's length follow it. */
  fields: number
  end: number
}

/** Finds `count` records without decoding their data, so that any type can pass. Throws if they are not all there. */
export function placesOf(packet: Buffer, offset: number, count: number): RecordPlace[] {
  const places: RecordPlace[] = []
  for (let start = offset; places.length < count; ) {
    codecs.name.decode(packet, start)
    const fields = start + codecs.name.decode.bytes
    const end = fields + 10 + packet.readUInt16BE(fields + 8)
    if (end > packet.length) throw new Error('a record is cut short')
    places.push({ type: packet.readUInt16BE(fields), start, fields, end })
    start = end
  }
  return places
}
