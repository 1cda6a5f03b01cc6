import * as z from 'zod'
import { boundAddress, cidrRange, joinHostPort } from '../config/address.ts'
import { duration } from '../config/duration.ts'
import {
  annotate,
  enumeration,
  extension,
  flag,
  list,
  message,
  port,
  positive,
  text,
  typedMessage,
} from '../config/fields.ts'
import { downstreamSocket } from '../config/tls.ts'
import { httpManager } from '../http/manager-schema.ts'

const serverName = text.toLowerCase().regex(/^(\*\.)?[^*]+$/, 'expected a name, or `*.` and a domain')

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

const filterChain = message(
  'FilterChain',
  {
    name: z.string().default('').describe('A label.'),
    filter_chain_match: chainMatch.prefault({}).describe('Which connections take this chain.'),
    filters: z.array(extension(httpManager)).min(1).max(1).describe('One HTTP connection manager.'),
    transport_socket: downstreamSocket.optional().describe('TLS, as a `DownstreamTlsContext`.'),
    transport_socket_connect_timeout: duration.prefault('120s').describe('The time for a TLS handshake.'),
  },
  { ignored: ['metadata'], refused: ['use_proxy_proto'], advice: { tls_context: 'use `transport_socket`' } },
).transform(({ filters, ...chain }) => ({ ...chain, manager: (filters[0] as (typeof filters)[number]).typed_config }))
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
  { name: z.string().optional().describe('A label.'), typed_config: tlsInspector.describe('The `TlsInspector`.') },
  { refused: ['config_discovery', 'filter_disabled'] },
)

const readsHello = ({ filter_chain_match: match }: ChainConfig): boolean =>
  match.server_names.length + match.application_protocols.length > 0 || match.transport_protocol === 'tls'

export const listener = annotate(
  message(
    'Listener',
    {
      name: z.string().optional().describe('A label; else its address.'),
      address: boundAddress.describe('Where to listen. Port 0 takes any free one.'),
      additional_addresses: list(z.object({ address: boundAddress })).describe('More, each under `address`.'),
      stat_prefix: text.optional().describe('Names its stats; else its address does.'),
      filter_chains: list(filterChain).describe('The most specific match is taken.'),
      default_filter_chain: filterChain.optional().describe('For connections that match none.'),
      listener_filters: list(listenerFilter).describe('The TLS inspector. Matching on SNI or ALPN implies it.'),
      listener_filters_timeout: duration.prefault('15s').describe('The time for a client to say enough for it.'),
      continue_on_listener_filters_timeout: flag().describe(
        'Then treats the connection as plain, and does not close it.',
      ),
      per_connection_buffer_limit_bytes: positive
        .default(1024 * 1024)
        .describe("The most of a request's body to keep for a retry or a mirror."),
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
        'udp_listener_config',
        'api_listener',
        'access_log',
        'internal_listener',
        'ignore_global_conn_limit',
      ],
      advice: { access_log: "use the connection manager's `access_log`" },
    },
  ),
  { mention: 'listener' },
)
  .refine(
    (config) => config.filter_chains.length > 0 || config.default_filter_chain,
    'a listener needs `filter_chains`',
  )
  .transform((config) => ({
    ...config,
    name: config.name || joinHostPort(config.address.address, config.address.port_value),
    inspectsTls: config.listener_filters.length > 0 || config.filter_chains.some(readsHello),
  }))
export type ListenerConfig = z.output<typeof listener>
