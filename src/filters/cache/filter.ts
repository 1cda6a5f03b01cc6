import { expandShortStore } from '../../cache/schema.ts'
import { envoyType } from '../../config/fields.ts'
import { type Filter, filterDefinition, type Next } from '../../http/filter.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { passOn } from './answer.ts'
import { createCacheStats, createPolicy, mergeOverrides, type Policy } from './policy.ts'
import { serveRead } from './read.ts'
import { cacheOptions, cacheOverride, shortCacheOptions } from './schema.ts'
import { Visit } from './visit.ts'
import { serveWrite } from './write.ts'

/** Why a GET or HEAD is none of the cache's business, if it is not. */
function reasonToBypass({ context, body, upgrade, headers }: GatewayRequest): string | undefined {
  if (!context.route?.forward) return 'the route has no upstream'
  if (body || upgrade) return body ? 'the request has a body' : 'upgrade'
  // RFC 9111 §4.3.2 leaves these to the origin.
  return headers.has('if-match') || headers.has('if-unmodified-since') ? 'precondition' : undefined
}

function serve(policy: Policy, request: GatewayRequest, next: Next): Promise<GatewayResponse> {
  const { method } = request
  const bypass = (reason: string, why?: string): Promise<GatewayResponse> => {
    policy.stats.bypass.value++
    return passOn(request, next, reason, why)
  }
  request.context.wantsInterim = true
  if (method === 'OPTIONS' || method === 'TRACE' || (request.upgrade && method !== 'GET')) return bypass('method')
  if (method !== 'GET' && method !== 'HEAD') return serveWrite(policy, request, next)
  const why = reasonToBypass(request)
  if (why) return bypass('bypass', why)
  const visit = new Visit(policy, request)
  return visit.wishes.noStore && !visit.wishes.onlyIfCached ? bypass('request', 'no-store') : serveRead(visit, next)
}

const passThrough: Filter = (request, next) => next(request)

export const cacheFilter = filterDefinition({
  name: 'envoy.filters.http.cache',
  type: envoyType('extensions.filters.http.cache.v3.CacheConfig'),
  options: cacheOptions,
  override: { type: 'type.googleapis.com/postern.filters.http.cache.v1.CachePerRoute', options: cacheOverride },
  short: { options: shortCacheOptions, expand: expandShortStore },
  skipsLaterFilters: true,
  create(options, setup) {
    const stats = createCacheStats(setup.stats.child('cache'))
    return (overrides) => {
      const merged = mergeOverrides(options, overrides)
      if (merged.disabled) return passThrough
      const policy = createPolicy(merged, setup.caches.open({ ...options.postern, store: options.typed_config }), stats)
      return function cache(request, next) {
        return serve(policy, request, next)
      }
    }
  },
})
