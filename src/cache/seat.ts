import { type Body, BodyStream, discard, UNWANTED } from '../http/body.ts'
import type { Flight } from './flight.ts'
import type { Content } from './store.ts'

/** Where a flight stood when it left a seat behind. */
export interface Parting {
  latest: Uint8Array
  received: number
  checksum: number
  crc32(bytes: Uint8Array, previous: number): number
}

/** The rest of a body, from a second fetch. It must start with the very bytes that the first one gave. */
async function* restOf(body: Body, { received, checksum, crc32 }: Parting): AsyncGenerator<Uint8Array> {
  let [skipped, sum] = [0, 0]
  for await (const chunk of body instanceof BodyStream ? body : [body ?? new Uint8Array()]) {
    const known = chunk.subarray(0, received - skipped)
    skipped += known.length
    sum = crc32(known, sum)
    if (skipped === received && sum !== checksum) break
    if (known.length < chunk.length) yield chunk.subarray(known.length)
  }
  if (skipped < received || sum !== checksum) throw new Error('the reply changed while it was being read')
}

/** One request's share in a flight, and then its own reader of the body. The fetch ends when the last seat is closed. */
export class Seat extends BodyStream implements Content {
  readonly flight: Flight
  /** The first byte that it still needs. */
  position = 0
  isOpen = true
  parting: Parting | undefined
  /** Fetches the same reply again, for a seat that was left behind. */
  fetchAgain: (() => Promise<Body>) | undefined
  #end = Infinity
  #second: { body: Body; rest: AsyncGenerator<Uint8Array> } | undefined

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
    await this.until(() => !wantsMore || Boolean(this.parting) || flight.received > this.position || !flight.isArriving)
    const chunk =
      wantsMore && this.isOpen
        ? await (this.parting ? this.#readAlone(this.parting) : flight.read(this.position))
        : null
    if (!chunk) {
      this.trailers = this.#second?.body instanceof BodyStream ? this.#second.body.trailers : flight.trailers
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
    discard(this.#second?.body ?? null)
  }

  async #readAlone(parting: Parting): Promise<Uint8Array | null> {
    const { latest, received } = parting
    const offset = this.position - (received - latest.length)
    if (this.position < received) return offset >= 0 ? latest.subarray(offset) : this.flight.readDraft(this.position)
    if (!this.#second) {
      this.flight.leave(this)
      const body = (await this.fetchAgain?.()) ?? null
      this.#second = { body, rest: restOf(body, parting) }
      if (!this.isOpen) discard(body)
    }
    return (await this.#second.rest.next()).value ?? null
  }
}
