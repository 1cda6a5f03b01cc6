import * as z from 'zod'
import { positiveDuration } from '../config/duration.ts'
import { flag, list, message, text, typedMessage } from '../config/fields.ts'
import { lateCluster } from '../tcp/schema.ts'
import { accessLog } from '../telemetry/access-log.ts'
import { matcher } from './matcher.ts'

const socketConfig = (title: string, usualSize: number) =>
  message(
    title,
    {
      max_rx_datagram_size: z
        .int()
        .min(1)
        .max(65_535)
        .default(usualSize)
        .describe('A larger datagram is dropped and counted.'),
    },
    { ignored: ['prefer_gro'] },
  ).prefault({})

export const udpListenerConfig = message(
  'UdpListenerConfig',
  { downstream_socket_config: socketConfig('DownstreamUdpSocket', 1500).describe('For datagrams from clients.') },
  { ignored: ['udp_packet_packet_writer_config'], refused: ['quic_options'] },
)

const hashPolicy = message(
  'UdpHashPolicy',
  {
    source_ip: z.literal(true).optional().describe("By the client's address."),
    key: text.optional().describe('By this text, so that all go to one host.'),
  },
  { exactlyOne: [['source_ip', 'key']] },
)

export const udpProxy = typedMessage(
  'extensions.filters.udp.udp_proxy.v3.UdpProxyConfig',
  {
    stat_prefix: text.describe('Names its stats.'),
    cluster: lateCluster.optional().describe('Where datagrams go.'),
    matcher: matcher.optional().describe('Chooses the cluster by address and port.'),
    idle_timeout: positiveDuration.prefault('60s').describe('Ends a session in which nothing moves.'),
    hash_policies: z.array(hashPolicy).max(1).default([]).describe('What `RING_HASH` hashes.'),
    use_per_packet_load_balancing: flag().describe('Chooses a host for each datagram.'),
    upstream_socket_config: socketConfig('UpstreamUdpSocket', 65_535).describe('For datagrams from hosts.'),
    access_log: list(accessLog).describe('Written when a session has ended.'),
  },
  {
    exactlyOne: [['cluster', 'matcher']],
    refused: ['use_original_src_ip', 'proxy_access_log', 'session_filters', 'tunneling_config', 'access_log_options'],
    advice: {
      use_original_src_ip: "Node cannot open the transparent socket that sending from a client's address takes",
    },
  },
)
export type UdpProxyConfig = z.output<typeof udpProxy>
