import { ChunkList } from './chunk-list.ts'
import type { Draft } from './store.ts'

/** Drafts for a store that takes an entry in one piece. Together they hold at most `limit` bytes. */
export class MemoryDrafts {
  readonly #limit: number
  readonly #onGrowth: ((held: number) => void) | undefined
  #held = 0

  /** `onGrowth` hears how much they hold. */
  constructor(limit: number, onGrowth?: (held: number) => void) {
    this.#limit = limit
    this.#onGrowth = onGrowth
  }

  /** A body of known length takes all its room at once, so that several cannot each get half and none finish. */
  begin(length: number | undefined, save: (body: Uint8Array) => Promise<void>): Draft {
    const chunks = new ChunkList(length)
    let charged = 0
    const charge = (cost: number): void => {
      this.#held += cost - charged
      charged = cost
    }
    return {
      append: async (chunk) => {
        const cost = Math.max(length ?? 0, chunks.cost + chunk.length)
        const fits = this.#held - charged + cost <= this.#limit
        if (fits) {
          charge(cost)
          this.#onGrowth?.(this.#held)
          chunks.append(chunk)
        }
        return fits
      },
      read: async (position) => chunks.at(position),
      commit: () => save(chunks.join()).finally(() => charge(0)),
      abandon: () => charge(0),
      close: () => charge(0),
    }
  }
}
