import * as z from 'zod'
import { boundAddress, cidrRange } from '../config/address.ts'
import { dataSource } from '../config/data-source.ts'
import { positiveDuration } from '../config/duration.ts'
import { flag, list, message, positive, text, typedMessage, uint32 } from '../config/fields.ts'
import { dnsResolver, nameServers, resolverOptions } from '../upstream/dns-schema.ts'
import { dnsTable } from './table-schema.ts'

const serverConfig = message(
  'ServerContextConfig',
  {
    inline_dns_table: dnsTable.optional().describe('The table.'),
    external_dns_table: dataSource.optional().describe('The same, as JSON or YAML in a file.'),
  },
  { exactlyOne: [['inline_dns_table', 'external_dns_table']] },
)

const forwardingAdditions = message('PosternDnsForwarding', {
  allowed_sources: z
    .array(cidrRange)
    .min(1)
    .optional()
    .describe('The clients that may have names forwarded; else loopback and private addresses.'),
  forward_other_types: flag().describe('Forwards MX, TXT and the rest, which otherwise get NOTIMP.'),
  cache_entries: uint32.max(1_000_000).default(10_000).describe('The most answers to keep. 0 keeps none.'),
})

const clientConfig = message(
  'ClientContextConfig',
  {
    resolver_timeout: positiveDuration.optional().describe('The time for all resolvers together to answer; else 1s.'),
    resolution_timeout: positiveDuration.optional().describe('Another spelling.'),
    typed_dns_resolver_config: dnsResolver.optional().describe("The resolvers; else the system's."),
    upstream_resolvers: z.array(boundAddress).optional().describe('The older spelling.'),
    dns_resolution_config: z
      .object({ resolvers: list(boundAddress), dns_resolver_options: resolverOptions })
      .optional()
      .describe('Another older spelling.'),
    max_pending_lookups: positive.default(256).describe('The most queries that wait. One more gets SERVFAIL.'),
    postern: forwardingAdditions.prefault({}).describe("Postern's additions, which Envoy would refuse."),
  },
  {
    atMostOne: [
      ['resolver_timeout', 'resolution_timeout'],
      ['typed_dns_resolver_config', 'upstream_resolvers', 'dns_resolution_config'],
    ],
  },
).transform((written) => ({
  ...written.postern,
  timeout: written.resolver_timeout ?? written.resolution_timeout ?? 1000,
  resolvers:
    written.typed_dns_resolver_config ??
    nameServers(written.upstream_resolvers ?? written.dns_resolution_config?.resolvers ?? []),
  max_pending_lookups: written.max_pending_lookups,
}))
export type ForwardingConfig = z.output<typeof clientConfig>

const cluster_names = flag(true).describe("Answers a query for any cluster's name with its hosts, as Envoy does.")

/** What the listener filter and DNS over HTTPS share. */
export const dnsFields = {
  stat_prefix: text.describe('Names its stats.'),
  server_config: serverConfig.optional().describe('The names that are answered here.'),
  client_config: clientConfig.optional().describe('Forwards other names. Without it, they get NXDOMAIN.'),
}

export const dnsFilter = typedMessage(
  'extensions.filters.udp.dns_filter.v3.DnsFilterConfig',
  {
    ...dnsFields,
    postern: message('PosternDns', { tcp: flag(true).describe('Also serves TCP on the same port.'), cluster_names })
      .prefault({})
      .describe("Postern's additions, which Envoy would refuse."),
  },
  { refused: ['access_log'] },
)

export type DnsConfig = z.output<z.ZodObject<typeof dnsFields>> & { postern?: { cluster_names: boolean } }
