import * as z from 'zod'
import { edgeFields, shortStoreFields, storeField } from '../../cache/schema.ts'
import { flag, list, message, positive, withoutDefaults } from '../../config/fields.ts'
import { finalStatus } from '../../http/local-reply.ts'
import { FRESHNESS, TTLS } from './periods.ts'

const namesOf = <Table extends object>(table: Table) => z.enum(Object.keys(table) as (keyof Table & string)[])

const pattern = z.string().regex(/^([^\s*:;=&,]+\*?|\*)$/, 'expected one name, which may end in `*`')

export const scraperFields = {
  disabled: flag().describe('Neither stores nor serves. Replies still have their GID.'),
  ttl: namesOf(TTLS).default('week').describe('How long after it was stored an entry is deleted.'),
  freshness: namesOf(FRESHNESS).default('any').describe('How old an entry may be, unless the request says.'),
  serve_failures: flag().describe('Stores and serves failures too, unless the request says.'),
  'serve-failures': z.boolean().optional().describe("The same, in Till's spelling."),
  success_statuses: list(finalStatus).describe('Statuses that are successes, beside 200 to 299.'),
  offline: flag().describe('Never fetches. What the store cannot serve is a 504.'),
  ignore_headers: list(pattern).describe('Left out of the GID. A name may end in `*`.'),
  ignore_cookies: list(pattern).describe('The same for cookies.'),
  ignore_query_parameters: list(pattern).describe('The same for parameters, as `utm_*`.'),
  max_request_bytes: positive
    .default(8 * 1024 * 1024)
    .describe("A request's body is read whole. A larger one gets a 413."),
}

export const SPELLINGS = ['serve_failures', 'serve-failures']

export const notBothOff = [
  ({ disabled, offline }: { disabled?: boolean; offline?: boolean }): boolean => !(disabled && offline),
  '`offline` cannot go with `disabled`, since nothing could be served; keep one',
] as const

export const scraperOptions = message(
  'ScraperCache',
  { typed_config: storeField, ...scraperFields, ...edgeFields },
  { atMostOne: [SPELLINGS] },
).refine(...notBothOff)
export type ScraperOptions = z.output<typeof scraperOptions>

export const scraperOverride = message('ScraperCachePerRoute', withoutDefaults(scraperFields), {
  atMostOne: [SPELLINGS],
}).refine(...notBothOff)

export const shortScraperOptions = message(
  'ShortScraperCache',
  { ...shortStoreFields, ...scraperFields, ...edgeFields },
  { atMostOne: [Object.keys(shortStoreFields), SPELLINGS] },
)
