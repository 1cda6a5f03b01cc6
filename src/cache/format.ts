// An entry as bytes, on disk, in Redis and at the edge: a preamble, the head as JSON, and the body.
// The preamble is big-endian: "PSTN", the version (4 bytes), the head's length (4) and CRC-32 (4), and the body's
// length (8) and CRC-32 (4).
import { LRUCache } from 'lru-cache'
import type { Platform } from '../platform/platform.ts'
import { DamagedEntry, type Head, WholeEntry } from './store.ts'

const MAGIC = 0x5053544e
const VERSION = 1
export const PREAMBLE_BYTES = 28

/** More than the largest head that the connection manager's limits let through. */
const MAX_HEAD_BYTES = 64 * 1024 * 1024

type Digests = Pick<Platform, 'crc32'>

export interface Layout {
  headChecksum: number
  bodyStart: number
  bodyLength: number
  bodyChecksum: number
}

const encoder = new TextEncoder()
const decoder = new TextDecoder()
const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length)

/** All that comes before the body. Its own length does not depend on the body's. */
export function encodeFront(head: Head, bodyLength: number, bodyChecksum: number, { crc32 }: Digests): Uint8Array {
  const json = encoder.encode(JSON.stringify(head))
  const front = new Uint8Array(PREAMBLE_BYTES + json.length)
  const view = viewOf(front)
  view.setUint32(0, MAGIC)
  view.setUint32(4, VERSION)
  view.setUint32(8, json.length)
  view.setUint32(12, crc32(json))
  view.setBigUint64(16, BigInt(bodyLength))
  view.setUint32(24, bodyChecksum)
  front.set(json, PREAMBLE_BYTES)
  return front
}

export function encodeEntry(head: Head, body: Uint8Array, digests: Digests): Uint8Array<ArrayBuffer> {
  const front = encodeFront(head, body.length, digests.crc32(body), digests)
  const whole = new Uint8Array(front.length + body.length)
  whole.set(front)
  whole.set(body, front.length)
  return whole
}

export function readLayout(bytes: Uint8Array): Layout {
  const view = viewOf(bytes)
  if (bytes.length < PREAMBLE_BYTES || view.getUint32(0) !== MAGIC) throw new DamagedEntry('it is not an entry')
  if (view.getUint32(4) !== VERSION) throw new DamagedEntry(`its format has the unknown version ${view.getUint32(4)}`)
  if (view.getUint32(8) > MAX_HEAD_BYTES) throw new DamagedEntry('its head is too long')
  return {
    headChecksum: view.getUint32(12),
    bodyStart: PREAMBLE_BYTES + view.getUint32(8),
    bodyLength: Number(view.getBigUint64(16)),
    bodyChecksum: view.getUint32(24),
  }
}

/** A head that is read again is the same object, so that what filters have worked out about it need not be again. */
const recentHeads = new LRUCache<number, { json: string; head: Head }>({
  max: 1000,
  maxSize: 2 * 1024 * 1024,
  sizeCalculation: ({ json }) => json.length,
})

function parseHead(bytes: Uint8Array, { headChecksum }: Layout): Head {
  const json = decoder.decode(bytes)
  const known = recentHeads.get(headChecksum)
  if (known?.json === json) return known.head
  const head: Head = JSON.parse(json)
  recentHeads.set(headChecksum, { json, head })
  return head
}

/** `bytes` start at the preamble. With `key`, it must be that key's entry. */
export function readHead(bytes: Uint8Array, layout: Layout, { crc32 }: Digests, key?: string): Head {
  const json = bytes.subarray(PREAMBLE_BYTES, layout.bodyStart)
  if (json.length === 0 || crc32(json) !== layout.headChecksum) throw new DamagedEntry('its head has changed')
  const head = parseHead(json, layout)
  if (key !== undefined && head.key !== key) throw new DamagedEntry('it belongs to another key')
  return head
}

export function checkBody(layout: Layout, length: number, checksum = layout.bodyChecksum): void {
  if (length !== layout.bodyLength) throw new DamagedEntry('its length has changed')
  if (checksum !== layout.bodyChecksum) throw new DamagedEntry('its body has changed')
}

export function decodeEntry(bytes: Uint8Array, key: string, digests: Digests): WholeEntry {
  const layout = readLayout(bytes)
  const body = bytes.subarray(layout.bodyStart)
  checkBody(layout, body.length, digests.crc32(body))
  return new WholeEntry(readHead(bytes, layout, digests, key), body)
}
