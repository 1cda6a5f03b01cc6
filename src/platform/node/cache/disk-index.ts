import { stat } from 'node:fs/promises'
import type { DiskOptions } from '../../../cache/schema.ts'
import { createSizeStats } from '../../../cache/stats.ts'
import type { StoreSetup } from '../../../cache/store.ts'
import type { Stat } from '../../../telemetry/stats.ts'
import type { DiskFolder } from './disk-folder.ts'
import { unlessMissing } from './file-calls.ts'

export interface FileRecord {
  size: number
  /** The file's access time, as we last set or saw it. */
  usedAt: number
  /** The last count that found it. */
  countedIn: number
  /** Which version of a large file has had its checksum checked. */
  verified?: string
  /** Unknown until its head has been read. */
  expiresAt?: number
}

/** Other processes' files are found by counting the folder again, each time this one has written this share of a limit. */
const RECOUNT_SHARE = 0.1
const MARK_USE_EVERY_MS = 1000

/** Keeps a folder within its limits. Lookups do not need it, so a large folder serves while it is first counted. */
export class DiskIndex {
  /** Least recently used first. */
  #records = new Map<string, FileRecord>()
  readonly #folder: DiskFolder
  readonly #options: DiskOptions
  readonly #maxBytes: number
  readonly #report: StoreSetup['report']
  readonly #evictions: Stat
  #bytes = 0
  #counts = 0
  #shareWritten = 0
  #counting: Promise<void> | undefined
  #evicting: Promise<void> = Promise.resolve()

  constructor(folder: DiskFolder, options: DiskOptions, { stats, report }: StoreSetup) {
    this.#folder = folder
    this.#options = options
    this.#maxBytes = options.max_cache_size_bytes ?? Infinity
    this.#report = report
    this.#evictions = createSizeStats(stats, this.#maxBytes, () => ({ bytes: this.#bytes, count: this.#records.size }))
  }

  get(id: string): FileRecord | undefined {
    return this.#records.get(id)
  }

  entries(): Iterable<[string, FileRecord]> {
    return this.#records.entries()
  }

  /** Makes it the most recently used. Says whether that is worth writing to the file too. */
  use(id: string, size: number, now: number): boolean {
    const record = this.#records.get(id) ?? { size, usedAt: 0, countedIn: 0 }
    this.drop(id)
    record.size = size
    record.countedIn = this.#counts
    this.#add(id, record)
    if (now - record.usedAt < MARK_USE_EVERY_MS) return false
    record.usedAt = now
    return true
  }

  noteExpiry(id: string, expiresAt: number): void {
    const record = this.#records.get(id)
    if (record) record.expiresAt = expiresAt
  }

  drop(id: string): void {
    this.#bytes -= this.#records.get(id)?.size ?? 0
    this.#records.delete(id)
  }

  /** Resolves once room has been made. */
  written(id: string, size: number, expiresAt: number): Promise<void> {
    this.drop(id)
    this.use(id, size, Date.now())
    this.noteExpiry(id, expiresAt)
    this.#shareWritten += Math.max(size / this.#maxBytes, 1 / this.#options.max_cache_entry_count)
    if (this.#shareWritten >= RECOUNT_SHARE) this.recount()
    return this.#evict()
  }

  /** Never rejects. */
  recount(): Promise<void> {
    this.#counting ??= this.#count()
      .catch(this.#report)
      .then(() => {
        this.#counting = undefined
        return this.#shareWritten >= RECOUNT_SHARE ? this.recount() : this.#evict()
      })
    return this.#counting
  }

  async #count(): Promise<void> {
    const count = ++this.#counts
    let foundAny = false
    this.#shareWritten = 0
    await this.#folder.walk((id) => {
      const known = this.#records.get(id)
      if (known) known.countedIn = count
      if (known) return undefined
      return stat(this.#folder.pathOf(id)).then(({ size, atimeMs }) => {
        foundAny = true
        if (!this.#records.has(id)) this.#add(id, { size, usedAt: atimeMs, countedIn: count })
      })
    })
    for (const [id, { countedIn }] of this.#records) if (countedIn < count) this.drop(id)
    if (foundAny) this.#records = new Map([...this.#records].sort(([, a], [, b]) => a.usedAt - b.usedAt))
  }

  #add(id: string, record: FileRecord): void {
    this.#records.set(id, record)
    this.#bytes += record.size
  }

  #isOver(share: number): boolean {
    return this.#bytes > this.#maxBytes * share || this.#records.size > this.#options.max_cache_entry_count * share
  }

  #evict(): Promise<void> {
    // Until the first count is sorted, the order says nothing.
    if (!this.#isOver(1) || (this.#counting && this.#counts === 1)) return Promise.resolve()
    this.#evicting = this.#evicting.then(() => this.#makeRoom()).catch(this.#report)
    return this.#evicting
  }

  async #makeRoom(): Promise<void> {
    if (!this.#isOver(1)) return
    for (let spared = 0; this.#isOver(1 - this.#options.evict_fraction); ) {
      const [id, record] = this.#records.entries().next().value as [string, FileRecord]
      const file = await stat(this.#folder.pathOf(id)).catch(unlessMissing)
      const usedElsewhere = file && file.atimeMs > record.usedAt + MARK_USE_EVERY_MS
      if (usedElsewhere && spared++ < this.#records.size) this.use(id, file.size, file.atimeMs)
      else {
        this.drop(id)
        if (await this.#folder.remove(id)) this.#evictions.value++
      }
    }
  }
}
