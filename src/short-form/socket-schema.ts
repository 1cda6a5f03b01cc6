// The short form's TCP, UDP and DNS.
import * as z from 'zod'
import { cidrRange, ipAddress } from '../config/address.ts'
import { friendlyDuration } from '../config/duration.ts'
import { briefly, compiled, isPlain, list, message, port, positive, text } from '../config/fields.ts'
import { isIp } from '../config/hosts.ts'
import { file, oneOrMore } from '../config/short-fields.ts'
import { domainName } from '../dns/table-schema.ts'
import { serverName } from '../listener/schema.ts'
import { type NetworkHandler, networkHandler } from '../tcp/network-filters.ts'
import { discover } from '../tcp/schema.ts'
import { splitHostPort } from '../upstream/url-hosts.ts'

export const shortTls = message('ShortTls', {
  cert: file.describe('The certificate and its chain.'),
  key: file.describe('Its key.'),
  client_ca: file.optional().describe('Requires a client certificate from these CAs.'),
})

const host = ipAddress.optional().describe("The address to listen on; else the config's `host`.")

const proxyFields = {
  port: port.describe('The port to listen on.'),
  host,
  name: text.optional().describe('For logs and stats; else the protocol and the port.'),
  to: oneOrMore(compiled(splitHostPort)).describe('`host:port`, or a list of them.'),
  max_connections: positive.optional().describe('The most connections, or UDP sessions, at once; else 1,024.'),
  balance: z
    .enum(['round_robin', 'least_request', 'random', 'ip'])
    .default('round_robin')
    .describe('How a host is chosen. `ip` keeps a client on one.'),
}

const upstreamTls = message('ShortUpstreamTls', { ca: file.optional().describe("The CAs to trust; else Node's.") })

const networkFilter = message('ShortNetworkFilter', {
  name: text.optional().describe('For logs.'),
  handler: networkHandler.describe('The filter.'),
})
export type ShortNetworkFilter = z.input<typeof networkFilter>

export const shortTcp = message('ShortTcp', {
  ...proxyFields,
  server_names: oneOrMore(serverName)
    .optional()
    .describe('Only for these SNI names. Several entries may share a port.'),
  tls: shortTls.optional().describe('Ends TLS here. Without it, TLS passes through.'),
  upstream_tls: briefly<boolean, z.ZodOptional<typeof upstreamTls>>(
    upstreamTls.optional(),
    (value) => (value === true ? {} : value === false ? undefined : value),
    '`true`',
  )
    .optional()
    .describe('Speaks TLS to the hosts, and verifies each by its name.'),
  idle_timeout: friendlyDuration
    .optional()
    .describe('Closes a connection on which nothing moves; else 1h. `0s` is never.'),
  health_check: z.boolean().optional().describe('Connects to each host every 5 seconds.'),
  filters: list(
    briefly<NetworkHandler, typeof networkFilter>(
      networkFilter,
      (value) => (isPlain(value) ? value : { handler: value }),
      '',
    ),
  ).describe('Functions that see each connection first.'),
  discover: discover.optional().describe('Gives the hosts of a cluster that a filter has named.'),
})

export const shortUdp = message('ShortUdp', {
  ...proxyFields,
  idle_timeout: friendlyDuration
    .refine((ms) => ms !== 0, 'expected more than 0s')
    .optional()
    .describe('Ends a session in which nothing moves; else 60s.'),
  per_packet: z.boolean().optional().describe('Chooses a host for each datagram.'),
})

export function resolverAt(written: string): { address: string; port: number } {
  const resolver = isIp(written) ? { address: written, port: 53 } : /:\d+$/.test(written) && splitHostPort(written)
  if (!resolver || !isIp(resolver.address)) throw new Error('expected an IP address, with or without a port')
  return resolver
}

export const shortDns = message(
  'ShortDns',
  {
    port: port.optional().describe('The port, for UDP and TCP. Without it, only a route with `dns: true` answers.'),
    host,
    records: z
      .record(domainName, oneOrMore(ipAddress))
      .optional()
      .describe('Addresses by name, or by `*.` and a domain.'),
    ttl: friendlyDuration.optional().describe('For `records`; else 300s.'),
    zones: oneOrMore(domainName).optional().describe('Names under these are never forwarded.'),
    table: file.optional().describe("A file with Envoy's `DnsTable`, in place of the three above."),
    forward: oneOrMore(compiled(resolverAt)).optional().describe('Resolvers for all other names, of any type.'),
    allow: oneOrMore(cidrRange)
      .optional()
      .describe('The clients that may use them; else loopback and private addresses.'),
  },
  { atMostOne: ['records', 'ttl', 'zones'].map((field) => ['table', field]) },
).refine(({ allow, forward }) => forward || !allow, { path: ['allow'], message: 'this needs `forward`' })
