import * as z from 'zod'
import { positiveDuration } from '../config/duration.ts'
import { annotate, code, enumeration, flag, list, message, type Plain, text } from '../config/fields.ts'
import { isIp } from '../config/hosts.ts'
import { metadata } from '../config/matchers.ts'
import { upstreamSocket, verifiesPeer } from '../config/tls.ts'
import { balancingFields } from './balancing/schema.ts'
import { circuitBreakers } from './circuit-breakers.ts'
import { dnsFields } from './dns-schema.ts'
import { loadAssignment } from './endpoint-schema.ts'
import { type FetchHandler, isFetchHandler } from './handler-transport.ts'
import { healthCheck, outlierDetection } from './health/schema.ts'
import { httpOptionsOf, protocolFields } from './protocol-schema.ts'

export const fetchHandler = code<FetchHandler>(isFetchHandler, 'a fetch handler, such as a Hono app')

const additions = message(
  'PosternCluster',
  {
    handler: fetchHandler.optional().describe('A fetch handler in this process, in place of hosts.'),
    service: text.optional().describe('A Workers service binding. On Node, the hosts are used if there are any.'),
    aws_service: z
      .literal('lambda')
      .optional()
      .describe("The hosts are this service's, so `AWS_ENDPOINT_URL*` replaces them."),
    port_in_host: flag().describe("`auto_host_rewrite` sends the host's port too, unless it is the scheme's own."),
  },
  { atMostOne: [['handler', 'service']] },
)

function warnOfShadowedOptions(cluster: Plain): string | undefined {
  const older = [
    'common_http_protocol_options',
    'upstream_http_protocol_options',
    'http_protocol_options',
    'http2_protocol_options',
    'protocol_selection',
  ]
  const shadowed = cluster.typed_extension_protocol_options && older.find((name) => name in cluster)
  return shadowed
    ? `\`${shadowed}\` has no effect beside \`typed_extension_protocol_options\`; move it there`
    : undefined
}

const fields = message(
  'Cluster',
  {
    name: text.describe('What routes call it.'),
    alt_stat_name: text.optional().describe('Names its stats and log entries.'),
    type: enumeration(['STATIC', 'STRICT_DNS', 'LOGICAL_DNS', 'EDS', 'ORIGINAL_DST'], ['EDS', 'ORIGINAL_DST'])
      .default('STATIC')
      .describe('IP addresses; a host for each address of each name; or one host at the first address of one name.'),
    load_assignment: loadAssignment.prefault({}).describe('The hosts.'),
    connect_timeout: positiveDuration.prefault('5s').describe('The time to connect, TLS included.'),
    transport_socket: upstreamSocket.optional().describe('TLS, as an `UpstreamTlsContext`.'),
    metadata: metadata.optional().describe('For `%CLUSTER_METADATA(...)%`.'),
    circuit_breakers: circuitBreakers.optional().describe('Limits on connections, requests and retries.'),
    health_checks: list(healthCheck).describe('Active checks. A host must pass all.'),
    outlier_detection: outlierDetection.optional().describe('Takes out hosts whose requests fail.'),
    close_connections_on_host_health_failure: flag().describe("Breaks off a host's requests when it turns unhealthy."),
    ...balancingFields,
    ...dnsFields,
    ...protocolFields,
    postern: additions.prefault({}).describe("Postern's additions, which Envoy would refuse."),
  },
  {
    ignored: [
      'per_connection_buffer_limit_bytes',
      'upstream_connection_options',
      'wait_for_warm_on_init',
      'cleanup_interval',
      'ignore_health_on_host_removal',
      'lrs_server',
      'lrs_report_endpoint_metrics',
      'track_timeout_budgets',
      'track_cluster_stats',
      'preconnect_policy',
    ],
    refused: [
      'transport_socket_matches',
      'transport_socket_matcher',
      'cluster_type',
      'eds_cluster_config',
      'dns_resolvers',
      'use_tcp_for_dns_lookups',
      'dns_resolution_config',
      'upstream_bind_config',
      'maglev_lb_config',
      'original_dst_lb_config',
      'filters',
      'load_balancing_policy',
      'upstream_config',
      'connection_pool_per_downstream_connection',
    ],
    advice: {
      hosts: 'use `load_assignment`',
      tls_context: 'use `transport_socket`',
      cluster_type: 'use `type`',
      load_balancing_policy: 'use `lb_policy`',
      dns_resolvers: 'use `typed_dns_resolver_config`',
      dns_resolution_config: 'use `typed_dns_resolver_config`',
    },
    warn: warnOfShadowedOptions,
  },
)

function checkCluster(config: z.output<typeof fields>, context: z.RefinementCtx): void {
  const report = (message: string, ...path: (string | number)[]): void =>
    context.addIssue({ code: 'custom', message, path })
  const groups = config.load_assignment.endpoints
  for (const [i, { lb_endpoints }] of groups.entries()) {
    for (const [j, { endpoint }] of lb_endpoints.entries()) {
      if (config.type !== 'STATIC' || isIp(endpoint.address.address)) continue
      const path = [
        'load_assignment',
        'endpoints',
        i,
        'lb_endpoints',
        j,
        'endpoint',
        'address',
        'socket_address',
        'address',
      ]
      report('a STATIC cluster takes IP addresses; set `type: STRICT_DNS` to use a name', ...path)
    }
  }
  const hosts = groups.flatMap(({ lb_endpoints }) => lb_endpoints).length
  if (config.type === 'LOGICAL_DNS' && hosts !== 1)
    report('this type takes exactly one endpoint; use STRICT_DNS for more', 'type')
  if (config.postern.handler && hosts > 0) report('a cluster has a handler or hosts, not both', 'postern', 'handler')
  if (config.health_checks.length > 0 && hosts === 0 && (config.postern.handler || config.postern.service)) {
    report('active checks need hosts to connect to; use `outlier_detection`', 'health_checks')
  }
  const { protocol, naming } = httpOptionsOf(config)
  if (protocol === 'alpn' && !config.transport_socket) report('`auto_config` needs TLS; add a `transport_socket`')
  if (naming.auto_san_validation && !verifiesPeer(config.transport_socket?.common_tls_context.validation_context)) {
    report(
      '`auto_san_validation` needs a `transport_socket` whose `validation_context` has `trusted_ca` or `system_root_certs`',
    )
  }
}

export const cluster = annotate(fields, { mention: 'cluster' }).superRefine(checkCluster)
export type ClusterConfig = z.output<typeof cluster>
