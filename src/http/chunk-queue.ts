import { type Body, BodyStream } from './body.ts'
import type { HeaderList } from './headers.ts'

const HIGH_WATER_BYTES = 64 * 1024

/** What holding a chunk costs beyond its bytes, so that a flood of tiny ones also counts. */
export const CHUNK_OVERHEAD = 128

export interface ChunkSource {
  /** The queue has drained after `push` gave false. */
  resume(): void
  /** The reader has given up. */
  release(reason: Error): void
}

/** The body of a source that pushes, such as a socket. */
export class ChunkQueue extends BodyStream {
  /** The bytes that wait for the reader, with their overhead. */
  backlog = 0
  readonly #source: ChunkSource
  #chunks: Uint8Array[] = []
  #end: null | Error | undefined
  #paused = false
  #wake: (() => void) | undefined

  constructor(source: ChunkSource) {
    super()
    this.#source = source
  }

  /** Gives false when the source should pause. */
  push(chunk: Uint8Array): boolean {
    if (this.#end !== undefined || chunk.length === 0) return true
    this.#chunks.push(chunk)
    this.backlog += chunk.length + CHUNK_OVERHEAD
    this.#paused = this.backlog >= HIGH_WATER_BYTES
    this.#notify()
    return !this.#paused
  }

  end(trailers?: HeaderList): void {
    if (this.#end !== undefined) return
    this.trailers = trailers
    this.#end = null
    this.#notify()
  }

  /** The reader gets what has arrived, and then the error. */
  fail(error: Error): void {
    if (this.#end !== undefined) return
    this.#end = error
    this.#notify()
  }

  /** The body in its cheapest form: plain bytes if all of it is here in one piece. Call before any read. */
  simplest(): Body {
    return this.#end === null && !this.trailers && this.#chunks.length <= 1 ? (this.#chunks[0] ?? null) : this
  }

  protected async pull(): Promise<Uint8Array | null> {
    if (this.#chunks.length === 0 && this.#end === undefined) {
      await new Promise<void>((wake) => {
        this.#wake = wake
      })
    }
    const chunk = this.#chunks.shift()
    if (!chunk) {
      if (this.#end) throw this.#end
      return null
    }
    this.backlog -= chunk.length + CHUNK_OVERHEAD
    if (this.#paused && this.#chunks.length === 0 && this.#end === undefined) {
      this.#paused = false
      this.#source.resume()
    }
    return chunk
  }

  protected release(reason: Error): void {
    const wasOpen = this.#end === undefined
    this.#chunks = []
    this.backlog = 0
    this.#end = reason
    if (wasOpen) this.#source.release(reason)
  }

  #notify(): void {
    this.#wake?.()
    this.#wake = undefined
  }
}
