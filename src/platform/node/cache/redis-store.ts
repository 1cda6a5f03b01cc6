import { decodeEntry, encodeEntry, readHead, readLayout } from '../../../cache/format.ts'
import { MemoryDrafts } from '../../../cache/memory-drafts.ts'
import type { RedisOptions } from '../../../cache/schema.ts'
import {
  DamagedEntry,
  type Draft,
  type Entry,
  type Head,
  type Selector,
  type Store,
  type StoreSetup,
  selects,
} from '../../../cache/store.ts'
import { digests } from '../../common/digests.ts'
import { RedisConnection } from './redis-connection.ts'

const DRAFT_BYTES = 64 * 1024 * 1024
const USUAL_FRONT_BYTES = 4096

interface Found {
  name: Buffer
  head: Head
  length: number
}

/** One string for each entry, with an expiry. Redis's own `maxmemory` bounds them. */
export class RedisStore implements Store {
  readonly maxBodyBytes: number
  readonly isShared = true
  readonly #redis: RedisConnection
  readonly #prefix: string
  readonly #drafts: MemoryDrafts
  readonly #now: () => number

  constructor(options: RedisOptions, { platform }: StoreSetup) {
    this.maxBodyBytes = options.max_individual_cache_entry_size_bytes
    this.#redis = new RedisConnection(options, platform.sources)
    this.#prefix = options.key_prefix
    this.#drafts = new MemoryDrafts(Math.max(DRAFT_BYTES, 2 * this.maxBodyBytes))
    this.#now = platform.now
  }

  start(): Promise<void> {
    return this.#redis.connect()
  }

  async close(): Promise<void> {
    this.#redis.close()
  }

  async get(key: string): Promise<Entry | undefined> {
    const bytes = (await this.#redis.send('GET', this.#nameOf(key))) as Buffer | null
    const entry = bytes && decodeEntry(bytes, key, digests)
    return entry && entry.head.expiresAt > this.#now() ? entry : undefined
  }

  begin(head: Head, _call: unknown, length?: number): Draft {
    return this.#drafts.begin(length, async (body) => {
      const value = Buffer.from(encodeEntry(head, body, digests).buffer)
      const lifetime = Math.max(1, Math.ceil(head.expiresAt - this.#now()))
      await this.#redis.send('SET', this.#nameOf(head.key), value, 'PX', String(lifetime))
    })
  }

  async delete(key: string): Promise<boolean> {
    return (await this.#redis.send('UNLINK', this.#nameOf(key))) === 1
  }

  async purge(selector: Selector): Promise<number> {
    let purged = 0
    for await (const batch of this.#batches()) {
      const chosen = batch.filter(({ head }) => selects(selector, head)).map(({ name }) => name)
      if (chosen.length > 0) purged += (await this.#redis.send('UNLINK', ...chosen)) as number
    }
    return purged
  }

  async scan(visit: (head: Head, length: number) => void): Promise<void> {
    for await (const batch of this.#batches()) for (const { head, length } of batch) visit(head, length)
  }

  async *#batches(): AsyncGenerator<Found[]> {
    const pattern = this.#prefix + '[0-9a-f]'.repeat(32)
    let cursor = '0'
    do {
      const [next, names] = (await this.#redis.send('SCAN', cursor, 'MATCH', pattern, 'COUNT', '200')) as [
        Buffer,
        Buffer[],
      ]
      yield (await Promise.all(names.map((name) => this.#find(name)))).filter((found) => found !== undefined)
      cursor = String(next)
    } while (cursor !== '0')
  }

  #nameOf(key: string): string {
    return this.#prefix + digests.sha256(key).slice(0, 32)
  }

  /** Undefined for one that has gone, or that can never be served. */
  async #find(name: Buffer): Promise<Found | undefined> {
    const start = (length: number) => this.#redis.send('GETRANGE', name, '0', String(length - 1)) as Promise<Buffer>
    try {
      const first = await start(USUAL_FRONT_BYTES)
      const layout = readLayout(first)
      const head = readHead(first.length >= layout.bodyStart ? first : await start(layout.bodyStart), layout, digests)
      return { name, head, length: layout.bodyLength }
    } catch (error) {
      if (error instanceof DamagedEntry) return undefined
      throw error
    }
  }
}
