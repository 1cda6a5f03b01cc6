import * as z from 'zod'
import { edgeFields, shortStoreFields, storeField } from '../../cache/schema.ts'
import { friendlyDuration } from '../../config/duration.ts'
import { briefly, flag, isPlain, list, message, orBare, uint32, withoutDefaults } from '../../config/fields.ts'
import { stringMatcher } from '../../config/matchers.ts'
import { editableHeaderName } from '../../http/header-schema.ts'
import { HEADER_NAME } from '../../http/headers.ts'
import { queryMatcher } from '../../routing/match-schema.ts'

const parameter = orBare(queryMatcher, 'name', 'a name')

const keyOptions = message('KeyCreatorParams', {
  exclude_scheme: flag().describe('HTTP and HTTPS share entries.'),
  exclude_host: flag().describe('All hosts share entries.'),
  query_parameters_included: list(parameter).describe('Only these parameters count; else all.'),
  query_parameters_excluded: list(parameter).describe('These do not count. A name may end in `*`, as `utm_*`.'),
})
export type KeyOptions = z.output<typeof keyOptions>

const varyHeader = briefly<string, typeof stringMatcher>(
  stringMatcher.refine(
    ({ exact }) => exact === undefined || (HEADER_NAME.test(exact) && exact !== '*'),
    "expected one header's name; `postern.any_vary` allows all",
  ),
  (value) => (isPlain(value) ? value : { exact: value }),
  'a name',
)

const envoyFields = {
  disabled: flag().describe('Passes every request on, untouched.'),
  allowed_vary_headers: list(varyHeader).describe('A reply that varies on any other header is not stored.'),
  key_creator_params: keyOptions.prefault({}).describe('Which parts of the URL tell entries apart.'),
  max_body_bytes: uint32.default(0).describe("A larger body is not stored. 0 leaves it to the store's own limit."),
  ignore_request_cache_control_header: flag().describe("Ignores a client's `Cache-Control` and `Pragma`."),
}

const wideningFields = {
  any_status: flag().describe('Stores any status that has explicit freshness, or `public`.'),
  any_vary: flag().describe('Allows `Vary` on any header.'),
  heuristic_freshness: flag().describe(
    'Without explicit freshness: a tenth of the time since `Last-Modified`, up to a day.',
  ),
  default_ttl: friendlyDuration.optional().describe('The lifetime of a reply that gives no hint of one.'),
  store_cookies: flag().describe('Stores `Set-Cookie`, and hands it to every client.'),
  store_post_replies: flag().describe("Answers GETs with a POST's reply whose `Content-Location` is its own URL."),
  stale_if_error: friendlyDuration.optional().describe('Stands in for a missing `stale-if-error`.'),
  targeted_headers: z
    .array(editableHeaderName)
    .default(['cdn-cache-control'])
    .describe('Fields that overrule `Cache-Control`, best first (RFC 9213).'),
}

const postern = message('PosternCache', { ...wideningFields, ...edgeFields })
  .prefault({})
  .describe('What Envoy has no option for.')

export const cacheOptions = message('CacheConfig', {
  typed_config: storeField,
  ...envoyFields,
  postern,
})
export type CacheOptions = z.output<typeof cacheOptions>

export const cacheOverride = message('CachePerRoute', {
  ...withoutDefaults(envoyFields),
  postern: message('PosternCachePerRoute', withoutDefaults(wideningFields))
    .optional()
    .describe("Each field replaces the filter's."),
})

export const shortCacheOptions = message(
  'ShortCache',
  { ...shortStoreFields, ...envoyFields, postern },
  { atMostOne: [Object.keys(shortStoreFields)] },
)
