import type { FilterDefinition } from '../http/filter.ts'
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
  header_mutation: headerMutationFilter,
  set_metadata: setMetadataFilter,
  fetch: fetchFilter,
  hono: honoFilter,
}

/** The same with the router, which ends every chain. */
export const DEFINITIONS = [...Object.values(FILTERS), routerFilter] as unknown as FilterDefinition[]
