// What the config, and then the request's own headers, ask of the cache.
import type * as z from 'zod'
import type { Cache } from '../../cache/cache.ts'
import type { HeaderList } from '../../http/headers.ts'
import type { LocalReply } from '../../http/local-reply.ts'
import type { Scope } from '../../telemetry/stats.ts'
import { type Ignored, ignoredBy } from './gid.ts'
import { FRESHNESS, TTLS } from './periods.ts'
import type { ScraperOptions, scraperOverride } from './schema.ts'

export const createScraperStats = (scope: Scope) => scope.counters('hit', 'collapsed', 'miss', 'bypass', 'bad_request')

export interface Wishes {
  /** In milliseconds. */
  maxAge: number
  servesFailures: boolean
}

/** The filter as one route has it. */
export interface Policy {
  options: ScraperOptions
  cache: Cache
  stats: ReturnType<typeof createScraperStats>
  ignored: Ignored
  wishes: Wishes
  ttl: number
  isSuccess(status: number): boolean
}

export function createPolicy(
  common: ScraperOptions,
  overrides: z.output<typeof scraperOverride>[],
  { cache, stats }: Pick<Policy, 'cache' | 'stats'>,
): Policy {
  const levels = [common, ...overrides]
  const options: ScraperOptions = Object.assign({}, ...levels)
  const servesFailures = levels.reduce((so, level) => level['serve-failures'] ?? level.serve_failures ?? so, false)
  return {
    options,
    cache,
    stats,
    ignored: ignoredBy(options),
    wishes: { maxAge: FRESHNESS[options.freshness], servesFailures },
    ttl: TTLS[options.ttl],
    isSuccess: (status) => (status >= 200 && status < 300) || options.success_statuses.includes(status),
  }
}

export const isControl = (name: string): boolean => name.startsWith('x-dh-')

const BOOLEANS = { true: true, false: false }

const unknownValue = (header: string, allowed: object): LocalReply => ({
  status: 400,
  details: 'scraper_cache.unknown_value',
  body: `${header} must be one of: ${Object.keys(allowed).join(', ')}\n`,
})

export function wishesOf(headers: HeaderList, defaults: Wishes): Wishes | LocalReply {
  const freshness = headers.get('x-dh-cache-freshness')?.toLowerCase() as keyof typeof FRESHNESS | undefined
  const failures = headers.get('x-dh-cache-serve-failures')?.toLowerCase() as keyof typeof BOOLEANS | undefined
  if (freshness !== undefined && !Object.hasOwn(FRESHNESS, freshness))
    return unknownValue('X-DH-Cache-Freshness', FRESHNESS)
  if (failures !== undefined && !Object.hasOwn(BOOLEANS, failures))
    return unknownValue('X-DH-Cache-Serve-Failures', BOOLEANS)
  return {
    maxAge: freshness ? FRESHNESS[freshness] : defaults.maxAge,
    servesFailures: failures ? BOOLEANS[failures] : defaults.servesFailures,
  }
}
