import { LRUCache } from 'lru-cache'
import type { RequestContext } from '../http/context.ts'
import { Flight } from './flight.ts'
import { type Head, type Selector, selects } from './store.ts'

const UNSHARED_FOR_MS = 30_000
const UNSHARED_KEY_BYTES = 2 * 1024 * 1024
const SWEEP_MS = 10_000

export interface FlightListener {
  report(error: unknown): void
  /** A reply that was fit to store has been, or could not be. */
  filled(stored: boolean): void
}

/** The fetches under way in this process, one for each request that makes one. A group is those that could share. */
export class Flights {
  readonly #byKey = new Map<string, Set<Flight>>()
  readonly #byGroup = new Map<string, Flight>()
  /** Groups whose last reply could not be shared, and until when that is believed. Their requests do not wait. */
  readonly #unshared = new LRUCache<string, number>({
    maxSize: UNSHARED_KEY_BYTES,
    sizeCalculation: (_, group) => group.length + 100,
  })
  readonly #listener: FlightListener
  readonly #now: () => number
  #sweptAt = 0

  constructor(listener: FlightListener, now: () => number) {
    this.#listener = listener
    this.#now = now
  }

  has(key: string): boolean {
    return this.#byKey.has(key)
  }

  isFetching(group: string): boolean {
    this.#byGroup.get(group)?.checkPulse()
    return this.#byGroup.has(group)
  }

  toJoin(group: string): Flight | undefined {
    const flight = this.#byGroup.get(group)
    flight?.checkPulse()
    if (!flight?.canBeJoined) return undefined
    return flight.state === 'asking' && this.isUnshared(group) ? undefined : flight
  }

  /** Without `group`, nobody can join it. */
  start(key: string, group: string | undefined, context: RequestContext): Flight {
    this.#sweep()
    const others = this.#byKey.get(key) ?? new Set()
    const ended = (_: Flight, stored: boolean): void => {
      // A set keeps its order, so these were asked for earlier.
      for (const other of stored && !flight.givesWay ? others : []) {
        if (other === flight) break
        if (!other.overtaken.includes((flight.head as Head).key)) other.overtaken.push((flight.head as Head).key)
      }
      others.delete(flight)
      if (others.size === 0) this.#byKey.delete(key)
      if (group !== undefined && this.#byGroup.get(group) === flight) this.#byGroup.delete(group)
      if (flight.head && !flight.sharedOnly) this.#listener.filled(stored)
    }
    const flight = new Flight({ report: this.#listener.report, ended }, context)
    this.#byKey.set(key, others.add(flight))
    if (group !== undefined) this.#byGroup.set(group, flight)
    return flight
  }

  isUnshared(group: string): boolean {
    return (this.#unshared.get(group) ?? 0) > this.#now()
  }

  noteSharing(group: string, shared: boolean): void {
    if (shared) this.#unshared.delete(group)
    else this.#unshared.set(group, this.#now() + UNSHARED_FOR_MS)
  }

  /** Keeps what was asked for before a purge from being stored after it. Waits for those that are too far along. */
  async outdate(selector: Selector | { key: string }): Promise<void> {
    const chosen =
      'key' in selector
        ? [...(this.#byKey.get(selector.key) ?? [])]
        : [...this.#byKey].flatMap(([key, flights]) =>
            // A reply that has not come could have any tag.
            [...flights].filter(({ head }) => selects(selector, head ?? { key, tags: Object.values(selector) })),
          )
    for (const flight of chosen) flight.outdated = true
    await Promise.all(chosen.filter(({ state }) => state === 'landing').map((flight) => flight.ended()))
  }

  #sweep(): void {
    if (this.#now() - this.#sweptAt < SWEEP_MS) return
    this.#sweptAt = this.#now()
    for (const flights of this.#byKey.values()) for (const flight of flights) flight.checkPulse()
  }
}
