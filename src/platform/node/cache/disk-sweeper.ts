import { setTimeout as sleep } from 'node:timers/promises'
import { DamagedEntry, type StoreSetup } from '../../../cache/store.ts'
import { frontIn } from './disk-entry.ts'
import type { DiskFolder } from './disk-folder.ts'
import type { DiskIndex, FileRecord } from './disk-index.ts'
import { unlessMissing } from './file-calls.ts'

const SWEEP_EVERY_MS = 10_000

/** After a start, each file's head is read once for its expiry. This many a second leave the requests their speed. */
const HEADS_PER_SECOND = 500
const BATCH = 50

/** Deletes the files of expired entries, which nobody may ever ask for again. */
export class DiskSweeper {
  readonly #folder: DiskFolder
  readonly #index: DiskIndex
  readonly #setup: StoreSetup
  #isStopped = false

  constructor(folder: DiskFolder, index: DiskIndex, setup: StoreSetup) {
    this.#folder = folder
    this.#index = index
    this.#setup = setup
  }

  /** Goes on until `stop`, without keeping the process alive. Never rejects. */
  async run(): Promise<void> {
    while (!this.#isStopped) {
      await this.#sweep()
      await sleep(SWEEP_EVERY_MS, undefined, { ref: false })
    }
  }

  stop(): void {
    this.#isStopped = true
  }

  async #sweep(): Promise<void> {
    const now = this.#setup.platform.now()
    let unknown = 0
    for (const [id, record] of this.#index.entries()) {
      if (record.expiresAt !== undefined && record.expiresAt > now) continue
      if (record.expiresAt === undefined && ++unknown % BATCH === 0)
        await sleep((1000 * BATCH) / HEADS_PER_SECOND, undefined, { ref: false })
      if (this.#isStopped) return
      await this.#removeIfExpired(id, record).catch((error) => {
        // It is left to a lookup or an eviction, and not tried again.
        record.expiresAt = Infinity
        if (!(error instanceof DamagedEntry)) this.#setup.report(error)
      })
    }
  }

  /** The file has the last word, since another process may have replaced it. */
  async #removeIfExpired(id: string, record: FileRecord): Promise<void> {
    const front = await frontIn(this.#folder.pathOf(id)).catch(unlessMissing)
    record.expiresAt = front?.head.expiresAt ?? 0
    if (record.expiresAt > this.#setup.platform.now() || this.#index.get(id) !== record) return
    this.#index.drop(id)
    if (front) await this.#folder.remove(id)
  }
}
