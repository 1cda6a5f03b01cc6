// XXH64, so that a key lands on the host that Envoy would choose. The published packages need WebAssembly or
// Node's Buffer, and this has to load at once on both runtimes.
const PRIME_1 = 0x9e3779b185ebca87n
const PRIME_2 = 0xc2b2ae3d27d4eb4fn
const PRIME_3 = 0x165667b19e3779f9n
const PRIME_4 = 0x85ebca77c2b2ae63n
const PRIME_5 = 0x27d4eb2f165667c5n

const SCRATCH = new DataView(new ArrayBuffer(256))

const wrap = (value: bigint): bigint => BigInt.asUintN(64, value)
export const rotateLeft = (value: bigint, bits: bigint): bigint => wrap(value << bits) | (wrap(value) >> (64n - bits))
const round = (state: bigint, input: bigint): bigint => wrap(rotateLeft(state + input * PRIME_2, 31n) * PRIME_1)

/** `bytes` holds one byte a character. */
export function xxHash64(bytes: string, seed = 0n): bigint {
  const { length } = bytes
  const view = length <= SCRATCH.byteLength ? SCRATCH : new DataView(new ArrayBuffer(length))
  for (let i = 0; i < length; i++) view.setUint8(i, bytes.charCodeAt(i))
  let at = 0
  let hash = seed + PRIME_5
  if (length >= 32) {
    let lanes = [seed + PRIME_1 + PRIME_2, seed + PRIME_2, seed, seed - PRIME_1]
    for (; at + 32 <= length; at += 32) lanes = lanes.map((lane, i) => round(lane, view.getBigUint64(at + 8 * i, true)))
    hash = [1n, 7n, 12n, 18n].reduce((sum, bits, i) => sum + rotateLeft(lanes[i] as bigint, bits), 0n)
    for (const lane of lanes) hash = wrap((hash ^ round(0n, lane)) * PRIME_1 + PRIME_4)
  }
  hash = wrap(hash + BigInt(length))
  for (; at + 8 <= length; at += 8)
    hash = wrap(rotateLeft(hash ^ round(0n, view.getBigUint64(at, true)), 27n) * PRIME_1 + PRIME_4)
  for (; at + 4 <= length; at += 4)
    hash = wrap(rotateLeft(hash ^ (BigInt(view.getUint32(at, true)) * PRIME_1), 23n) * PRIME_2 + PRIME_3)
  for (; at < length; at++) hash = wrap(rotateLeft(hash ^ (BigInt(view.getUint8(at)) * PRIME_5), 11n) * PRIME_1)
  hash = wrap((hash ^ (hash >> 33n)) * PRIME_2)
  hash = wrap((hash ^ (hash >> 29n)) * PRIME_3)
  return hash ^ (hash >> 32n)
}
