import type { FilterDefinition } from '../http/filter.ts'
import { lambdaFilter } from './aws-lambda/filter.ts'
import { signingFilter } from './aws-request-signing/filter.ts'
import { cacheFilter } from './cache/filter.ts'
import { extAuthzFilter } from './ext-authz/filter.ts'
import { fetchFilter, honoFilter } from './fetch/filter.ts'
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
  header_mutation: headerMutationFilter,
  set_metadata: setMetadataFilter,
  fetch: fetchFilter,
  hono: honoFilter,
}

/** The same with those that the short form has as a route's `to`. */
export const DEFINITIONS = [...Object.values(FILTERS), lambdaFilter, routerFilter] as unknown as FilterDefinition[]
