// The file that `scrape -c` reads: Till's own, with a few more fields.
import * as z from 'zod'
import { diskOptions } from '../../cache/schema.ts'
import { ipAddress } from '../../config/address.ts'
import { dataSource } from '../../config/data-source.ts'
import { friendlyDuration } from '../../config/duration.ts'
import { briefly, isPlain, message, orBare, port, text } from '../../config/fields.ts'
import { notBothOff, SPELLINGS, scraperFields } from '../../filters/scraper-cache/schema.ts'
import { isAllowance } from '../../platform/node/forward-proxy/target-guard.ts'

export const ALLOWANCE = 'an address, a CIDR range, a host name, or `*.` and a domain'

const secret = briefly<string, typeof dataSource>(
  dataSource,
  (value) => (isPlain(value) ? value : { inline_string: value }),
  'text',
)

const { max_cache_size_bytes, max_cache_entry_count } = diskOptions.shape

const cache = message(
  'ScrapeCache',
  {
    ...scraperFields,
    max_cache_size_bytes,
    max_cache_entry_count,
    max_individual_cache_entry_size_bytes: z
      .int()
      .min(1)
      .default(256 * 1024 * 1024)
      .describe('The largest body to store.'),
  },
  { atMostOne: [SPELLINGS] },
).refine(...notBothOff)

const REMOVE = 'remove it'

export const scrapeConfig = message(
  'ScrapeConfig',
  {
    port: port.default(2933).describe('The port.'),
    host: ipAddress.default('127.0.0.1').describe('The address. Any but loopback needs `credentials`.'),
    datadir: text.optional().describe('The folder for the CA and the store.'),
    cache: cache.prefault({}).describe("Till's block."),
    credentials: secret.optional().describe('The `user:password` that clients must give.'),
    allow: z
      .array(z.string().refine(isAllowance, `expected ${ALLOWANCE}`))
      .optional()
      .describe('The targets that need not be public. With this, the others are refused even on loopback.'),
    upstream_proxy: secret.optional().describe('`http://[user:password@]host:port`, or `https://`, to fetch through.'),
    origin_ca: orBare(dataSource, 'filename', 'a file name')
      .optional()
      .describe("The CAs to trust for origins; else Node's."),
    timeout: friendlyDuration.prefault('60s').describe('How long an origin may be silent. `0s` is no limit.'),
  },
  {
    ignored: ['token', 'instance', 'apiport', 'logger', 'har', 'har-output'],
    refused: ['proxy-file', 'ca-cert', 'ca-key', 'force-user-agent', 'ua-type', 'interceptors', 'sessions'],
    advice: {
      'proxy-file': 'name one proxy in `upstream_proxy`',
      'ca-cert': 'remove it, and trust the `ca.pem` that Postern makes',
      'ca-key': REMOVE,
      'force-user-agent': 'have the scraper set its User-Agent, and list that in `cache.ignore_headers`',
      'ua-type': REMOVE,
      interceptors: REMOVE,
      sessions: REMOVE,
    },
  },
)
