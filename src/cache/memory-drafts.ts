import { ChunkList } from './chunk-list.ts'
import type { Draft } from './store.ts'

/** Drafts for a store that takes an entry in one piece. Together they hold at most `limit` bytes. */
export class MemoryDrafts {
  readonly #limit: number
  #held = 0

  constructor(limit: number) {
    this.#limit = limit
  }

  begin(save: (body: Uint8Array) => Promise<void>): Draft {
    const chunks = new ChunkList()
    let charged = 0
    const charge = (cost: number): void => {
      this.#held += cost - charged
      charged = cost
    }
    return {
      append: async (chunk) => {
        if (this.#held + chunk.length > this.#limit) return false
        chunks.append(chunk)
        charge(chunks.cost)
        return true
      },
      read: async (position) => chunks.at(position),
      commit: () => save(chunks.join()).finally(() => charge(0)),
      close: () => charge(0),
    }
  }
}
