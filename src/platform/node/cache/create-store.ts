import { MemoryStore } from '../../../cache/memory-store.ts'
import type { StoreConfig } from '../../../cache/schema.ts'
import type { Store, StoreSetup } from '../../../cache/store.ts'
import { DiskStore } from './disk-store.ts'
import { RedisStore } from './redis-store.ts'

export function createNodeStore({ store }: StoreConfig, setup: StoreSetup): Store {
  if ('cache_path' in store) return new DiskStore(store, setup)
  if ('url' in store) return new RedisStore(store, setup)
  const { max_cache_size_bytes: size, max_individual_cache_entry_size_bytes: largest = size / 8 } = store.postern
  return new MemoryStore(size, Math.min(size, largest), setup)
}
