// Reads an entry from a shelf: whole if it is small, and else as a stream, since an isolate has 128 MB for all.
import { ChunkList } from '../../../cache/chunk-list.ts'
import { decodeEntry, PREAMBLE_BYTES, readHead, readLayout } from '../../../cache/format.ts'
import type { Entry } from '../../../cache/store.ts'
import { asError, BodyStream, UNWANTED } from '../../../http/body.ts'
import { sliceBody } from '../../../http/slice-body.ts'
import { WebBody } from '../../../http/web-body.ts'
import { digests } from '../../common/digests.ts'

const WHOLE_BYTES = 1024 * 1024

/** A stream with what has been read from it put back. */
class Resumed extends BodyStream {
  #first: Uint8Array | undefined
  readonly #rest: BodyStream

  constructor(first: Uint8Array, rest: BodyStream) {
    super()
    this.#first = first
    this.#rest = rest
  }

  protected async pull(): Promise<Uint8Array | null> {
    const first = this.#first
    this.#first = undefined
    return first ?? this.#rest.read()
  }

  protected release(reason: Error): void {
    this.#rest.abort(reason)
  }
}

export async function readShelved(stream: ReadableStream<Uint8Array>, key: string): Promise<Entry> {
  const source = new WebBody(stream)
  const chunks = new ChunkList()
  const readUpTo = async (length: number): Promise<Uint8Array> => {
    while (chunks.length < length) {
      const chunk = await source.read()
      if (!chunk) break
      chunks.append(chunk)
    }
    return chunks.join()
  }
  try {
    const layout = readLayout(await readUpTo(PREAMBLE_BYTES))
    const { bodyStart, bodyLength: length } = layout
    const bytes = await readUpTo(bodyStart + WHOLE_BYTES + 1)
    if (bytes.length <= bodyStart + WHOLE_BYTES) return decodeEntry(bytes, key, digests)
    const all = new Resumed(bytes, source)
    return {
      head: readHead(bytes, layout, digests, key),
      length,
      body: (start = 0, end = length) => sliceBody(all, bodyStart + start, bodyStart + end),
      close: () => all.abort(UNWANTED),
    }
  } catch (error) {
    source.abort(asError(error))
    throw error
  }
}
