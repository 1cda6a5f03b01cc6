import * as z from 'zod'
import { boundAddress, type SocketAddress } from '../config/address.ts'
import { duration, positiveDuration } from '../config/duration.ts'
import { enumeration, extension, flag, list, message, typedMessage } from '../config/fields.ts'
import { joinHostPort } from '../config/hosts.ts'

export const resolverOptions = message(
  'DnsResolverOptions',
  {},
  { ignored: ['no_default_search_domain', 'use_tcp_for_dns_lookups'] },
)
  .optional()
  .describe('Names are asked for as written, over UDP first.')

export const nameServers = (addresses: SocketAddress[]): string[] =>
  addresses.map(({ address, port_value }) => joinHostPort(address, port_value || 53))

const cares = typedMessage(
  'extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig',
  {
    resolvers: list(boundAddress).describe("The name servers to ask; else the system's."),
    dns_resolver_options: resolverOptions,
  },
  {
    ignored: [
      'udp_max_queries',
      'query_timeout_seconds',
      'query_tries',
      'rotate_nameservers',
      'edns0_max_payload_size',
    ],
    refused: ['use_resolvers_as_fallback', 'filter_unroutable_families'],
  },
)

const system = typedMessage(
  'extensions.network.dns_resolver.getaddrinfo.v3.GetAddrInfoDnsResolverConfig',
  {},
  { ignored: ['num_retries', 'num_resolver_threads'] },
)

/** Gives the name servers, each as `address:port`. None means the system's resolver. */
export const dnsResolver = extension(z.discriminatedUnion('@type', [cares, system])).transform(({ typed_config }) =>
  'resolvers' in typed_config ? nameServers(typed_config.resolvers) : [],
)

const failureRate = message('RefreshRate', {
  base_interval: positiveDuration.describe('The first wait is random up to this. The bound doubles with each failure.'),
  max_interval: positiveDuration.optional().describe('The longest wait; else ten times the base.'),
})

export const dnsFields = {
  dns_refresh_rate: positiveDuration.prefault('5s').describe('The time between lookups.'),
  dns_jitter: duration.prefault('0s').describe('Adds a random time up to this.'),
  dns_failure_refresh_rate: failureRate
    .optional()
    .describe('The wait after a failed lookup. Hosts are kept meanwhile.'),
  respect_dns_ttl: flag().describe("Looks up again when the record's TTL ends."),
  dns_lookup_family: enumeration(['AUTO', 'V4_ONLY', 'V6_ONLY', 'V4_PREFERRED', 'ALL'])
    .default('AUTO')
    .describe('`AUTO` takes IPv6 addresses if there are any.'),
  typed_dns_resolver_config: dnsResolver.optional().describe("Name servers; else the bootstrap's."),
}

export type DnsOptions = z.output<z.ZodObject<typeof dnsFields>>
