import { LRUCache } from 'lru-cache'
import { MemoryDrafts } from './memory-drafts.ts'
import { createSizeStats } from './stats.ts'
import {
  type Draft,
  type Entry,
  type Head,
  type Selector,
  type Store,
  type StoreSetup,
  selects,
  WholeEntry,
} from './store.ts'

const DRAFT_BYTES = 32 * 1024 * 1024

/** What an entry's objects take on the heap, with the room that the collector needs around them. */
const ENTRY_OVERHEAD = 1792
const STRING_OVERHEAD = 64

function costOf({ head, length }: Entry): number {
  const strings = [head.key, ...head.tags, ...head.headers, JSON.stringify(head.notes) ?? '']
  return strings.reduce((sum, text) => sum + 2 * text.length + STRING_OVERHEAD, length + ENTRY_OVERHEAD)
}

/** Keeps entries in this process, and drops the least recently used. */
export class MemoryStore implements Store {
  readonly maxBodyBytes: number
  readonly #entries: LRUCache<string, WholeEntry>
  readonly #drafts: MemoryDrafts
  readonly #now: () => number

  constructor(maxBytes: number, maxBodyBytes: number, { platform, stats }: StoreSetup) {
    const evictions = createSizeStats(stats, maxBytes, () => ({
      bytes: this.#entries.calculatedSize,
      count: this.#entries.size,
    }))
    this.maxBodyBytes = maxBodyBytes
    this.#now = platform.now
    this.#drafts = new MemoryDrafts(Math.max(DRAFT_BYTES, 2 * maxBodyBytes), (held) => {
      // Room is made while bodies arrive, so that they are inside the limit. They never push out more than a quarter.
      while (this.#entries.calculatedSize + Math.min(held, maxBytes / 4) > maxBytes) this.#entries.pop()
    })
    this.#entries = new LRUCache<string, WholeEntry>({
      maxSize: maxBytes,
      sizeCalculation: costOf,
      dispose(entry, _key, reason) {
        if (reason === 'evict') evictions.value++
        platform.letGo?.(entry.length)
      },
    })
  }

  async get(key: string): Promise<Entry | undefined> {
    const entry = this.#entries.get(key)
    if (!entry || entry.head.expiresAt > this.#now()) return entry
    this.#entries.delete(key)
    return undefined
  }

  begin(head: Head, _call: unknown, length?: number): Draft {
    return this.#drafts.begin(length, async (body) => void this.#entries.set(head.key, new WholeEntry(head, body)))
  }

  async delete(key: string): Promise<boolean> {
    return this.#entries.delete(key)
  }

  async scan(visit: (head: Head, length: number) => void): Promise<void> {
    for (const { head, length } of this.#entries.values()) visit(head, length)
  }

  async purge(selector: Selector): Promise<number> {
    const chosen = [...this.#entries.values()].filter(({ head }) => selects(selector, head))
    for (const { head } of chosen) this.#entries.delete(head.key)
    return chosen.length
  }
}
