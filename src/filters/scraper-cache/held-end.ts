import type { Seat } from '../../cache/seat.ts'
import { BodyStream } from '../../http/body.ts'

/** A seat's body, whose last bytes wait for `stored`. A scraper that has its page can then count on the entry. */
export class HeldEnd extends BodyStream {
  readonly #seat: Seat
  readonly #stored: () => Promise<void>

  constructor(seat: Seat, stored: () => Promise<void>) {
    super()
    this.#seat = seat
    this.#stored = stored
  }

  protected async pull(): Promise<Uint8Array | null> {
    const seat = this.#seat
    const chunk = await seat.read()
    if (!chunk || seat.position === seat.length) await this.#stored()
    this.trailers = seat.trailers
    return chunk
  }

  protected release(reason: Error): void {
    this.#seat.abort(reason)
  }
}
