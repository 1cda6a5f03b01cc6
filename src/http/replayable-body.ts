import { BodyStream } from './body.ts'
import { CHUNK_OVERHEAD } from './chunk-queue.ts'

/** Keeps what has been read of a body, up to a limit, so that a later try can start again from its first byte. */
export class ReplayableBody {
  readonly #source: BodyStream
  readonly #limit: number
  /** Undefined once the limit is passed. */
  #kept: Uint8Array[] | undefined = []
  #keptBytes = 0
  #count = 0
  /** A try may end while its read is under way. The next one takes that read over. */
  #reading: Promise<Uint8Array | null> | undefined

  constructor(source: BodyStream, limit: number) {
    this.#source = source
    this.#limit = limit
  }

  get canReplay(): boolean {
    return this.#kept !== undefined
  }

  /** A stream for one try. Aborting it leaves the source open for the next. */
  open(): BodyStream {
    let position = 0
    return new Replay(this.#source, () => this.#chunkAt(position++))
  }

  async #chunkAt(position: number): Promise<Uint8Array | null> {
    if (position < this.#count) {
      const chunk = this.#kept?.[position]
      if (!chunk) throw new Error('the body outgrew its buffer while it was being sent again')
      return chunk
    }
    this.#reading ??= this.#readAndKeep()
    return this.#reading
  }

  async #readAndKeep(): Promise<Uint8Array | null> {
    const chunk = await this.#source.read()
    if (!chunk) return null
    this.#reading = undefined
    this.#count++
    this.#keptBytes += chunk.length
    // The limit is on bytes, but a flood of tiny chunks must not get around it.
    if (this.#keptBytes > this.#limit || this.#count > 64 + this.#limit / CHUNK_OVERHEAD) this.#kept = undefined
    this.#kept?.push(chunk)
    return chunk
  }
}

class Replay extends BodyStream {
  readonly #source: BodyStream
  readonly #next: () => Promise<Uint8Array | null>

  constructor(source: BodyStream, next: () => Promise<Uint8Array | null>) {
    super()
    this.#source = source
    this.#next = next
  }

  protected async pull(): Promise<Uint8Array | null> {
    const chunk = await this.#next()
    if (!chunk) this.trailers = this.#source.trailers
    return chunk
  }

  protected release(): void {}
}
