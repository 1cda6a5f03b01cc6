// Finds where each zstd frame ends (RFC 8878). The decoders stop at the first, and do not all notice a cut one.
import { Buffer } from 'node:buffer'

const MAGIC = 0xfd2fb528
const SKIPPABLE_MAGIC = 0x184d2a5
const MAX_BLOCK_BYTES = 128 * 1024
const RLE_BLOCK = 1
/** Each frame takes a new decoder and window, which its sender must pay for in bytes, after the first so many. */
const FRAME_PRICE = 32
const WINDOW_BYTES_PER_BYTE = 2048
const FREE_BYTES = 512 * 1024

export interface Frame {
  header: Uint8Array
  dictionaryId: number
  windowBytes: number
  contentSize: number | undefined
  hasChecksum: boolean
  /** Each block with its header, and then the checksum if there is one. To be read to its end before the next frame. */
  parts: AsyncIterable<Uint8Array>
}

class ByteReader {
  taken = 0
  readonly #source: AsyncIterator<Uint8Array>
  #held: Uint8Array = new Uint8Array()

  constructor(source: AsyncIterable<Uint8Array>) {
    this.#source = source[Symbol.asyncIterator]()
  }

  async hasMore(): Promise<boolean> {
    while (this.#held.length === 0) {
      const { done, value } = await this.#source.next()
      if (done) return false
      this.#held = value
    }
    return true
  }

  async take(length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length)
    for (let filled = 0; filled < length; ) {
      if (!(await this.hasMore())) throw new Error('unexpected end of file')
      const part = this.#held.subarray(0, length - filled)
      bytes.set(part, filled)
      filled += part.length
      this.#held = this.#held.subarray(part.length)
    }
    this.taken += length
    return bytes
  }
}

const numberIn = (bytes: Uint8Array): number => bytes.reduceRight((sum, byte) => sum * 256 + byte, 0)

async function* partsOf(reader: ByteReader, hasChecksum: boolean): AsyncGenerator<Uint8Array> {
  for (let isLast = false; !isLast; ) {
    const header = await reader.take(3)
    const fields = numberIn(header)
    if (fields >> 3 > MAX_BLOCK_BYTES) throw new Error('a block is too large')
    isLast = (fields & 1) === 1
    yield Buffer.concat([header, await reader.take(((fields >> 1) & 3) === RLE_BLOCK ? 1 : fields >> 3)])
  }
  if (hasChecksum) yield await reader.take(4)
}

async function readFrame(reader: ByteReader, magic: Uint8Array, maxWindowBytes: number): Promise<Frame> {
  const descriptor = await reader.take(1)
  const flags = numberIn(descriptor)
  const isOneSegment = (flags & 0x20) !== 0
  const window = await reader.take(isOneSegment ? 0 : 1)
  const dictionary = await reader.take([0, 1, 2, 4][flags & 3] as number)
  const size = await reader.take([Number(isOneSegment), 2, 4, 8][flags >> 6] as number)
  const contentSize = size.length === 0 ? undefined : numberIn(size) + (size.length === 2 ? 256 : 0)
  const windowBytes = isOneSegment
    ? (contentSize as number)
    : 2 ** (10 + (numberIn(window) >> 3)) * (1 + (numberIn(window) & 7) / 8)
  if (windowBytes > maxWindowBytes)
    throw new Error(`its window is larger than max_window_bytes, which is ${maxWindowBytes}`)
  const hasChecksum = (flags & 4) !== 0
  const header = Buffer.concat([magic, descriptor, window, dictionary, size])
  return {
    header,
    windowBytes,
    dictionaryId: numberIn(dictionary),
    contentSize,
    hasChecksum,
    parts: partsOf(reader, hasChecksum),
  }
}

export async function* framesIn(input: AsyncIterable<Uint8Array>, maxWindowBytes: number): AsyncGenerator<Frame> {
  const reader = new ByteReader(input)
  let price = 0
  while (await reader.hasMore()) {
    const magic = await reader.take(4)
    const frame = numberIn(magic) === MAGIC ? await readFrame(reader, magic, maxWindowBytes) : undefined
    price += Math.max(FRAME_PRICE, (frame?.windowBytes ?? 0) / WINDOW_BYTES_PER_BYTE)
    if (price > FREE_BYTES + reader.taken) throw new Error('it has too many frames for its size')
    if (frame) yield frame
    else if (numberIn(magic) >>> 4 !== SKIPPABLE_MAGIC) throw new Error('it is not zstd')
    else
      for (let left = numberIn(await reader.take(4)); left > 0; )
        left -= (await reader.take(Math.min(left, MAX_BLOCK_BYTES))).length
  }
}
