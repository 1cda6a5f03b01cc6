import { BodyStream } from '../../http/body.ts'
import type { Scope, Stat } from '../../telemetry/stats.ts'
import type { Bucket } from './bucket.ts'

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

/** A body at a bucket's pace. It holds one chunk at most, so its source is paused meanwhile. */
export class Paced extends BodyStream {
  /** From its first byte to its end. */
  durationMs = 0
  /** How much of that it waited for the bucket. */
  delayMs = 0
  readonly #source: BodyStream
  readonly #bucket: Bucket
  readonly #stats: PaceStats
  readonly #now: () => number
  readonly #amend: ((body: Paced) => void) | undefined
  #held: Uint8Array = new Uint8Array()
  #startedAt: number | undefined
  #timer: ReturnType<typeof setTimeout> | undefined

  /** `amend` is called at the end, and may add trailers. */
  constructor(source: BodyStream, bucket: Bucket, stats: PaceStats, now: () => number, amend?: (body: Paced) => void) {
    super()
    this.#source = source
    this.#bucket = bucket
    this.#stats = stats
    this.#now = now
    this.#amend = amend
  }

  protected async pull(): Promise<Uint8Array | null> {
    const stats = this.#stats
    while (this.#held.length === 0) {
      const chunk = await this.#source.read()
      if (!chunk) return this.#end()
      this.#take(chunk)
    }
    const { bytes, waitMs } = this.#bucket.book(this.#held.length, this.#now())
    if (waitMs > 0) {
      if (this.delayMs === 0) stats.enforced.value++
      this.delayMs += waitMs
      await new Promise((wake) => {
        this.#timer = setTimeout(wake, Math.ceil(waitMs))
      })
    }
    const part = this.#held.subarray(0, bytes)
    this.#held = this.#held.subarray(bytes)
    stats.allowed_size.value = bytes
    stats.allowed_total_size.value += bytes
    return part
  }

  protected release(reason: Error): void {
    clearTimeout(this.#timer)
    this.#source.abort(reason)
  }

  #take(chunk: Uint8Array): void {
    const { pending, incoming_size, incoming_total_size } = this.#stats
    this.#held = chunk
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
