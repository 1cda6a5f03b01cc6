import type { FilterDefinition } from '../http/filter.ts'
import { lambdaFilter } from './aws-lambda/filter.ts'
import { signingFilter } from './aws-request-signing/filter.ts'
import { bandwidthLimitFilter } from './bandwidth-limit/filter.ts'
import { bufferFilter } from './buffer/filter.ts'
import { cacheFilter } from './cache/filter.ts'
import { decompressorFilter } from './decompressor/filter.ts'
import { dnsOverHttpsFilter } from './dns-over-https/filter.ts'
import { extAuthzFilter } from './ext-authz/filter.ts'
import { fetchFilter, honoFilter } from './fetch/filter.ts'
import { fileSystemBufferFilter } from './file-system-buffer/filter.ts'
import { headerMutationFilter } from './header-mutation/filter.ts'
import { routerFilter } from './router/filter.ts'
import { scraperCacheFilter } from './scraper-cache/filter.ts'
import { setMetadataFilter } from './set-metadata/filter.ts'

/** Every filter that a config can list, by its key in the short form. */
export const FILTERS = {
  cache: cacheFilter,
  scraper_cache: scraperCacheFilter,
  ext_authz: extAuthzFilter,
  aws_request_signing: signingFilter,
  decompressor: decompressorFilter,
  buffer: bufferFilter,
  file_system_buffer: fileSystemBufferFilter,
  bandwidth_limit: bandwidthLimitFilter,
  dns_over_https: dnsOverHttpsFilter,
  header_mutation: headerMutationFilter,
  set_metadata: setMetadataFilter,
  fetch: fetchFilter,
  hono: honoFilter,
}

/** The same with those that the short form has as a route's `to`. */
export const DEFINITIONS = [...Object.values(FILTERS), lambdaFilter, routerFilter] as unknown as FilterDefinition[]
