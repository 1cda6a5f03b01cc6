import type { Answer } from 'dns-packet'
import ipaddr from 'ipaddr.js'
import { codecs, FLAGS, RCODES, TYPES } from './codec.ts'
import type { Reply } from './message.ts'

export interface Address {
  address: string
  /** In seconds. */
  ttl: number
}

/** A pointer to the name in the question. */
const QUESTION_NAME = Uint8Array.of(0xc0, 12)

export const typeOfAddress = ({ address }: Address): number => (address.includes(':') ? TYPES.AAAA : TYPES.A)

export function addressRecord(name: string, { address, ttl }: Address): Answer {
  const parsed = ipaddr.parse(address)
  return parsed instanceof ipaddr.IPv6
    ? { name, type: 'AAAA', ttl, data: new ipaddr.IPv6(parsed.parts).toNormalizedString() }
    : { name, type: 'A', ttl, data: address }
}

/** A reply with authority. The answers take the question's name, whatever their own. */
export function ownReply(answers: Answer[], additionals: Answer[] = []): Reply {
  const encoded = answers.flatMap((each) => [QUESTION_NAME, codecs.answer.encode({ ...each, name: '.' }).subarray(1)])
  const essential = Buffer.concat(encoded)
  return {
    rcode: RCODES.NOERROR,
    flags: FLAGS.AA,
    counts: [answers.length, 0, additionals.length],
    records: Buffer.concat([essential, ...additionals.map((each) => codecs.answer.encode(each))]),
    essential: essential.length,
    ttl: answers.reduce((least, each) => Math.min(least, (each as { ttl: number }).ttl), answers.length && Infinity),
  }
}
