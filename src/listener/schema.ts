import * as z from 'zod'
import { boundAddress, cidrRange, type SocketAddress } from '../config/address.ts'
import { duration } from '../config/duration.ts'
import { annotate, enumeration, flag, list, message, port, positive, text, typedMessage } from '../config/fields.ts'
import { joinHostPort } from '../config/hosts.ts'
import { downstreamSocket } from '../config/tls.ts'
import { dnsFilter } from '../dns/schema.ts'
import { httpManager, type ManagerConfig } from '../http/manager-schema.ts'
import { type NetworkFilterConfig, ownFilter, setFilterState, sniCluster } from '../tcp/network-filters.ts'
import { tcpProxyV2, withOlderType } from '../tcp/older-forms.ts'
import type { TcpProxyConfig } from '../tcp/proxy.ts'
import { tcpProxy } from '../tcp/schema.ts'
import { udpListenerConfig, udpProxy } from '../udp/schema.ts'

export const serverName = text.toLowerCase().regex(/^(\*\.)?[^*]+$/, 'expected a name, or `*.` and a domain')

const chainMatch = message(
  'FilterChainMatch',
  {
    destination_port: port.optional().describe('The port that was dialled.'),
    prefix_ranges: list(cidrRange).describe('The address that was dialled.'),
    server_names: list(serverName).describe('The SNI name: exact, or `*.example.com`.'),
    transport_protocol: z.enum(['tls', 'raw_buffer']).optional().describe('Whether the client speaks TLS.'),
    application_protocols: list(text).describe('What the client offers by ALPN.'),
    direct_source_prefix_ranges: list(cidrRange).describe("The client's address."),
    source_type: enumeration(['ANY', 'SAME_IP_OR_LOOPBACK', 'EXTERNAL'])
      .default('ANY')
      .describe('Whether it is this machine.'),
    source_prefix_ranges: list(cidrRange).describe("The client's address."),
    source_ports: list(port).describe("The client's port."),
  },
  { refused: ['address_suffix', 'suffix_len'] },
)
export type ChainMatch = z.output<typeof chainMatch>

const networkFilter = annotate(
  message(
    'Filter',
    {
      name: z.string().optional().describe('A label.'),
      typed_config: z
        .discriminatedUnion('@type', [httpManager, tcpProxy, tcpProxyV2, sniCluster, setFilterState, ownFilter])
        .describe('The filter, by `@type`, with its options.'),
    },
    { refused: ['config_discovery'] },
  ),
  { respell: withOlderType },
)
type NetworkEntry = z.output<typeof networkFilter>

const isManager = (entry: NetworkEntry): boolean => entry.typed_config?.['@type'] === httpManager.shape['@type'].value
const isTcpProxy = (entry: NetworkEntry): boolean => /\.TcpProxy$/.test(entry.typed_config?.['@type'])

const networkFilters = z
  .array(networkFilter)
  .min(1)
  .refine(
    (entries) =>
      entries.some(isManager) ? entries.length === 1 : entries.findIndex(isTcpProxy) === entries.length - 1,
    'expected one HTTP connection manager alone, or filters that end in one TCP proxy',
  )

const filterChain = message(
  'FilterChain',
  {
    name: z.string().default('').describe('A label.'),
    filter_chain_match: chainMatch.prefault({}).describe('Which connections take this chain.'),
    filters: networkFilters.describe('One HTTP connection manager, or filters that end in a TCP proxy.'),
    transport_socket: downstreamSocket.optional().describe('TLS, as a `DownstreamTlsContext`.'),
    transport_socket_connect_timeout: duration.prefault('120s').describe('The time for a TLS handshake.'),
  },
  { ignored: ['metadata'], refused: ['use_proxy_proto'], advice: { tls_context: 'use `transport_socket`' } },
).transform(({ filters, ...chain }) => {
  const last = filters.at(-1) as NetworkEntry
  return {
    ...chain,
    manager: isManager(last) ? (last.typed_config as ManagerConfig) : undefined,
    tcp: isManager(last) ? undefined : (last.typed_config as TcpProxyConfig),
    earlierFilters: filters.slice(0, -1) as { name?: string; typed_config: NetworkFilterConfig }[],
  }
})
export type ChainConfig = z.output<typeof filterChain>

const tlsInspector = typedMessage(
  'extensions.filters.listener.tls_inspector.v3.TlsInspector',
  {},
  {
    ignored: ['initial_read_buffer_size'],
    refused: [
      'enable_ja3_fingerprinting',
      'enable_ja4_fingerprinting',
      'close_connection_on_client_hello_parsing_errors',
      'max_client_hello_size',
    ],
  },
)

const listenerFilter = message(
  'ListenerFilter',
  {
    name: z.string().optional().describe('A label.'),
    typed_config: z
      .discriminatedUnion('@type', [tlsInspector, udpProxy, dnsFilter])
      .describe('The filter, by `@type`.'),
  },
  { refused: ['config_discovery', 'filter_disabled'] },
)

const readsHello = ({ filter_chain_match: match }: ChainConfig): boolean =>
  match.server_names.length + match.application_protocols.length > 0 || match.transport_protocol === 'tls'

const fields = annotate(
  message(
    'Listener',
    {
      name: z.string().optional().describe('A label; else its address.'),
      address: boundAddress.describe('Where to listen. Port 0 takes any free one.'),
      additional_addresses: list(z.object({ address: boundAddress })).describe('More, each under `address`.'),
      stat_prefix: text.optional().describe('Names its stats; else its address does.'),
      filter_chains: list(filterChain).describe('The most specific match is taken.'),
      default_filter_chain: filterChain.optional().describe('For connections that match none.'),
      listener_filters: list(listenerFilter).describe(
        'For TCP, the TLS inspector, which matching on SNI or ALPN implies. For UDP, the proxy or the DNS filter.',
      ),
      listener_filters_timeout: duration.prefault('15s').describe('The time for a client to say enough for it.'),
      continue_on_listener_filters_timeout: flag().describe(
        'Then treats the connection as plain, and does not close it.',
      ),
      per_connection_buffer_limit_bytes: positive
        .default(1024 * 1024)
        .describe(
          "The most of a request's body to keep for a retry or a mirror, and of TCP to hold for a slow reader.",
        ),
      udp_listener_config: udpListenerConfig.prefault({}).describe('The size of datagrams.'),
      tcp_backlog_size: positive.default(4096).describe('The most connections that wait to be accepted.'),
      traffic_direction: enumeration(['UNSPECIFIED', 'INBOUND', 'OUTBOUND'])
        .default('UNSPECIFIED')
        .describe('For traces.'),
      bind_to_port: z.literal(true).optional().describe('Always true.'),
    },
    {
      ignored: [
        'metadata',
        'drain_type',
        'socket_options',
        'tcp_fast_open_queue_length',
        'connection_balance_config',
        'reuse_port',
        'enable_reuse_port',
        'max_connections_to_accept_per_socket_event',
        'enable_mptcp',
        'bypass_overload_manager',
      ],
      refused: [
        'fcds_config',
        'filter_chain_matcher',
        'use_original_dst',
        'deprecated_v1',
        'transparent',
        'freebind',
        'api_listener',
        'access_log',
        'internal_listener',
        'ignore_global_conn_limit',
      ],
      advice: { access_log: 'use the `access_log` of the connection manager or the proxy' },
    },
  ),
  { mention: 'listener' },
)

type ListenerFields = z.output<typeof fields>

function faultIn({ address, additional_addresses, listener_filters, ...rest }: ListenerFields): string | undefined {
  const hasChains = rest.filter_chains.length > 0 || rest.default_filter_chain
  const forUdp = listener_filters.filter(({ typed_config }) => 'stat_prefix' in typed_config)
  if (additional_addresses.some((more) => more.address.protocol !== address.protocol))
    return 'all of its addresses must have one `protocol`'
  if (address.protocol === 'TCP') {
    if (forUdp.length > 0) return 'this listener filter needs `protocol: UDP` in the `socket_address`'
    return hasChains ? undefined : 'a listener needs `filter_chains`'
  }
  if (hasChains) return 'a UDP listener has no `filter_chains`; QUIC is not implemented'
  return forUdp.length === 1 && listener_filters.length === 1
    ? undefined
    : 'a UDP listener needs one of the UDP proxy and the DNS filter in `listener_filters`'
}

export const listener = fields
  .superRefine((config, context) => {
    const fault = faultIn(config)
    if (fault) context.addIssue({ code: 'custom', message: fault })
  })
  .transform((config) => {
    const filter = config.listener_filters[0]?.typed_config
    const isTcp = config.address.protocol === 'TCP'
    return {
      ...config,
      name: config.name || joinHostPort(config.address.address, config.address.port_value),
      inspectsTls: isTcp && (filter !== undefined || config.filter_chains.some(readsHello)),
      udp: filter && 'idle_timeout' in filter ? filter : undefined,
      dns: filter && 'postern' in filter ? filter : undefined,
    }
  })
export type ListenerConfig = z.output<typeof listener>

export const chainsOf = ({ filter_chains, default_filter_chain }: ListenerConfig): ChainConfig[] =>
  default_filter_chain ? [...filter_chains, default_filter_chain] : filter_chains

export const addressesOf = ({ address, additional_addresses }: ListenerConfig): SocketAddress[] => [
  address,
  ...additional_addresses.map((more) => more.address),
]
