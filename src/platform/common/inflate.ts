// gzip, brotli and zstd on node:zlib, which both runtimes have. It checks gzip's CRC and length.
import { Buffer } from 'node:buffer'
import type { Transform } from 'node:stream'
import zlib from 'node:zlib'
import type { InflateOptions, Inflater } from '../platform.ts'
import { type Frame, framesIn } from './zstd-frames.ts'

export type FrameInflater = (frame: Frame) => AsyncIterable<Uint8Array>

type Engine = Transform & zlib.Zlib

const DICTIONARY_MAGIC = 0xec30a437

/** The engine takes more only as its output is read. */
async function* through(engine: Engine, input: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let fed = 0
  let hasEnded = false
  async function feed(): Promise<void> {
    for await (const chunk of input) {
      fed += chunk.length
      await new Promise((done) => engine.write(chunk, done))
    }
    hasEnded = true
    engine.end()
  }
  feed().catch((error) => engine.destroy(error))
  yield* engine
  if (!hasEnded || engine.bytesWritten < fed) throw new Error('there are bytes after its end')
}

function whole(input: Uint8Array, inflate: () => unknown): Uint8Array | undefined {
  try {
    const { buffer, engine } = inflate() as { buffer: Uint8Array; engine: Engine }
    // An engine lasts until the next full collection, and holding its output that long would bring on many.
    Object.assign(engine, { _outBuffer: undefined })
    return engine.bytesWritten === input.length ? buffer : undefined
  } catch {
    // Streaming it will tell why.
    return undefined
  }
}

function gzip({ chunkSize }: InflateOptions): Inflater {
  return {
    stream: (input) => through(zlib.createGunzip({ chunkSize }), input),
    atOnce(input, maxOutputLength) {
      // The last member's length, with a byte to spare, makes one buffer enough.
      const stated = input.length < 4 ? 0 : Buffer.from(input.subarray(-4)).readUInt32LE() + 1
      if (stated > maxOutputLength) return undefined
      return whole(input, () =>
        zlib.gunzipSync(input, { info: true, maxOutputLength, chunkSize: Math.max(stated, 1024) }),
      )
    },
  }
}

function brotli({ chunkSize, keepsRingBuffer }: InflateOptions): Inflater {
  const params = {
    [zlib.constants.BROTLI_DECODER_PARAM_DISABLE_RING_BUFFER_REALLOCATION]: Number(keepsRingBuffer ?? false),
  }
  return {
    stream: (input) => through(zlib.createBrotliDecompress({ chunkSize, params }), input),
    atOnce: (input, maxOutputLength) =>
      whole(input, () => zlib.brotliDecompressSync(input, { info: true, maxOutputLength, chunkSize, params })),
  }
}

function takesDictionaries(): boolean {
  // An older Node ignores the option, and then makes the same bytes with it as without.
  const dictionary = Buffer.from('a dictionary that holds the whole text')
  return (
    Boolean(zlib.zstdCompressSync) &&
    !zlib.zstdCompressSync(dictionary, { dictionary } as zlib.ZstdOptions).equals(zlib.zstdCompressSync(dictionary))
  )
}

function dictionaryId(dictionary: Uint8Array): number {
  const start = Buffer.from(dictionary.subarray(0, 8))
  if (start.length < 8 || start.readUInt32LE() !== DICTIONARY_MAGIC)
    throw new Error('a zstd dictionary must be one that `zstd --train` made')
  return start.readUInt32LE(4)
}

function zstd(
  { chunkSize, maxWindowBytes = 0, dictionaries = [] }: InflateOptions,
  fallback: FrameInflater | undefined,
): Inflater {
  const byId = new Map(dictionaries.map((each) => [dictionaryId(each), each]))
  if (byId.size > 0 && !takesDictionaries()) throw new Error('zstd `dictionaries` need Node 22.19 or 24.6, or later')
  async function* bytesOf({ header, parts }: Frame): AsyncGenerator<Uint8Array> {
    yield header
    yield* parts
  }
  function native(frame: Frame): AsyncIterable<Uint8Array> {
    const dictionary = byId.get(frame.dictionaryId)
    return through(zlib.createZstdDecompress({ chunkSize, ...(dictionary && { dictionary }) }), bytesOf(frame))
  }
  const inflateFrame = 'createZstdDecompress' in zlib || !fallback ? native : fallback
  return {
    async *stream(input) {
      for await (const frame of framesIn(input, maxWindowBytes)) {
        if (frame.dictionaryId && !byId.has(frame.dictionaryId))
          throw new Error(`it needs the dictionary ${frame.dictionaryId}`)
        yield* inflateFrame(frame)
      }
    },
    atOnce: () => undefined,
  }
}

/** `zstdFallback` is for a runtime without zstd. Throws for options that this one cannot honour. */
export const createInflater = (options: InflateOptions, zstdFallback?: FrameInflater): Inflater =>
  ({ gzip, brotli, zstd })[options.codec](options, zstdFallback)
