// What the package exports on both runtimes, beside `createGateway`.
import type { FetchFilter } from '../filters/fetch/adapt.ts'
import type { FilterOptions, ShortFilter } from '../short-form/filter-schema.ts'
import type { ShortNetworkFilter } from '../short-form/socket-schema.ts'
import type { NetworkHandler } from '../tcp/network-filters.ts'
import type { Config } from './app.ts'

export type { Purge } from '../cache/caches.ts'
export { ConfigError, type Problem } from '../config/problems.ts'
export type { FetchFilter, FilterTools } from '../filters/fetch/adapt.ts'
export type { ShortFilter } from '../short-form/filter-schema.ts'
export type { ShortRoute } from '../short-form/route-schema.ts'
export type { ShortConfig } from '../short-form/schema.ts'
export type { NetworkConnection, NetworkHandler } from '../tcp/network-filters.ts'
export type { FetchHandler } from '../upstream/handler-transport.ts'
export type { Config, GatewayApp, GatewayOptions } from './app.ts'

/** Gives a config its types. It is checked when it is loaded. */
export const defineConfig = (config: Config): Config => config

/**
 * A filter of your own, on standard Requests and Responses.
 *
 * @example
 * defineFilter('stamp', async (request, next) => {
 *   const response = await next(request)
 *   response.headers.set('x-stamp', 'yes')
 *   return response
 * })
 */
export const defineFilter = (name: string, handler: FetchFilter): ShortFilter => ({ name, fetch: { handler } })

/**
 * A filter of your own for the `filters` of a `tcp` entry. It sees each connection before the proxy does.
 *
 * @example
 * defineNetworkFilter('office', ({ remote, close }) => {
 *   if (!remote.address.startsWith('10.')) close()
 * })
 */
export const defineNetworkFilter = (name: string, handler: NetworkHandler): ShortNetworkFilter => ({ name, handler })

/** The HTTP cache. It stores in memory unless `disk` or `redis` says otherwise. */
export const cache = (options: FilterOptions<'cache'> = {}): ShortFilter => ({ cache: options })

/** Till's cache for scrapers, which ignores the origin's cache headers. It has the same stores as `cache`. */
export const scraperCache = (options: FilterOptions<'scraper_cache'> = {}): ShortFilter => ({ scraper_cache: options })

/** Asks a service whether each request may pass: a forward-auth `url`, a `handler`, a `service` binding or `grpc`. */
export const extAuthz = (options: FilterOptions<'ext_authz'>): ShortFilter => ({ ext_authz: options })

/** Signs each try with SigV4 or SigV4A, as it goes out. */
export const awsRequestSigning = (options: FilterOptions<'aws_request_signing'>): ShortFilter => ({
  aws_request_signing: options,
})

/** Takes one coding off requests and responses: gzip, unless `codec` says otherwise. */
export const decompressor = (options: FilterOptions<'decompressor'> = {}): ShortFilter => ({ decompressor: options })

/** Reads each request's body whole before it goes on. */
export const buffer = (options: FilterOptions<'buffer'>): ShortFilter => ({ buffer: options })

/** Holds bodies in memory and then on disk, so that a slow reader does not hold up their source. */
export const fileSystemBuffer = (options: FilterOptions<'file_system_buffer'> = {}): ShortFilter => ({
  file_system_buffer: options,
})

/** Limits bodies to `limit_kbps` KiB a second, for all clients together or for each. */
export const bandwidthLimit = (options: FilterOptions<'bandwidth_limit'>): ShortFilter => ({ bandwidth_limit: options })

/** Answers DNS over HTTPS at `path`, from a table in Envoy's form. */
export const dnsOverHttps = (options: FilterOptions<'dns_over_https'>): ShortFilter => ({ dns_over_https: options })

/** Envoy's `header_mutation` filter. */
export const headerMutation = (options: FilterOptions<'header_mutation'>): ShortFilter => ({ header_mutation: options })

/** Envoy's `set_metadata` filter. */
export const setMetadata = (options: FilterOptions<'set_metadata'>): ShortFilter => ({ set_metadata: options })
