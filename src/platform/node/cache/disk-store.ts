import { closeSync, futimesSync, type Stats } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { checkBody, decodeEntry } from '../../../cache/format.ts'
import type { DiskOptions } from '../../../cache/schema.ts'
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
import { DiskDraft } from './disk-draft.ts'
import { CHUNK_BYTES, frontIn, readFront, StreamedEntry, verifyBody } from './disk-entry.ts'
import { DiskFolder } from './disk-folder.ts'
import { DiskIndex } from './disk-index.ts'
import { DiskSweeper } from './disk-sweeper.ts'
import { directCalls, type FileCalls, pooledCalls, unlessMissing } from './file-calls.ts'

/** How long after its last use a file is taken to be in the kernel's cache. */
const WARM_MS = 60_000

/** One file for each entry, and no other state, so that any number of processes can share the folder. */
export class DiskStore implements Store {
  readonly maxBodyBytes: number
  readonly isShared = true
  readonly #options: DiskOptions
  readonly #setup: StoreSetup
  readonly #folder: DiskFolder
  readonly #index: DiskIndex
  readonly #sweeper: DiskSweeper
  #bytesInDrafts = 0
  #timer: ReturnType<typeof setInterval> | undefined

  constructor(options: DiskOptions, setup: StoreSetup) {
    const { max_cache_size_bytes = Infinity, max_individual_cache_entry_size_bytes = Infinity } = options
    this.maxBodyBytes = Math.min(max_cache_size_bytes, max_individual_cache_entry_size_bytes)
    this.#options = options
    this.#setup = setup
    this.#folder = new DiskFolder(options.cache_path)
    this.#index = new DiskIndex(this.#folder, options, setup)
    this.#sweeper = new DiskSweeper(this.#folder, this.#index, setup)
  }

  async start(): Promise<void> {
    const { max_eviction_period } = this.#options
    if (max_eviction_period) this.#timer = setInterval(() => this.#index.recount(), max_eviction_period).unref()
    await this.#makeFolder()
    this.#index.recount().then(() => this.#sweeper.run())
  }

  async close(): Promise<void> {
    clearInterval(this.#timer)
    this.#sweeper.stop()
  }

  async get(key: string): Promise<Entry | undefined> {
    const id = this.#folder.idOf(key)
    const calls = Date.now() - (this.#index.get(id)?.usedAt ?? 0) < WARM_MS ? directCalls : pooledCalls
    let descriptor: number | undefined
    let entry: Entry | undefined
    try {
      descriptor = await calls.open(this.#folder.pathOf(id))
      entry = await this.#read(descriptor, calls, id, key)
    } catch (error) {
      unlessMissing(error)
      this.#index.drop(id)
    } finally {
      if (descriptor !== undefined && !(entry instanceof StreamedEntry)) closeSync(descriptor)
    }
    if (entry) this.#index.noteExpiry(id, entry.head.expiresAt)
    if (!entry || entry.head.expiresAt > this.#setup.platform.now()) return entry
    entry.close()
    await this.#remove(id)
    return undefined
  }

  begin(head: Head): Draft {
    const id = this.#folder.idOf(head.key)
    return new DiskDraft(head, {
      path: this.#folder.pathOf(id),
      temporaryPath: this.#folder.temporaryPathOf(id),
      reserve: (bytes) => {
        const fits = bytes <= 0 || this.#bytesInDrafts + bytes <= (this.#options.max_cache_size_bytes ?? Infinity)
        if (fits) this.#bytesInDrafts += bytes
        return fits
      },
      makeFolder: () => this.#makeFolder(),
      committed: (size) => this.#index.written(id, size, head.expiresAt),
    })
  }

  delete(key: string): Promise<boolean> {
    return this.#remove(this.#folder.idOf(key))
  }

  async purge(selector: Selector): Promise<number> {
    await this.#makeFolder()
    return this.sift((head) => selects(selector, head))
  }

  async scan(visit: (head: Head, length: number) => void): Promise<void> {
    await this.sift((head, length) => {
      visit(head, length)
      return false
    })
  }

  /** Shows `isUnwanted` every entry, with its body's length. Removes those that it picks, and gives how many. */
  async sift(isUnwanted: (head: Head, length: number) => boolean, withDamaged = false): Promise<number> {
    let removed = 0
    await this.#folder.walk(async (id) => {
      try {
        const { head, layout } = await frontIn(this.#folder.pathOf(id))
        if (isUnwanted(head, layout.bodyLength) && (await this.#remove(id))) removed++
      } catch (error) {
        if (!(error instanceof DamagedEntry)) throw error
        if (withDamaged && (await this.#remove(id))) removed++
      }
    })
    return removed
  }

  async #makeFolder(): Promise<void> {
    if (this.#options.create_cache_path) await mkdir(this.#folder.path, { recursive: true, mode: 0o700 })
  }

  #remove(id: string): Promise<boolean> {
    this.#index.drop(id)
    return this.#folder.remove(id)
  }

  async #read(descriptor: number, calls: FileCalls, id: string, key: string): Promise<Entry> {
    const file = await calls.stat(descriptor)
    const now = Date.now()
    if (this.#index.use(id, file.size, now)) markUsed(descriptor, file, now)
    if (file.size <= CHUNK_BYTES) return decodeEntry(await calls.read(descriptor, 0, file.size), key, digests)

    const { head, layout } = await readFront(descriptor, key)
    checkBody(layout, file.size - layout.bodyStart)
    // Damage must be found before the first byte is sent, so each version of a file is read through once.
    const version = `${file.ino} ${Math.round(file.mtimeMs)} ${layout.headChecksum}`
    const record = this.#index.get(id)
    if (record?.verified !== version) await verifyBody(descriptor, layout)
    if (record) record.verified = version
    return new StreamedEntry(descriptor, head, layout)
  }
}

/** The access time carries the order of use to other processes, and across a restart. */
function markUsed(descriptor: number, { mtimeMs }: Stats, now: number): void {
  try {
    futimesSync(descriptor, now / 1000, Math.round(mtimeMs) / 1000)
  } catch {
    // A file that we may only read is still a hit.
  }
}
