// The short form to Envoy's bootstrap. Fields that are undefined here are dropped when the result is loaded.

import { envoyType, type Plain } from '../config/fields.ts'
import { MAX_FILE_BYTES } from '../config/limits.ts'
import type { ShortTools } from '../http/filter.ts'
import { ROUTER } from '../http/filter-schema.ts'
import { socketAddress } from '../upstream/url-hosts.ts'
import { ClusterList } from './clusters.ts'
import { FilterList } from './filters.ts'
import { accessLogsOf, listenerTls } from './listener-parts.ts'
import { expandRoute, headerEdits } from './routes.ts'
import { dnsOptionsOf, socketListeners } from './sockets.ts'
import { expandTracing } from './tracing.ts'
import type { WrittenConfig, WrittenRoute } from './written.ts'

const covers = (pattern: string, domain: string): boolean =>
  pattern === domain || (pattern.startsWith('*') && domain.endsWith(pattern.slice(1)))

/** One virtual host for each host named, with every route that applies to it, so that written order holds. */
function virtualHosts(routes: WrittenRoute[], expanded: Plain[]): Plain[] {
  const hostsOf = routes.map(({ hosts = ['*'] }) => hosts.map((host) => host.toLowerCase()))
  return [...new Set(hostsOf.flat())].map((domain) => ({
    name: domain === '*' ? 'any' : domain,
    domains: [domain],
    routes: expanded.filter((_, i) => hostsOf[i]?.some((pattern) => covers(pattern, domain))),
  }))
}

/** A route with `dns` is the filter, and nothing that the filter could let by. */
const withDnsFilter = (route: WrittenRoute, { dns }: WrittenConfig): WrittenRoute =>
  route.dns && dns
    ? {
        ...route,
        respond: { status: 404 },
        filters: [...(route.filters ?? []), { dns_over_https: { ...dnsOptionsOf(dns), path: route.path } }],
      }
    : route

function httpListener(config: WrittenConfig, host: string, clusters: ClusterList): Plain {
  const { port = 8080, trusted_hops, underscores, tls } = config
  const written = (config.routes ?? []).map((route) => withDnsFilter(route, config))
  const tools: ShortTools = { clusterFor: (route) => clusters.nameFor(route) }
  const filters = new FilterList(config.filters ?? [], tools)
  const routes = written.map((route) => ({
    ...expandRoute(route, clusters),
    typed_per_filter_config: filters.addRoute(route),
  }))
  // Only a trusted proxy may say which host the client asked for.
  const removed = [...(config.remove_request_headers ?? []), ...(trusted_hops ? [] : ['x-forwarded-host'])]
  const manager = {
    '@type': envoyType('extensions.filters.network.http_connection_manager.v3.HttpConnectionManager'),
    stat_prefix: 'ingress',
    server_name: 'postern',
    use_remote_address: true,
    xff_num_trusted_hops: trusted_hops,
    normalize_path: true,
    merge_slashes: true,
    path_with_escaped_slashes_action: config.escaped_slashes,
    strip_trailing_host_dot: true,
    common_http_protocol_options: underscores && { headers_with_underscores_action: underscores },
    // nginx speaks HTTP/1.0 to its upstreams unless it is told otherwise.
    http_protocol_options: { accept_http_10: true },
    upgrade_configs: [{ upgrade_type: 'websocket' }],
    access_log: accessLogsOf(config),
    tracing: config.tracing && expandTracing(config.tracing, tools),
    http_filters: [...filters.all, { name: ROUTER.name, typed_config: { '@type': ROUTER.type } }],
    route_config: {
      ignore_port_in_host_matching: true,
      most_specific_header_mutations_wins: true,
      max_direct_response_body_size_bytes: MAX_FILE_BYTES,
      ...headerEdits({ ...config, remove_request_headers: removed }),
      virtual_hosts: virtualHosts(written, routes),
    },
  }
  const chain = {
    filters: [{ name: 'envoy.filters.network.http_connection_manager', typed_config: manager }],
    transport_socket: tls && listenerTls(tls, ['h2', 'http/1.1']),
  }
  return { name: 'main', address: socketAddress(host, port), filter_chains: [chain] }
}

const adminOf = ({ port, host = '127.0.0.1', ...postern }: NonNullable<WrittenConfig['admin']>): Plain => ({
  address: port === undefined ? undefined : socketAddress(host, port),
  postern: Object.keys(postern).length > 0 ? postern : undefined,
})

export function expand(config: WrittenConfig): Plain {
  const { host = '0.0.0.0', routes } = config
  const clusters = new ClusterList()
  const listeners = [
    ...(routes ? [httpListener(config, host, clusters)] : []),
    ...socketListeners(config, host, clusters),
  ]
  return {
    admin: config.admin && adminOf(config.admin),
    static_resources: {
      listeners,
      clusters: clusters.all,
    },
  }
}
