import * as z from 'zod'
import { ipAddress } from '../config/address.ts'
import { duration } from '../config/duration.ts'
import { list, message, port } from '../config/fields.ts'
import { type StringTest, stringFields, stringTest } from '../config/matchers.ts'
import { lateCluster } from '../tcp/schema.ts'

const LABELS = /^(\*|[\w-]{1,63})(\.[\w-]{1,63})*\.?$/

/** In lower case, and without the root's dot. */
export const plainName = (name: string): string => name.toLowerCase().replace(/\.$/, '')

const isDomainName = (name: string): boolean => name.length <= 253 && LABELS.test(name)

export const domainName = z.string().refine(isDomainName, 'expected a domain name in ASCII, which may start with `*.`')

const PROTOCOLS: Record<number, string> = { 6: 'tcp', 17: 'udp', 33: 'dccp', 132: 'sctp' }
const label = z.string().regex(/^_?[\w-]{1,62}$/, 'expected one label, such as `sip`')

const protocol = message(
  'DnsServiceProtocol',
  {
    name: label.optional().describe('Such as `tcp`.'),
    number: z
      .int()
      .refine((number) => number in PROTOCOLS, 'expected 6, 17, 33 or 132; give any other by `name`')
      .optional()
      .describe('Its IP protocol number.'),
  },
  { exactlyOne: [['name', 'number']] },
).transform(({ name, number = 0 }) => name ?? PROTOCOLS[number] ?? '')

const target = message(
  'DnsServiceTarget',
  {
    host_name: domainName.optional().describe('The name that serves it.'),
    cluster_name: lateCluster
      .refine(isDomainName, 'this cluster is the name in the record, so it must be a domain name')
      .optional()
      .describe('A cluster that serves it, under its own name.'),
    priority: port.default(0).describe('The lowest is tried first.'),
    weight: port.default(0).describe('Its share within a priority.'),
    port: port.default(0).describe("The port; else, for a cluster, each host's own."),
  },
  { exactlyOne: [['host_name', 'cluster_name']] },
)

const ttl = duration.prefault('300s').describe('How long clients may keep the answer.')

const service = message('DnsService', {
  service_name: label.describe('With the protocol and the domain, it makes `_sip._tcp.example.com`.'),
  protocol: protocol.describe('The protocol.'),
  ttl,
  targets: z.array(target).min(1).describe('One SRV record each.'),
})
export type DnsService = z.output<typeof service>

const endpoint = message(
  'DnsEndpoint',
  {
    address_list: z
      .object({ address: z.array(ipAddress).min(1) })
      .optional()
      .describe('IPv4 and IPv6 addresses.'),
    cluster_name: lateCluster.optional().describe("A cluster's healthy hosts, or all of them when none is."),
    service_list: z
      .object({ services: z.array(service).min(1) })
      .optional()
      .describe('SRV records under this name.'),
  },
  { exactlyOne: [['address_list', 'cluster_name', 'service_list']] },
)

const virtualDomain = message('DnsVirtualDomain', {
  name: domainName.describe('The name, in any case. `*.example.com` covers every name under it.'),
  endpoint: endpoint.describe('The answer. Entries with one name add up.'),
  answer_ttl: ttl,
})

/** A suffix ends at a dot, or `example.com` would claim `notexample.com`. */
const knownSuffix = stringFields.transform((options): StringTest => {
  const suffix = options.suffix && plainName(options.suffix)
  if (!suffix || suffix.startsWith('.')) return stringTest({ ...options, suffix, ignore_case: true })
  return (name) => name === suffix || name.endsWith(`.${suffix}`)
})

export const dnsTable = message('DnsTable', {
  virtual_domains: list(virtualDomain).describe('The names that are answered here.'),
  known_suffixes: list(knownSuffix).describe('Names that are never forwarded.'),
  external_retry_count: z.int().min(0).max(3).default(0).describe('How often to ask the resolvers again.'),
})
export type DnsTableConfig = z.output<typeof dnsTable>
