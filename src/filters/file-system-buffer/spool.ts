import { asError, BodyStream } from '../../http/body.ts'
import type { SpillFile } from '../../platform/platform.ts'

const READ_BYTES = 256 * 1024
/** Smaller chunks are joined, so that a flood of them costs no more than their bytes. */
const SMALL_BYTES = 2048

export interface SpoolLimits {
  memory: number
  storage: number
  /** How much more than `memory` may wait for the disk. */
  watermark: number
}

export interface SpoolSetup {
  limits: SpoolLimits
  file: SpillFile | undefined
  /** Given if nothing reads before all is held. A body past the limits then fails with this. Otherwise its source waits. */
  whenFull?: (() => Error) | undefined
  whenDiskFails(error: Error): Error
}

/** Reads its source as fast as it comes. The newest bytes are in memory, and the older ones in a file, used as a ring. */
export class Spool extends BodyStream {
  /** How many bytes have come. */
  length = 0
  /** Settles when the source has ended, or either has failed. */
  readonly filled: Promise<Error | undefined>
  readonly #source: BodyStream
  readonly #setup: SpoolSetup
  #chunks: Uint8Array[] = []
  #inMemory = 0
  #beingWritten = 0
  /** How many bytes have gone into the file, and come out of it. */
  #written = 0
  #readBack = 0
  #hasEnded = false
  #sourceError: Error | undefined
  #failure: Error | undefined
  #waiters: (() => void)[] = []

  constructor(source: BodyStream, setup: SpoolSetup) {
    super()
    this.#source = source
    this.#setup = setup
    this.watch({ settled: () => setup.file?.close() })
    this.filled = this.#fill().then(() => this.#failure ?? this.#sourceError)
  }

  protected async pull(): Promise<Uint8Array | null> {
    const { file, limits, whenDiskFails } = this.#setup
    await this.#until(() => this.#onDisk > 0 || (this.#beingWritten === 0 && (this.#inMemory > 0 || this.#hasEnded)))
    let chunk: Uint8Array | undefined
    if (this.#onDisk > 0 && file && !this.#failure) {
      const position = this.#readBack % limits.storage
      const length = Math.min(READ_BYTES, this.#onDisk, limits.storage - position)
      chunk = await file.read(position, length).catch((error) => Promise.reject(this.#failure ?? whenDiskFails(error)))
      this.#readBack += length
    } else {
      chunk = this.#chunks.shift()
      this.#inMemory -= chunk?.length ?? 0
    }
    this.#changed()
    if (!chunk && this.#sourceError) throw this.#sourceError
    if (!chunk) this.trailers = this.#source.trailers
    return chunk ?? null
  }

  protected release(reason: Error): void {
    this.#failure = reason
    this.#chunks = []
    this.#inMemory = 0
    this.#source.abort(reason)
    this.#changed()
  }

  get #onDisk(): number {
    return this.#written - this.#readBack
  }

  get #held(): number {
    return this.#inMemory + this.#beingWritten + this.#onDisk
  }

  async #fill(): Promise<void> {
    const { limits, whenFull } = this.#setup
    const { memory, storage, watermark } = limits
    try {
      for (let chunk = await this.#source.read(); chunk && !this.#failure; chunk = await this.#source.read()) {
        this.#append(chunk)
        if (whenFull && this.length > memory + storage) this.abort(whenFull())
        this.#changed()
        if (!whenFull) await this.#until(() => this.#held < memory + storage)
        if (this.#inMemory + this.#beingWritten > memory + watermark)
          await this.#until(() => this.#inMemory + this.#beingWritten <= memory + watermark / 2)
      }
    } catch (error) {
      this.#sourceError = asError(error)
    }
    // So that a disk's failure is known before anything goes on.
    await this.#until(() => this.#beingWritten === 0)
    this.#hasEnded = true
    this.#changed()
  }

  #append(chunk: Uint8Array): void {
    const last = this.#chunks.at(-1)
    if (last && last.length + chunk.length <= SMALL_BYTES) {
      const both = new Uint8Array(last.length + chunk.length)
      both.set(last)
      both.set(chunk, last.length)
      this.#chunks[this.#chunks.length - 1] = both
    } else if (chunk.length > 0) this.#chunks.push(chunk)
    this.#inMemory += chunk.length
    this.length += chunk.length
  }

  /** Writes out the oldest of what is past the memory limit, one write at a time. */
  #spill(): void {
    const { file, limits, whenDiskFails } = this.#setup
    const position = this.#written % limits.storage
    const wanted = Math.min(this.#inMemory - limits.memory, limits.storage - this.#onDisk, limits.storage - position)
    if (!file || this.#beingWritten > 0 || this.#failure || !(wanted > 0)) return
    this.#beingWritten = wanted
    this.#inMemory -= wanted
    file.write(this.#takeOldest(wanted), position).then(
      () => {
        this.#written += wanted
        this.#beingWritten = 0
        this.#changed()
      },
      (error) => this.#failure ?? this.abort(whenDiskFails(error)),
    )
  }

  #takeOldest(length: number): Uint8Array[] {
    let [count, sum] = [0, 0]
    while (sum < length) sum += (this.#chunks[count++] as Uint8Array).length
    const taken = this.#chunks.splice(0, count)
    if (sum === length) return taken
    const last = taken.pop() as Uint8Array
    this.#chunks.unshift(last.subarray(length - sum))
    return [...taken, last.subarray(0, length - sum)]
  }

  #changed(): void {
    this.#spill()
    for (const wake of this.#waiters.splice(0)) wake()
  }

  async #until(isOver: () => boolean): Promise<void> {
    while (!this.#failure && !isOver()) await new Promise<void>((wake) => this.#waiters.push(wake))
  }
}
