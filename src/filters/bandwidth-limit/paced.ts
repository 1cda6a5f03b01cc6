import { BodyStream } from '../../http/body.ts'
import { CHUNK_OVERHEAD } from '../../http/chunk-queue.ts'
import type { Booking } from '../../platform/platform.ts'
import type { Scope, Stat } from '../../telemetry/stats.ts'

/** One bucket, which may be in another process. */
export interface Tap {
  book(wanted: number): Booking | Promise<Booking>
  cancel(turn: number): void
}

export function createPaceStats(scope: Scope, side: 'request' | 'response') {
  const named = <Name extends string>(kind: 'counters' | 'gauges' | 'histograms', ...names: Name[]) =>
    Object.fromEntries(names.map((name) => [name, Object.values(scope[kind](`${side}_${name}`))[0]])) as Record<
      Name,
      Stat
    >
  return {
    ...named('counters', 'enabled', 'enforced', 'incoming_total_size', 'allowed_total_size'),
    ...named('gauges', 'pending', 'incoming_size', 'allowed_size'),
    ...named('histograms', 'transfer_duration'),
  }
}

export type PaceStats = ReturnType<typeof createPaceStats>

/** Small chunks are gathered up to this during a wait, or their stream's turns would be as small. */
const AHEAD_BYTES = 32 * 1024

/** A body at a bucket's pace. It holds little more than one chunk, so its source is paused meanwhile. */
export class Paced extends BodyStream {
  /** From its first byte to its end. */
  durationMs = 0
  /** How much of that it waited for the bucket. */
  delayMs = 0
  readonly #source: BodyStream
  readonly #bucket: Tap
  readonly #stats: PaceStats
  readonly #now: () => number
  readonly #amend: ((body: Paced) => void) | undefined
  #held: Uint8Array[] = []
  #heldBytes = 0
  /** The source's read that is under way, or its last. Gives whether there may be more. */
  #reading: Promise<boolean> | undefined
  #isReleased = false
  #turn: number | undefined
  #startedAt: number | undefined
  #timer: ReturnType<typeof setTimeout> | undefined

  /** `amend` is called at the end, and may add trailers. */
  constructor(source: BodyStream, bucket: Tap, stats: PaceStats, now: () => number, amend?: (body: Paced) => void) {
    super()
    this.#source = source
    this.#bucket = bucket
    this.#stats = stats
    this.#now = now
    this.#amend = amend
  }

  protected async pull(): Promise<Uint8Array | null> {
    const stats = this.#stats
    while (this.#heldBytes === 0) if (!(await this.#readMore())) return this.#end()
    const { bytes, waitMs, turn } = await this.#bucket.book(this.#heldBytes)
    if (this.#isReleased) {
      if (turn !== undefined) this.#bucket.cancel(turn)
      return null
    }
    if (waitMs > 0) {
      if (this.delayMs === 0) stats.enforced.value++
      this.delayMs += waitMs
      this.#turn = turn
      // A failure comes up again when what is held has gone.
      this.#readAhead(turn).catch(() => {})
      await new Promise((wake) => {
        this.#timer = setTimeout(wake, Math.ceil(waitMs))
      })
      this.#turn = undefined
    }
    const all = this.#held.length === 1 ? (this.#held[0] as Uint8Array) : Buffer.concat(this.#held)
    const part = all.subarray(0, bytes)
    this.#held = bytes < all.length ? [all.subarray(bytes)] : []
    this.#heldBytes -= bytes
    stats.allowed_size.value = bytes
    stats.allowed_total_size.value += bytes
    return part
  }

  protected release(reason: Error): void {
    this.#isReleased = true
    clearTimeout(this.#timer)
    if (this.#turn !== undefined) this.#bucket.cancel(this.#turn)
    this.#source.abort(reason)
  }

  #readMore(): Promise<boolean> {
    this.#reading ??= this.#source.read().then((chunk) => {
      if (!chunk) return false
      this.#reading = undefined
      this.#take(chunk)
      return true
    })
    return this.#reading
  }

  async #readAhead(turn: number | undefined): Promise<void> {
    while (this.#turn === turn && this.#heldBytes + this.#held.length * CHUNK_OVERHEAD < AHEAD_BYTES)
      if (!(await this.#readMore())) return
  }

  #take(chunk: Uint8Array): void {
    const { pending, incoming_size, incoming_total_size } = this.#stats
    this.#held.push(chunk)
    this.#heldBytes += chunk.length
    incoming_size.value = chunk.length
    incoming_total_size.value += chunk.length
    if (this.#startedAt !== undefined) return
    this.#startedAt = this.#now()
    pending.value++
    this.watch({ settled: () => pending.value-- })
  }

  #end(): null {
    this.durationMs = this.#now() - (this.#startedAt ?? this.#now())
    this.#stats.transfer_duration.record(this.durationMs)
    this.trailers = this.#source.trailers
    this.#amend?.(this)
    return null
  }
}
