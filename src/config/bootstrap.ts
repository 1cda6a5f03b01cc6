import type * as z from 'zod'
import { listener } from '../listener/schema.ts'
import { cluster } from '../upstream/cluster-schema.ts'
import { dnsResolver } from '../upstream/dns-schema.ts'
import { fileSource } from '../upstream/resource-file.ts'
import { admin } from './admin-schema.ts'
import { list, message } from './fields.ts'
import { nodeIdentity } from './node.ts'
import { layeredRuntime } from './runtime.ts'

export const dynamicResources = message(
  'DynamicResources',
  {
    lds_config: fileSource.optional().describe('A watched file with more listeners.'),
    cds_config: fileSource.optional().describe('A watched file with more clusters.'),
  },
  {
    refused: ['ads_config', 'lds_resources_locator', 'cds_resources_locator'],
    advice: { ads_config: 'an xDS server is not supported' },
  },
)

const staticResources = message(
  'StaticResources',
  { listeners: list(listener).describe('Where requests come in.'), clusters: list(cluster).describe('Where they go.') },
  { refused: ['secrets'], advice: { secrets: 'name the files in `tls_certificates` and `validation_context`' } },
)

export const bootstrap = message(
  'Bootstrap',
  {
    static_resources: staticResources.prefault({}).describe('Listeners and clusters.'),
    dynamic_resources: dynamicResources.optional().describe('More of them, in files.'),
    node: nodeIdentity.prefault({}).describe('Who this gateway is.'),
    admin: admin.prefault({}).describe('The admin port.'),
    layered_runtime: layeredRuntime.prefault({}).describe('Values for runtime keys.'),
    typed_dns_resolver_config: dnsResolver.optional().describe("Name servers for every cluster; else the system's."),
  },
  {
    ignored: [
      'node_context_params',
      'cluster_manager',
      'flags_path',
      'stats_sinks',
      'deferred_stat_options',
      'stats_config',
      'stats_flush_interval',
      'stats_flush_on_admin',
      'stats_eviction_interval',
      'watchdog',
      'watchdogs',
      'tracing',
      'overload_manager',
      'enable_dispatcher_stats',
      'stats_server_version_override',
      'fatal_actions',
      'perf_tracing_file_path',
      'application_log_config',
      'grpc_async_client_manager_config',
      'memory_allocator_manager',
    ],
    refused: [
      'hds_config',
      'header_prefix',
      'use_tcp_for_dns_lookups',
      'dns_resolution_config',
      'bootstrap_extensions',
      'config_sources',
      'default_config_source',
      'default_socket_interface',
      'certificate_provider_instances',
      'inline_headers',
      'default_regex_engine',
      'xds_delegate_extension',
      'xds_config_tracker_extension',
      'listener_manager',
    ],
    advice: {
      tracing: "set the connection manager's `tracing.provider`",
      overload_manager: 'limit connections with the runtime key `overload.global_downstream_max_connections`',
      dns_resolution_config: 'use `typed_dns_resolver_config`',
    },
  },
)
export type Bootstrap = z.output<typeof bootstrap>
