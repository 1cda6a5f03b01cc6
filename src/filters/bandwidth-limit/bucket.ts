import type { Booking } from '../../platform/platform.ts'

/** No turn is for less, or many slow streams would each send a few bytes at a time. */
const SMALLEST_SHARE = 256

/**
 * A token bucket that holds one second's worth. A stream books its bytes and is told how long to wait, so streams
 * take turns in the order that they asked, and the bucket needs no timer.
 */
export class Bucket {
  readonly #bytesPerMs: number
  readonly #bytesPerInterval: number
  /** When all that has been booked is paid for. */
  #clearAt = -Infinity
  /** The same without the turns that are yet to come. */
  #spentAt = -Infinity
  /** When each of the turns that are booked comes, oldest first. */
  #turns: number[] = []

  constructor(bytesPerSecond: number, intervalMs: number) {
    this.#bytesPerMs = bytesPerSecond / 1000
    this.#bytesPerInterval = this.#bytesPerMs * intervalMs
  }

  /** Books some of `wanted` bytes: all that is free, or else a share of an interval. */
  book(wanted: number, now: number): Booking {
    const start = Math.max(this.#clearAt, now - 1000)
    const free = Math.floor((now - start) * this.#bytesPerMs)
    while ((this.#turns[0] ?? Infinity) <= now) this.#spentAt = this.#turns.shift() as number
    const share = Math.max(SMALLEST_SHARE, Math.floor(this.#bytesPerInterval / (this.#turns.length + 1)))
    const bytes = Math.min(wanted, Math.max(free, share))
    this.#clearAt = start + bytes / this.#bytesPerMs
    if (bytes <= free) {
      this.#spentAt = this.#clearAt
      return { bytes, waitMs: 0 }
    }
    this.#turns.push(this.#clearAt)
    return { bytes, waitMs: Math.max(0, this.#clearAt - now), turn: this.#clearAt }
  }

  /** Gives back a turn that will not be used. Later ones keep their times. */
  cancel(turn: number): void {
    const place = this.#turns.indexOf(turn)
    if (place < 0) return
    this.#turns.splice(place, 1)
    this.#clearAt = this.#turns.at(-1) ?? this.#spentAt
  }
}
