// The short form. It reuses Envoy's messages wherever it can, so that there is one vocabulary.
import { distance } from 'fastest-levenshtein'
import * as z from 'zod'
import { ipAddress } from '../config/address.ts'
import { adminAdditions } from '../config/admin-schema.ts'
import { briefly, isPlain, list, message, orBare, type Plain, port, text, uint32 } from '../config/fields.ts'
import { quote, suggest } from '../config/problems.ts'
import { underscoreAction } from '../http/protocol-schema.ts'
import { escapedSlashesAction } from '../http/validator/schema.ts'
import { jsonFormat } from '../telemetry/entry-format.ts'
import { format } from '../telemetry/format.ts'
import { filter, filterName } from './filter-schema.ts'
import { headerFields, route } from './route-schema.ts'
import { shortDns, shortTcp, shortTls, shortUdp } from './socket-schema.ts'
import { shortTracing } from './tracing.ts'

const accessLog = message(
  'ShortAccessLog',
  {
    path: text.optional().describe('A file; else standard output.'),
    format: format.optional().describe("One line with `%OPERATORS%`; else Envoy's default."),
    json: jsonFormat.optional().describe('A map whose strings are formats.'),
  },
  { atMostOne: [['format', 'json']] },
)

const shortAdmin = message('ShortAdmin', {
  port: port.optional().describe('The port, on Node.'),
  host: ipAddress.default('127.0.0.1').describe('The address to listen on.'),
  ...adminAdditions,
})

const HTTP_FIELDS = [
  'port',
  'tls',
  'trusted_hops',
  'escaped_slashes',
  'underscores',
  'tracing',
  'filters',
  ...(Object.keys(headerFields) as (keyof typeof headerFields)[]),
] as const

export const shortConfig = message('ShortConfig', {
  port: port.optional().describe('The port for HTTP, on Node; else 8080.'),
  host: ipAddress.default('0.0.0.0').describe('The address to listen on, on Node.'),
  admin: orBare(shortAdmin, 'port', 'a port').optional().describe('The admin pages.'),
  tls: shortTls.optional().describe('Serves HTTPS, with HTTP/2, on Node. Each is a file name or a data source.'),
  trusted_hops: uint32
    .optional()
    .describe('How many proxies in front are trusted to add to `X-Forwarded-For`; else none.'),
  escaped_slashes: escapedSlashesAction
    .unwrap()
    .optional()
    .describe('What to do about `%2F` and `%5C` in a path; else they are kept.'),
  underscores: underscoreAction
    .unwrap()
    .optional()
    .describe('What to do about a header with `_` in its name; else it is allowed.'),
  access_log: briefly<boolean | string, z.ZodOptional<typeof accessLog>>(
    accessLog.optional(),
    (value) => (value === true ? {} : value === false ? undefined : isPlain(value) ? value : { path: value }),
    '`true`, or a file name',
  )
    .optional()
    .describe('`true`, a file name, or more.'),
  tracing: shortTracing.optional().describe('Sends traces to an OpenTelemetry collector: its URL, or more.'),
  ...headerFields,
  filters: list(filter).describe('Run on every route, in this order.'),
  routes: z.array(route).min(1).optional().describe('The first that matches is taken.'),
  tcp: list(shortTcp).describe('TCP proxies, on Node.'),
  udp: list(shortUdp).describe('UDP proxies, on Node.'),
  dns: shortDns.optional().describe('A DNS server.'),
}).superRefine((config, context) => {
  const { filters, routes = [], tcp, udp, dns } = config
  const report = (message: string, ...path: (string | number)[]): void =>
    context.addIssue({ code: 'custom', path, message })
  const taken = new Set<string>()
  for (const [i, { host = '', port: number, server_names = [''] }] of tcp.entries()) {
    const claims = server_names.map((name) => `${host} ${number} ${name}`)
    if (claims.some((each) => taken.has(each)))
      report('an earlier entry has this port; tell them apart by `server_names`', 'tcp', i, 'port')
    for (const each of claims) taken.add(each)
  }
  const dnsRoute = routes.findIndex((each) => each.dns)
  if (dnsRoute >= 0 && !dns) report('this needs `dns` at the top of the config', 'routes', dnsRoute, 'dns')
  if (dnsRoute < 0 && dns && dns.port === undefined) report('this needs a `port`, or a route with `dns: true`', 'dns')
  if (!config.routes && tcp.length + udp.length === 0 && !dns) report('`routes` is required; add it', 'routes')
  else if (!config.routes)
    for (const field of HTTP_FIELDS)
      if ([config[field] ?? []].flat().length > 0) report('this is for HTTP, and so needs `routes`', field)
  const names = filters.map(filterName)
  for (const [i, { disable = [], overrides = {} }] of routes.entries()) {
    for (const key of Object.keys(overrides).filter((each) => !filters.some((entry) => each in entry))) {
      const message = `there is no common ${quote(key)} filter to override`
      context.addIssue({ code: 'custom', path: ['routes', i, 'overrides', key], message })
    }
    for (const name of disable.filter((each) => !names.includes(each))) {
      context.addIssue({
        code: 'custom',
        path: ['routes', i, 'disable'],
        message: `no common filter is named ${quote(name)}${suggest(name, names)}`,
      })
    }
  }
})
export type ShortConfig = z.input<typeof shortConfig>

/** Goes by the nearest field names, so that a slip in one still gets the right form's advice. */
export function isShortForm(written: Plain): boolean {
  if ('static_resources' in written || 'staticResources' in written) return false
  const own = Object.keys(shortConfig.shape).filter((name) => name !== 'admin')
  return Object.keys(written).some((key) => own.some((name) => distance(key, name) <= (name.length > 5 ? 2 : 0)))
}
