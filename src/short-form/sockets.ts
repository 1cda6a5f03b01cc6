// The short form's TCP, UDP and DNS, as Envoy's listeners.
import { envoyType, type Plain } from '../config/fields.ts'
import { ownFilter } from '../tcp/network-filters.ts'
import { hostsNamed, socketAddress, verifiedTls } from '../upstream/url-hosts.ts'
import type { ClusterList } from './clusters.ts'
import { accessLogsOf, listenerTls } from './listener-parts.ts'
import { resolverAt } from './socket-schema.ts'
import type { WrittenConfig, WrittenDns, WrittenProxy } from './written.ts'

const MOST_ATTEMPTS = 3

const CONNECT_CHECK = {
  timeout: '2s',
  interval: '5s',
  no_traffic_interval: '5s',
  unhealthy_threshold: 2,
  healthy_threshold: 2,
  tcp_health_check: {},
}

const udpAddress = (address: string, port_value: number): Plain => ({
  socket_address: { protocol: 'UDP', address, port_value },
})

function clusterOf(
  { name, to, balance, upstream_tls, health_check, max_connections }: WrittenProxy,
  label: string,
  clusters: ClusterList,
): string {
  return clusters.add(name ?? label, {
    ...hostsNamed(to),
    lb_policy: balance === 'ip' ? 'RING_HASH' : balance,
    transport_socket: upstream_tls && verifiedTls(upstream_tls.ca),
    circuit_breakers: max_connections && { thresholds: [{ max_connections, max_requests: max_connections }] },
    health_checks: health_check ? [CONNECT_CHECK] : undefined,
  })
}

function tcpChain(written: WrittenProxy, config: WrittenConfig, clusters: ClusterList): Plain {
  const { to, tls, server_names, filters = [], discover } = written
  const cluster = clusterOf(written, `tcp_${written.port}`, clusters)
  const typed_config = {
    '@type': envoyType('extensions.filters.network.tcp_proxy.v3.TcpProxy'),
    stat_prefix: cluster,
    cluster,
    idle_timeout: written.idle_timeout,
    max_connect_attempts: Math.min(to.length + 1, MOST_ATTEMPTS),
    hash_policy: written.balance === 'ip' ? [{ source_ip: {} }] : undefined,
    on_demand: discover && { postern: { discover } },
    access_log: accessLogsOf(config),
  }
  const own = filters.map(({ name = 'handler', handler }) => ({
    name,
    typed_config: { '@type': ownFilter.shape['@type'].value, handler },
  }))
  return {
    filter_chain_match: server_names && { server_names },
    transport_socket: tls && listenerTls(tls),
    filters: [...own, { name: 'envoy.filters.network.tcp_proxy', typed_config }],
  }
}

function udpListener(written: WrittenProxy, host: string, config: WrittenConfig, clusters: ClusterList): Plain {
  const cluster = clusterOf(written, `udp_${written.port}`, clusters)
  const typed_config = {
    '@type': envoyType('extensions.filters.udp.udp_proxy.v3.UdpProxyConfig'),
    stat_prefix: cluster,
    cluster,
    idle_timeout: written.idle_timeout,
    hash_policies: written.balance === 'ip' ? [{ source_ip: true }] : undefined,
    use_per_packet_load_balancing: written.per_packet,
    access_log: accessLogsOf(config),
  }
  return {
    name: `udp_${written.host ? `${written.host}_` : ''}${written.port}`,
    address: udpAddress(written.host ?? host, written.port),
    udp_listener_config: { downstream_socket_config: { max_rx_datagram_size: 65_535 } },
    listener_filters: [{ name: 'envoy.filters.udp_listener.udp_proxy', typed_config }],
  }
}

/** What the DNS listener and a route with `dns: true` share. */
export function dnsOptionsOf({ records = {}, ttl, zones, table, forward, allow }: WrittenDns): Plain {
  const inline_dns_table = {
    virtual_domains: Object.entries(records).map(([name, address]) => ({
      name,
      endpoint: { address_list: { address } },
      answer_ttl: ttl,
    })),
    known_suffixes: zones?.map((zone) => ({ suffix: zone.replace(/^\*/, '') })),
  }
  return {
    server_config: table ? { external_dns_table: table } : { inline_dns_table },
    client_config: forward && {
      resolver_timeout: '3s',
      upstream_resolvers: forward.map(resolverAt).map(({ address, port }) => socketAddress(address, port)),
      postern: { forward_other_types: true, allowed_sources: allow },
    },
  }
}

function dnsListener(dns: WrittenDns, address: Plain): Plain {
  const typed_config = {
    '@type': envoyType('extensions.filters.udp.dns_filter.v3.DnsFilterConfig'),
    stat_prefix: 'dns',
    ...dnsOptionsOf(dns),
    postern: { cluster_names: false },
  }
  return { name: 'dns', address, listener_filters: [{ name: 'envoy.filters.udp.dns_filter', typed_config }] }
}

export function socketListeners(config: WrittenConfig, host: string, clusters: ClusterList): Plain[] {
  const { tcp = [], udp = [], dns } = config
  const byAddress = new Map<string, { name: string; address: Plain; filter_chains: Plain[] }>()
  for (const written of tcp) {
    const key = `${written.host ?? host} ${written.port}`
    const name = `tcp_${written.host ? `${written.host}_` : ''}${written.port}`
    const listener = byAddress.get(key) ?? {
      name,
      address: socketAddress(written.host ?? host, written.port),
      filter_chains: [],
    }
    listener.filter_chains.push(tcpChain(written, config, clusters))
    byAddress.set(key, listener)
  }
  return [
    ...byAddress.values(),
    ...udp.map((written) => udpListener(written, host, config, clusters)),
    ...(dns?.port === undefined ? [] : [dnsListener(dns, udpAddress(dns.host ?? host, dns.port))]),
  ]
}
