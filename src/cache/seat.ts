import { type Body, BodyStream, UNWANTED } from '../http/body.ts'
import type { Flight } from './flight.ts'
import type { Content } from './store.ts'

/** One request's share in a flight, and then its own reader of the body. The fetch ends when the last seat is closed. */
export class Seat extends BodyStream implements Content {
  readonly flight: Flight
  /** The first byte that it still needs. */
  position = 0
  isOpen = true
  #end = Infinity

  constructor(flight: Flight) {
    super()
    this.flight = flight
  }

  get length(): number | undefined {
    return this.flight.length
  }

  body(start = 0, end = Infinity): Body {
    const { whole } = this.flight
    this.position = start
    // The whole body is read to the source's end, which tells whether it was whole and gives its trailers.
    this.#end = start === 0 && end === this.length ? Infinity : end
    if (!whole) return this
    this.close()
    return whole.subarray(start, end)
  }

  close(): void {
    this.abort(UNWANTED)
  }

  /** Waits until `isOver`, or until this seat is closed. */
  async until(isOver: () => boolean): Promise<void> {
    while (this.isOpen && !isOver()) await this.flight.changes()
  }

  protected async pull(): Promise<Uint8Array | null> {
    const { flight } = this
    const wantsMore = this.position < this.#end
    await this.until(() => !wantsMore || flight.received > this.position || !flight.isArriving)
    const chunk = wantsMore && this.isOpen ? await flight.read(this.position) : null
    if (!chunk) {
      this.trailers = flight.trailers
      this.release()
      return null
    }
    const part = chunk.subarray(0, this.#end - this.position)
    this.position += part.length
    flight.seatMoved()
    return part
  }

  protected release(): void {
    this.isOpen = false
    this.flight.leave(this)
  }
}
