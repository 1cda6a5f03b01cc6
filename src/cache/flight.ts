import { asError, type Body, BodyStream, discard, UNWANTED } from '../http/body.ts'
import { Cancellation } from '../http/cancellation.ts'
import type { RequestContext } from '../http/context.ts'
import type { HeaderList } from '../http/headers.ts'
import type { LocalReply } from '../http/local-reply.ts'
import { Pulse } from './pulse.ts'
import { Seat } from './seat.ts'
import { Signal } from './signal.ts'
import type { Draft, Head } from './store.ts'

/** How long a fetch may go on with no client waiting for it. */
const UNATTENDED_MS = 300_000
/** How long slow seats may keep the others waiting, in all, before they are left to fetch the rest themselves. */
const PATIENCE_MS = 1000

/** Those of the gateway's own filters tell of one transfer, and are no part of the reply. */
const hasOriginsTrailers = (trailers: HeaderList | undefined): boolean =>
  [...(trailers ?? [])].some(([name]) => !/^x-envoy-decompressor-|bandwidth-\w+(-filter)?-delay-ms$/.test(name))

/**
 * - asking: there is no reply yet.
 * - filling: the body goes into the draft at the origin's pace, and each seat reads it back at its own.
 * - relaying: the draft has no more room, so the rest goes chunk by chunk to the seats that keep up.
 * - landing: the body is whole, and the store is taking it.
 */
type State = 'asking' | 'filling' | 'relaying' | 'landing' | 'over'

export interface FillOrder {
  head: Head
  body: Body
  /** What `Content-Length` promised. */
  length: number | undefined
  maxBytes: number
  draft: Draft
  /** The reply goes to the seats that wait for it, and not into the store. */
  sharedOnly?: boolean
  /** What earlier fetches bring is still stored after this one. */
  givesWay?: boolean
}

export interface FlightOwner {
  /** The store failed. */
  report(error: unknown): void
  ended(flight: Flight, stored: boolean): void
}

/** One fetch that several requests share, and that fills an entry while they read it. */
export class Flight {
  state: State = 'asking'
  /** For the fetch. No one client's leaving fires it. */
  readonly cancellation = new Cancellation()
  /** Set once the reply turns out fit to store. */
  head: Head | undefined
  length: number | undefined
  received = 0
  /** The body, if it came in one piece. */
  whole: Uint8Array | undefined
  trailers: HeaderList | undefined
  /** What it fetches has been purged meanwhile, so it is neither stored nor joined. */
  outdated = false
  sharedOnly = false
  givesWay = false
  /** The gateway's own reply, if the fetch failed. */
  failure: LocalReply | undefined
  /** Keys that a later fetch has stored meanwhile. */
  readonly overtaken: string[] = []
  /** The status of a reply that was not shared. */
  status = 0
  readonly #owner: FlightOwner
  readonly #context: RequestContext
  readonly #seats = new Set<Seat>()
  readonly #changed = new Signal()
  readonly #pulse: Pulse
  #draft: Draft | undefined
  #drafted = 0
  #checksum = 0
  #heldUpMs = 0
  #latest: Uint8Array | undefined
  #error: Error | undefined
  #unattended = false
  #giveUp!: (reason: Error) => void

  /** The fetch runs in `context`'s request. Workers let no other touch its timers or streams, so they use promises. */
  constructor(owner: FlightOwner, context: RequestContext) {
    this.#owner = owner
    this.#context = context
    new Promise<Error>((resolve) => {
      this.#giveUp = resolve
    }).then((reason) => this.cancellation.cancel(reason))
    this.#pulse = new Pulse(context)
  }

  get isArriving(): boolean {
    return this.state !== 'landing' && this.state !== 'over'
  }

  get canBeJoined(): boolean {
    return !this.outdated && this.state !== 'relaying' && this.state !== 'over'
  }

  /** Whether its seats can read the body from its start, and may use it. */
  get isUsable(): boolean {
    return this.head !== undefined && !this.#error && !this.outdated
  }

  /** The seat is closed when `cancellation` fires. */
  join(cancellation: Cancellation): Seat {
    const seat = new Seat(this)
    this.#seats.add(seat)
    cancellation.onCancel((reason) => seat.abort(reason))
    return seat
  }

  leave(seat: Seat): void {
    this.#seats.delete(seat)
    this.#dropIfUnwanted()
    this.#changed.notify()
  }

  /** Has the entry filled even if no seat wants all of it. Only the request that fetches may call this. */
  goOnUnattended(): void {
    if (this.#unattended || !this.isArriving) return
    this.#unattended = true
    const timer = setTimeout(() => {
      this.#unattended = false
      this.#dropIfUnwanted()
    }, UNATTENDED_MS)
    this.#context.waitUntil(this.ended().then(() => clearTimeout(timer)))
  }

  /** Ends a flight whose reply is not shared. The body, and `cancellation`, are now the fetcher's own affair. */
  disband(): void {
    if (this.state === 'asking') this.#end(false)
  }

  fill(order: FillOrder): void {
    this.state = 'filling'
    this.head = order.head
    this.sharedOnly = order.sharedOnly ?? false
    this.givesWay = order.givesWay ?? false
    this.outdated ||= this.sharedOnly
    this.whole = order.body instanceof BodyStream ? undefined : (order.body ?? new Uint8Array())
    this.length = this.whole?.length ?? order.length
    this.#draft = order.draft
    const { body, maxBytes } = order
    this.cancellation.onCancel((reason) => discard(body, reason))
    this.#changed.notify()
    this.#pump(body, maxBytes).then(
      () => this.#land(),
      (error) => {
        this.#error ??= asError(error)
        discard(body, this.#error)
        this.#end(false)
      },
    )
  }

  /** Bytes from `position`, which must have arrived, or else null at the end. */
  async read(position: number): Promise<Uint8Array | null> {
    if (position >= this.received) return this.#error ? Promise.reject(this.#error) : null
    const latest = this.#latest as Uint8Array
    const offset = position - (this.received - latest.length)
    return offset >= 0 ? latest.subarray(offset) : this.readDraft(position)
  }

  /** The same for a seat that was left behind. */
  readDraft(position: number): Promise<Uint8Array> {
    return (this.#draft as Draft).read(position)
  }

  seatMoved(): void {
    if (this.state === 'relaying') this.#changed.notify()
  }

  async changes(): Promise<void> {
    await this.#changed.wait()
    this.checkPulse()
  }

  async ended(): Promise<void> {
    while (this.state !== 'over') await this.changes()
  }

  checkPulse(): void {
    if (this.state === 'over' || !this.#pulse.isSilent) return
    if (this.isArriving) this.#error = new Error('the request that was fetching it has been stopped')
    this.#end(false)
  }

  async #pump(body: Body, maxBytes: number): Promise<void> {
    for await (const chunk of body instanceof BodyStream ? body : [this.whole as Uint8Array]) {
      if (chunk.length === 0) continue
      if (this.state === 'filling' && !(await this.#append(this.#draft as Draft, chunk, maxBytes)))
        this.#startRelaying()
      if (this.state === 'relaying') await this.#waitForSeats()
      if (this.state === 'over') return
      this.#latest = chunk
      this.received += chunk.length
      this.#checksum = this.#context.platform.crc32(chunk, this.#checksum)
      this.#changed.notify()
    }
    if (this.received !== (this.length ?? this.received)) throw new Error('the body does not have its stated length')
    this.length = this.received
    this.trailers = body instanceof BodyStream ? body.trailers : undefined
  }

  async #append(draft: Draft, chunk: Uint8Array, maxBytes: number): Promise<boolean> {
    try {
      if (this.#drafted + chunk.length > maxBytes) return false
      if (!(await draft.append(chunk))) throw new Error('it has no room for another reply that is still arriving')
      this.#drafted += chunk.length
      return true
    } catch (error) {
      this.#owner.report(error)
      return false
    }
  }

  #startRelaying(): void {
    if (this.state === 'filling') this.state = 'relaying'
    this.#draft?.abandon()
    this.#unattended = false
    this.#dropIfUnwanted()
  }

  /** Until no seat needs the latest chunk. */
  async #waitForSeats(): Promise<void> {
    const { now, crc32 } = this.#context.platform
    while (this.state === 'relaying' && this.received > this.#drafted) {
      const seats = [...this.#seats].filter(({ parting }) => !parting)
      const slow = seats.filter(({ position }) => position < this.received)
      if (slow.length === 0) break
      const since = now()
      if (slow.length < seats.length && this.#heldUpMs >= PATIENCE_MS) {
        const parting = { latest: this.#latest as Uint8Array, received: this.received, checksum: this.#checksum, crc32 }
        for (const seat of slow) seat.parting = parting
        this.#heldUpMs = 0
        break
      }
      await this.#changed.wait()
      if (slow.length < seats.length) this.#heldUpMs += now() - since
    }
    if ([...this.#seats].every(({ position }) => position >= this.#drafted)) this.#closeDraft()
  }

  #closeDraft(): void {
    this.#draft?.close()
    this.#draft = undefined
  }

  async #land(): Promise<void> {
    // Entries have no trailers, and a reply without its own would not be the same reply.
    let stored =
      this.state === 'filling' &&
      !this.outdated &&
      !hasOriginsTrailers(this.trailers) &&
      !this.overtaken.includes((this.head as Head).key)
    if (stored) {
      this.state = 'landing'
      this.#changed.notify()
      await this.#draft?.commit().catch((error) => {
        stored = false
        this.#owner.report(error)
      })
    }
    this.#end(stored)
  }

  #end(stored: boolean): void {
    if (this.state === 'over') return
    this.state = 'over'
    this.#owner.ended(this, stored)
    this.#dropIfUnwanted()
    this.#changed.notify()
    this.#pulse.stop()
  }

  #dropIfUnwanted(): void {
    if (this.state === 'over' && this.#seats.size === 0) this.#closeDraft()
    const isComplete = this.whole !== undefined || this.#drafted === this.length
    if (!this.isArriving || this.#unattended || isComplete) return
    for (const { parting } of this.#seats) if (!parting) return
    this.outdated = true
    this.#giveUp(UNWANTED)
  }
}
