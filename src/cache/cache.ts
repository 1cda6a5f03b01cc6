import type { Invocation, RequestContext } from '../http/context.ts'
import type { Platform } from '../platform/platform.ts'
import { messageOf } from '../telemetry/logger.ts'
import type { Scope } from '../telemetry/stats.ts'
import { Flights } from './flights.ts'
import type { StoreConfig } from './schema.ts'
import { DamagedEntry, type Entry, type Selector, type Store } from './store.ts'

/** Where a request is sent, as far as a key goes. */
export interface Address {
  scheme: string
  authority: string
  target: string
}

/** How one filter or route makes its keys. */
export interface KeyMaker {
  keyOf(address: Address): string
  /** What the key of every address that starts like this one starts with. */
  prefixOf(address: Address): string
}

const REPEAT_LOG_MS = 5000
const SOON_MS = 250

/** A store with the fetches that are filling it. A failure of the store is a miss, a counter and a log line. */
export class Cache {
  readonly name: string
  readonly store: Store
  readonly flights: Flights
  readonly keyMakers = new Map<string, KeyMaker>()
  /** How many gateways have it open. One hands it on to the next at a reload. */
  users = 0
  #starting: Promise<void> | undefined
  readonly #platform: Platform
  readonly #stats
  #lastLogged = { line: '', at: 0 }

  constructor(name: string, config: StoreConfig, platform: Platform, scope: Scope) {
    const report = (error: unknown): void => this.#report(error)
    this.name = name
    this.#platform = platform
    this.#stats = scope.counters('errors', 'damaged', 'writes', 'writes_abandoned', 'purged')
    this.store = platform.createStore(config, { platform, stats: scope, report })
    const filled = (stored: boolean): void => void this.#stats[stored ? 'writes' : 'writes_abandoned'].value++
    this.flights = new Flights({ report, filled }, platform.now)
  }

  async start(): Promise<void> {
    this.#starting ??= this.store.start?.().catch((error) => this.#report(error))
    await this.#starting
  }

  async release(): Promise<void> {
    if (--this.users === 0) await this.store.close?.()
  }

  get<Notes>(key: string, call: Invocation | undefined): Promise<Entry<Notes> | undefined> {
    return (this.store.get(key, call) as Promise<Entry<Notes> | undefined>).catch(async (error) => {
      this.#report(error)
      if (error instanceof DamagedEntry) await this.forget(key, call)
      return undefined
    })
  }

  /** Drops one entry, and leaves fetches alone. */
  async forget(key: string, call: Invocation | undefined): Promise<void> {
    await this.store.delete(key, call).catch((error) => this.#report(error))
  }

  /** Waits for a removal, so that the client's next request sees it, but not for a slow store. */
  soon(removal: Promise<unknown>, context: RequestContext): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, SOON_MS)
      const done = (): void => {
        clearTimeout(timer)
        resolve()
      }
      // A failure has been reported where it happened.
      context.waitUntil(removal.then(done, done))
    })
  }

  /** Drops what is stored for these addresses, or is being fetched for them. Rejects if the store fails. */
  async purgeAddresses(addresses: Address[], call: Invocation | undefined): Promise<number> {
    const keys = [...this.keyMakers.values()].flatMap((maker) => addresses.map((address) => maker.keyOf(address)))
    const purges = [...new Set(keys)].map(async (key) => {
      await this.flights.outdate({ key })
      return Number(await this.store.delete(key, call))
    })
    return this.#total(purges)
  }

  purge(selectors: Selector[], call: Invocation | undefined): Promise<number> {
    const purges = selectors.map(async (selector) => {
      await this.flights.outdate(selector)
      return this.store.purge(selector, call)
    })
    return this.#total(purges)
  }

  async #total(purges: Promise<number>[]): Promise<number> {
    try {
      const total = (await Promise.all(purges)).reduce((sum, count) => sum + count, 0)
      this.#stats.purged.value += total
      return total
    } catch (error) {
      this.#report(error)
      throw new Error(`the ${this.name} cache was not fully purged: ${messageOf(error)}`)
    }
  }

  /** No key is logged, since a query may hold a secret. */
  #report(error: unknown): void {
    const isDamage = error instanceof DamagedEntry
    const line = `cache ${this.name}: ${isDamage ? 'a damaged entry is dropped: ' : ''}${messageOf(error)}`
    const at = this.#platform.now()
    this.#stats[isDamage ? 'damaged' : 'errors'].value++
    if (line === this.#lastLogged.line && at - this.#lastLogged.at < REPEAT_LOG_MS) return
    this.#lastLogged = { line, at }
    this.#platform.log('warn', line)
  }
}
