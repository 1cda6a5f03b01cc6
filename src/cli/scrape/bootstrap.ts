// The proxy as a gateway: one listener, the scraper cache, and one cluster that stands for every origin.
import { expandShortStore } from '../../cache/schema.ts'
import { envoyType, type Plain } from '../../config/fields.ts'
import { RUNTIME_KEYS } from '../../config/runtime.ts'
import { scraperCacheFilter } from '../../filters/scraper-cache/filter.ts'
import { ROUTER } from '../../http/filter-schema.ts'
import { HTTP_OPTIONS_KEY } from '../../upstream/protocol-schema.ts'
import { socketAddress, verifiedTls } from '../../upstream/url-hosts.ts'
import { type ProxySettings, storePathIn } from './settings.ts'

const MAX_CONNECTIONS = 4096
const MAX_HEADERS = 1000

function originsOf({ originCa }: ProxySettings): Plain {
  const limits = {
    max_connections: MAX_CONNECTIONS,
    max_pending_requests: MAX_CONNECTIONS,
    max_requests: MAX_CONNECTIONS,
  }
  return {
    name: 'origins',
    connect_timeout: '30s',
    // Never dialled: the transport goes by each request's own host.
    load_assignment: { endpoints: [{ lb_endpoints: [{ endpoint: { address: socketAddress('127.0.0.1', 1) } }] }] },
    circuit_breakers: { thresholds: [limits] },
    transport_socket: verifiedTls(originCa),
    typed_extension_protocol_options: {
      [HTTP_OPTIONS_KEY]: {
        '@type': `type.googleapis.com/${HTTP_OPTIONS_KEY}`,
        auto_config: {},
        common_http_protocol_options: { idle_timeout: '30s', max_headers_count: MAX_HEADERS },
      },
    },
  }
}

function managerOf({ cache, dataDir, timeoutMs }: ProxySettings): Plain {
  const { max_cache_size_bytes, max_cache_entry_count, max_individual_cache_entry_size_bytes, ...options } = cache
  const disk = {
    cache_path: storePathIn(dataDir),
    max_cache_size_bytes,
    max_cache_entry_count,
    max_individual_cache_entry_size_bytes,
  }
  const route = { cluster: 'origins', timeout: '0s' }
  const routes = [
    { match: { prefix: '/', headers: [{ name: 'upgrade', present_match: true }] }, route },
    { match: { prefix: '/' }, route: { ...route, retry_policy: { per_try_idle_timeout: `${timeoutMs / 1000}s` } } },
  ]
  return {
    '@type': envoyType('extensions.filters.network.http_connection_manager.v3.HttpConnectionManager'),
    stat_prefix: 'scrape',
    codec_type: 'HTTP1',
    server_header_transformation: 'PASS_THROUGH',
    stream_idle_timeout: `${timeoutMs && 300 + Math.ceil(timeoutMs / 1000)}s`,
    request_headers_timeout: '60s',
    http_protocol_options: { accept_http_10: true },
    upgrade_configs: [{ upgrade_type: 'websocket' }],
    http_filters: [
      {
        name: scraperCacheFilter.name,
        typed_config: { '@type': scraperCacheFilter.type, ...expandShortStore({ disk, ...options }) },
      },
      { name: ROUTER.name, typed_config: { '@type': ROUTER.type, suppress_envoy_headers: true } },
    ],
    route_config: { virtual_hosts: [{ name: 'any', domains: ['*'], routes }] },
  }
}

export function proxyBootstrap(settings: ProxySettings, adminPort: number | undefined): Plain {
  const filters = [{ name: 'envoy.filters.network.http_connection_manager', typed_config: managerOf(settings) }]
  return {
    admin: adminPort === undefined ? undefined : { address: socketAddress('127.0.0.1', adminPort) },
    layered_runtime: { layers: [{ name: 'limits', static_layer: { [RUNTIME_KEYS.maxConnections]: MAX_CONNECTIONS } }] },
    static_resources: {
      listeners: [
        { name: 'scrape', address: socketAddress(settings.host, settings.port), filter_chains: [{ filters }] },
      ],
      clusters: [originsOf(settings)],
    },
  }
}
