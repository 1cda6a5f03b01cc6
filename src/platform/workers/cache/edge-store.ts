import { encodeEntry } from '../../../cache/format.ts'
import { MemoryDrafts } from '../../../cache/memory-drafts.ts'
import { type StoreConfig, storeKind } from '../../../cache/schema.ts'
import {
  type Draft,
  type Entry,
  type Head,
  type Selector,
  type Store,
  type StoreSetup,
  WholeEntry,
} from '../../../cache/store.ts'
import type { Invocation } from '../../../http/context.ts'
import { digests } from '../../common/digests.ts'
import { CacheApiShelf } from './cache-api-shelf.ts'
import { KvShelf } from './kv-shelf.ts'
import type { Shelf } from './shelf.ts'
import { readShelved } from './shelved-entry.ts'

/** A body is in memory up to three times while it is stored. With its head, this also fits KV's 25 MiB. */
const MAX_BODY_BYTES = 16 * 1024 * 1024
const DRAFT_BYTES = 24 * 1024 * 1024

/** In front of KV, a copy is kept only this long, so that a purge or a newer entry reaches every data centre. */
const FRONT_MS = 60_000

/** The Cache API, KV, or the first in front of the second. */
export class EdgeStore implements Store {
  readonly maxBodyBytes: number
  readonly #drafts = new MemoryDrafts(DRAFT_BYTES)
  readonly #setup: StoreSetup
  readonly #choose: (call: Invocation | undefined) => Shelf[]
  #shelves: Shelf[] | undefined

  constructor(config: StoreConfig, setup: StoreSetup) {
    const { store, edge_store, kv_binding } = config
    const { now, log } = setup.platform
    const limits = 'postern' in store ? store.postern : store
    this.maxBodyBytes = Math.min(MAX_BODY_BYTES, limits.max_individual_cache_entry_size_bytes ?? Infinity)
    this.#setup = setup
    this.#choose = (call) => {
      const kv = new KvShelf(kv_binding, now)
      const wouldLikeKv = edge_store === 'AUTO' && storeKind(config) !== 'memory'
      if (edge_store === 'KV') return [kv]
      if (edge_store === 'TIERED' || (wouldLikeKv && kv.isBound(call))) return [new CacheApiShelf(now, FRONT_MS), kv]
      if (wouldLikeKv)
        log('warn', `the Worker has no KV binding named ${kv_binding}, so it caches in the Cache API alone`)
      return [new CacheApiShelf(now)]
    }
  }

  async get(key: string, call?: Invocation): Promise<Entry | undefined> {
    const [first, second] = this.#shelvesFor(call) as [Shelf, Shelf?]
    if (!second) return this.#read(first, key, call)
    const near = await this.#read(first, key, call).catch(this.#setup.report)
    if (near) return near
    const since = this.#setup.platform.now()
    const far = await this.#read(second, key, call)
    if (far instanceof WholeEntry) {
      const copied = first
        .write(far.head, encodeEntry(far.head, far.bytes, digests), since, call)
        .catch(this.#setup.report)
      call?.executionCtx?.waitUntil(copied)
    }
    return far
  }

  begin(head: Head, call?: Invocation, length?: number): Draft {
    return this.#drafts.begin(length, async (body) => {
      const bytes = encodeEntry(head, body, digests)
      await this.#onEach(call, (shelf) => shelf.write(head, bytes, head.storedAt, call))
    })
  }

  async delete(key: string, call?: Invocation): Promise<boolean> {
    return (await this.#removeFromAll(call, (shelf) => shelf.delete(key, call).then(Number))) > 0
  }

  purge(selector: Selector, call?: Invocation): Promise<number> {
    return this.#removeFromAll(call, (shelf) => shelf.purge(selector, call))
  }

  /** The front goes again at the end, because a request may have refilled it from KV meanwhile. */
  async #removeFromAll(call: Invocation | undefined, remove: (shelf: Shelf) => Promise<number>): Promise<number> {
    const [first, second] = this.#shelvesFor(call) as [Shelf, Shelf?]
    const counts = await this.#onEach(call, remove)
    if (second) await remove(first)
    return Math.max(...counts)
  }

  /** One shelf's failure does not stop the other's work. */
  async #onEach<Result>(call: Invocation | undefined, work: (shelf: Shelf) => Promise<Result>): Promise<Result[]> {
    const results = this.#shelvesFor(call).map(work)
    await Promise.allSettled(results)
    return Promise.all(results)
  }

  async #read(shelf: Shelf, key: string, call: Invocation | undefined): Promise<Entry | undefined> {
    const stream = await shelf.read(key, call)
    const entry = stream && (await readShelved(stream, key))
    if (!entry || entry.head.expiresAt > this.#setup.platform.now()) return entry
    entry.close()
    return undefined
  }

  /** Bindings come with a request. */
  #shelvesFor(call: Invocation | undefined): Shelf[] {
    this.#shelves ??= this.#choose(call)
    return this.#shelves
  }
}
