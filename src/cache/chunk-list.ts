import { CHUNK_OVERHEAD } from '../http/chunk-queue.ts'

/** Bytes that arrive in pieces, and can be read from any position. */
export class ChunkList {
  length = 0
  #chunks: Uint8Array[] = []
  #starts: number[] = []

  readonly #expected: number | undefined
  #room: Uint8Array | undefined

  /** With `expected`, the pieces are copied into one buffer of that length as they come, and can be freed at once. */
  constructor(expected?: number) {
    this.#expected = expected
  }

  /** The memory that it takes. */
  get cost(): number {
    return this.length + this.#chunks.length * CHUNK_OVERHEAD
  }

  append(chunk: Uint8Array): void {
    if (this.#expected !== undefined && chunk.length < this.#expected && this.length + chunk.length <= this.#expected) {
      this.#room ??= new Uint8Array(this.#expected)
      this.#room.set(chunk, this.length)
      this.length += chunk.length
      this.#chunks = [this.#room.subarray(0, this.length)]
      this.#starts = [0]
      return
    }
    this.#chunks.push(chunk)
    this.#starts.push(this.length)
    this.length += chunk.length
  }

  /** The rest of the chunk that holds `position`. */
  at(position: number): Uint8Array {
    let [low, high] = [0, this.#starts.length - 1]
    while (low < high) {
      const middle = Math.ceil((low + high) / 2)
      if ((this.#starts[middle] as number) <= position) low = middle
      else high = middle - 1
    }
    return (this.#chunks[low] as Uint8Array).subarray(position - (this.#starts[low] as number))
  }

  /** All of it, in a buffer that holds nothing else. A view into a larger one would keep that alive. */
  join(): Uint8Array {
    const [first] = this.#chunks
    if (first?.length === this.length && first.buffer.byteLength === this.length) return first
    const whole = new Uint8Array(this.length)
    for (const [i, chunk] of this.#chunks.entries()) whole.set(chunk, this.#starts[i])
    this.#chunks = [whole]
    this.#starts = [0]
    return whole
  }
}
