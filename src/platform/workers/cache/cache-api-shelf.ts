import { type Head, type Selector, selects } from '../../../cache/store.ts'
import { digests } from '../../common/digests.ts'
import type { Shelf } from './shelf.ts'

const ORIGIN = 'https://postern.invalid/'
const LEDGER_URL = `${ORIGIN}purges/1`
const YEAR_SECONDS = 365 * 24 * 3600
const MAX_PURGES = 200
const REREAD_LEDGER_MS = 1000

/** The Cache API cannot list its keys, so a purge by prefix or tag is written down, and checked on each read. */
interface Ledger {
  /** Nothing older is served. So a ledger that is evicted or cut short can only purge too much. */
  since: number
  purges: { selector: Selector; at: number }[]
}

const keptFor = (seconds: number, type = 'application/octet-stream') => ({
  'cache-control': `max-age=${Math.min(YEAR_SECONDS, Math.max(1, Math.ceil(seconds)))}, no-transform`,
  'content-type': type,
})

/** The cache of one data centre. */
export class CacheApiShelf implements Shelf {
  readonly #now: () => number
  readonly #longestMs: number
  #known: { ledger: Ledger; at: number } | undefined

  /** `longestMs` caps how long it keeps an entry. */
  constructor(now: () => number, longestMs = 1000 * (2 ** 31 - 1)) {
    this.#now = now
    this.#longestMs = longestMs
  }

  async read(key: string): Promise<ReadableStream<Uint8Array> | undefined> {
    const cache = await caches.open('postern')
    const ledger = await this.#ledger(cache, REREAD_LEDGER_MS)
    const response = await cache.match(urlOf(key))
    if (!response?.body) return undefined
    const since = Number(response.headers.get('x-since'))
    const tags = (response.headers.get('x-tags') ?? '').split(',').map(decodeURIComponent)
    const isPurged = ledger.purges.some(({ selector, at }) => at >= since && selects(selector, { key, tags }))
    if (since >= ledger.since && !isPurged) return response.body
    await response.body.cancel()
    return undefined
  }

  async write(head: Head, bytes: Uint8Array<ArrayBuffer>, since: number): Promise<void> {
    const headers = {
      ...keptFor(Math.min(this.#longestMs, head.expiresAt - this.#now()) / 1000),
      'x-since': String(since),
      'x-tags': head.tags.map(encodeURIComponent).join(),
    }
    await (await caches.open('postern')).put(urlOf(head.key), new Response(bytes, { headers }))
  }

  async delete(key: string): Promise<boolean> {
    return (await caches.open('postern')).delete(urlOf(key))
  }

  async purge(selector: Selector): Promise<number> {
    const cache = await caches.open('postern')
    const purge = { selector, at: this.#now() }
    const isListed = ({ purges }: Ledger): boolean => JSON.stringify(purges).includes(JSON.stringify(purge))
    // Nothing is atomic, so a purge made at the same moment may overwrite this one. Reading back shows that.
    for (let tries = 0; tries < 10; tries++) {
      const ledger = await this.#ledger(cache, 0)
      if (isListed(ledger)) return 0
      const purges = [...ledger.purges, purge]
      const dropped = purges.splice(0, purges.length - MAX_PURGES)
      await this.#keep(cache, { since: Math.max(ledger.since, ...dropped.map(({ at }) => at + 1)), purges })
      await new Promise((done) => setTimeout(done, 10 + Math.random() * 40))
    }
    throw new Error('the Cache API did not keep the purge')
  }

  async #ledger(cache: Cache, maxAgeMs: number): Promise<Ledger> {
    if (this.#known && this.#now() - this.#known.at < maxAgeMs) return this.#known.ledger
    const at = this.#now()
    const stored = (await (await cache.match(LEDGER_URL))?.json().catch(() => undefined)) as Ledger | undefined
    if (!Array.isArray(stored?.purges)) return this.#keep(cache, { since: at, purges: [] })
    if (at >= (this.#known?.at ?? 0)) this.#known = { ledger: stored, at }
    return stored
  }

  async #keep(cache: Cache, ledger: Ledger): Promise<Ledger> {
    await cache.put(
      LEDGER_URL,
      new Response(JSON.stringify(ledger), { headers: keptFor(YEAR_SECONDS, 'application/json') }),
    )
    this.#known = { ledger, at: this.#now() }
    return ledger
  }
}

const urlOf = (key: string): string => ORIGIN + digests.sha256(key)
