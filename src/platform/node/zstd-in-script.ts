// zstd for Node 20, which has none. fzstd checks neither the checksum nor the length, so that is done here.
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Frame } from '../common/zstd-frames.ts'

/** It runs on the event loop, which gets a turn this often. */
const SLICE_MS = 2
const NOTHING = new Uint8Array()

async function load() {
  const [{ Decompress }, xxhash] = await Promise.all([import('fzstd'), import('xxhash-wasm')])
  return { Decompress, create64: (await xxhash.default()).create64 }
}

let libraries: ReturnType<typeof load> | undefined
let busyMs = 0

export async function* inflateFrameInScript({
  header,
  parts,
  hasChecksum,
  contentSize,
}: Frame): AsyncGenerator<Uint8Array> {
  libraries ??= load()
  const { Decompress, create64 } = await libraries
  const hash = create64()
  const made: Uint8Array[] = []
  const decoder = new Decompress((chunk) => made.push(chunk))
  let length = 0
  async function* decode(bytes: Uint8Array, isLast: boolean): AsyncGenerator<Uint8Array> {
    const start = performance.now()
    decoder.push(bytes, isLast)
    for (const chunk of hasChecksum ? made : []) hash.update(chunk)
    busyMs += performance.now() - start
    if (busyMs > SLICE_MS) busyMs = await nextTurn(0)
    for (const chunk of made.splice(0)) {
      length += chunk.length
      yield chunk
    }
  }
  let last = header
  yield* decode(header, false)
  for await (last of parts) yield* decode(last, false)
  yield* decode(NOTHING, true)
  if (length !== (contentSize ?? length)) throw new Error('it does not have its stated length')
  if (hasChecksum && Buffer.from(last).readUInt32LE() !== Number(hash.digest() & 0xffffffffn))
    throw new Error('its checksum does not match')
}
