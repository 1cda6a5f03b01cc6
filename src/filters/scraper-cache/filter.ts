import { expandShortStore } from '../../cache/schema.ts'
import { BodyStream } from '../../http/body.ts'
import { tooLarge, wholeRequestBody } from '../../http/buffer.ts'
import { filterDefinition, type Next } from '../../http/filter.ts'
import { localReply } from '../../http/local-reply.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { gidOf } from './gid.ts'
import { Lookup, NOT_STORED } from './lookup.ts'
import { createPolicy, createScraperStats, isControl, type Policy, wishesOf } from './policy.ts'
import { scraperOptions, scraperOverride, shortScraperOptions } from './schema.ts'

async function passOn({ stats, options }: Policy, request: GatewayRequest, next: Next): Promise<GatewayResponse> {
  stats.bypass.value++
  if (options.offline) return localReply(request.context, NOT_STORED)
  const response = await next(request)
  response.headers.deleteWhere(isControl)
  return response
}

async function serve(policy: Policy, request: GatewayRequest, next: Next): Promise<GatewayResponse> {
  const { options, stats } = policy
  const { context, headers, body: sent } = request
  const body = sent ? await wholeRequestBody(request, options.max_request_bytes) : undefined
  if (sent && !body)
    return localReply(context, tooLarge(request, "the scraper cache's max_request_bytes", options.max_request_bytes))
  const wishes = wishesOf(headers, policy.wishes)
  headers.deleteWhere(isControl)
  if (sent instanceof BodyStream) sent.trailers?.deleteWhere(isControl)
  const gid = gidOf(request, body, policy.ignored, context.platform)
  let response: GatewayResponse
  if ('status' in wishes) {
    stats.bad_request.value++
    response = localReply(context, wishes)
  } else if (options.disabled || request.upgrade) response = await passOn(policy, request, next)
  else response = await new Lookup(policy, { request, body, gid, wishes }, next).answer()
  response.headers.setOwn('x-dh-gid', gid)
  return response
}

export const scraperCacheFilter = filterDefinition({
  name: 'postern.scraper_cache',
  type: 'type.googleapis.com/postern.filters.http.scraper_cache.v1.ScraperCache',
  options: scraperOptions,
  override: {
    type: 'type.googleapis.com/postern.filters.http.scraper_cache.v1.ScraperCachePerRoute',
    options: scraperOverride,
  },
  short: { options: shortScraperOptions, expand: expandShortStore },
  skipsLaterFilters: true,
  create(options, setup) {
    const stats = createScraperStats(setup.stats.child('scraper_cache'))
    const cache = setup.caches.open({ ...options, store: options.typed_config })
    return (overrides) => {
      const policy = createPolicy(options, overrides, { cache, stats })
      return function scraperCache(request, next) {
        return serve(policy, request, next)
      }
    }
  },
})
