import type * as z from 'zod'
import type { Cache, KeyMaker } from '../../cache/cache.ts'
import type { Head } from '../../cache/store.ts'
import type { Route } from '../../routing/route.ts'
import type { Scope } from '../../telemetry/stats.ts'
import { createKeyMaker } from './keys.ts'
import type { CacheOptions, cacheOverride } from './schema.ts'
import type { Objection, Rules, Terms } from './semantics/terms.ts'

export const createCacheStats = (scope: Scope) =>
  scope.counters('hit', 'hit_stale', 'collapsed', 'validated', 'miss', 'uncacheable', 'bypass')

export type CacheStats = ReturnType<typeof createCacheStats>

/** The filter as one route has it. */
export interface Policy extends Rules {
  cache: Cache
  stats: CacheStats
  keys: KeyMaker
  maxBodyBytes: number
  ignoresWishes: boolean
  store_post_replies: boolean
  /** Terms are worked out when an entry is read, so that a change of config applies to what is already stored. */
  knownTerms: WeakMap<Head, { route: Route; terms: Terms | Objection }>
}

export function mergeOverrides(options: CacheOptions, overrides: z.output<typeof cacheOverride>[]): CacheOptions {
  const levels = [options, ...overrides]
  return Object.assign({}, ...levels, { postern: Object.assign({}, ...levels.map(({ postern }) => postern)) })
}

export function createPolicy(options: CacheOptions, cache: Cache, stats: CacheStats): Policy {
  const { postern, allowed_vary_headers, key_creator_params } = options
  const identity = JSON.stringify(key_creator_params)
  const keys = cache.keyMakers.get(identity) ?? createKeyMaker(key_creator_params)
  cache.keyMakers.set(identity, keys)
  return {
    ...postern,
    cache,
    stats,
    keys,
    maxBodyBytes: Math.min(options.max_body_bytes || Infinity, cache.store.maxBodyBytes),
    ignoresWishes: options.ignore_request_cache_control_header,
    allowsVary: (name) =>
      postern.any_vary || allowed_vary_headers.some((allows) => allows(name) || allows.exact?.toLowerCase() === name),
    knownTerms: new WeakMap(),
  }
}
