// What a route does: forward, redirect or answer.
import * as z from 'zod'
import { dataSource } from '../config/data-source.ts'
import { duration } from '../config/duration.ts'
import { annotate, enumeration, flag, list, message, port, text, uint32 } from '../config/fields.ts'
import { metadata, regexRewrite } from '../config/matchers.ts'
import { runtimeFraction, runtimeKey } from '../config/runtime.ts'
import { filterOverrides } from '../http/filter-schema.ts'
import { headerEditFields } from '../http/header-edits.ts'
import { authority, headerName, headerValue } from '../http/header-schema.ts'
import { HEADER_NAME } from '../http/headers.ts'
import { finalStatus } from '../http/local-reply.ts'
import { retryPolicy } from './retry-schema.ts'

export const clusterName = annotate(text, { mention: 'cluster reference' })
export const targetText = z.string().regex(/^[\x21-\x7e]*$/, 'expected printable ASCII; write a space as %20')

export const upgradeConfig = message(
  'UpgradeConfig',
  {
    upgrade_type: text
      .toLowerCase()
      .refine((type) => type !== 'connect', 'CONNECT is not implemented')
      .describe('A value of `Upgrade`, such as `websocket`.'),
    enabled: flag(true).describe("Whether it is allowed. A route's setting wins."),
  },
  { refused: ['filters', 'connect_config'] },
)

const mirrorPolicy = message(
  'RequestMirrorPolicy',
  {
    cluster: clusterName.optional().describe('Gets a copy of each request. Its replies are dropped.'),
    cluster_header: headerName.optional().describe('A request header that names that cluster.'),
    runtime_fraction: runtimeFraction.optional().describe('The share to copy; else all.'),
    disable_shadow_host_suffix_append: flag().describe("Leaves `-shadow` off the copy's host."),
    host_rewrite_literal: authority.optional().describe("The copy's host."),
  },
  { exactlyOne: [['cluster', 'cluster_header']], ignored: ['trace_sampled'], refused: ['request_headers_mutations'] },
)
export const mirrorPolicies = list(mirrorPolicy).describe('Copies of the request. The most specific list is used.')
export type MirrorPolicy = z.output<typeof mirrorPolicy>

const cookiePart = headerValue.refine((value) => !value.includes(';'), 'a cookie attribute cannot hold `;`')

const hashCookie = message('HashCookie', {
  name: z.string().regex(HEADER_NAME, 'expected a cookie name').describe('The cookie.'),
  ttl: duration.optional().describe('Sets the cookie when it is missing. `0s` makes a session cookie.'),
  path: cookiePart.optional().describe('Its `Path`.'),
  attributes: list(z.object({ name: cookiePart, value: cookiePart.optional() })).describe(
    'More, each a `name` and `value`.',
  ),
})

const hashPolicy = message(
  'HashPolicy',
  {
    header: z
      .object({ header_name: headerName, regex_rewrite: regexRewrite.optional() })
      .optional()
      .describe('Hashes the header `header_name`, after an optional `regex_rewrite`.'),
    cookie: hashCookie.optional().describe('Hashes a cookie.'),
    connection_properties: z
      .object({ source_ip: flag() })
      .optional()
      .describe("With `source_ip`, hashes the client's address."),
    query_parameter: z.object({ name: text }).optional().describe('Hashes the parameter `name`.'),
    terminal: flag().describe('Skips the later policies if there is a hash by now.'),
  },
  { exactlyOne: [['header', 'cookie', 'connection_properties', 'query_parameter']], refused: ['filter_state'] },
)
export type HashPolicy = z.output<typeof hashPolicy>

const metadata_match = metadata.optional().describe('Chooses a subset of hosts, by the values under `envoy.lb`.')

const weightedCluster = message(
  'ClusterWeight',
  {
    name: clusterName.optional().describe('The cluster.'),
    cluster_header: headerName.optional().describe('A request header that names the cluster.'),
    weight: uint32.describe('Its share of the sum of weights.'),
    metadata_match,
    host_rewrite_literal: authority.optional().describe('The host to send to this cluster.'),
    typed_per_filter_config: filterOverrides,
    ...headerEditFields,
  },
  { exactlyOne: [['name', 'cluster_header']] },
)
export type WeightedCluster = z.output<typeof weightedCluster>

const weightedClusters = message(
  'WeightedCluster',
  {
    clusters: z
      .array(weightedCluster)
      .refine((clusters) => clusters.some(({ weight }) => weight > 0), 'at least one weight must be above 0')
      .describe('The choices.'),
    runtime_key_prefix: runtimeKey.optional().describe('The runtime key `<prefix>.<cluster>` overrides a weight.'),
    header_name: headerName.optional().describe('A request header whose number replaces the random one.'),
  },
  { ignored: ['total_weight'], refused: ['use_hash_policy'] },
)

const streamDuration = message(
  'MaxStreamDuration',
  {
    max_stream_duration: duration.optional().describe("Replaces the connection manager's."),
    grpc_timeout_header_max: duration
      .optional()
      .describe("Takes that from a call's `grpc-timeout`, up to this. `0s` is no cap."),
  },
  { refused: ['grpc_timeout_header_offset'] },
)

export const forwardAction = message(
  'RouteAction',
  {
    cluster: clusterName.optional().describe('The cluster.'),
    cluster_header: headerName.optional().describe('A request header that names the cluster.'),
    max_grpc_timeout: duration
      .optional()
      .describe("Takes a gRPC call's timeout from its `grpc-timeout`, up to this. `0s` is no cap."),
    weighted_clusters: weightedClusters.optional().describe('Several clusters, by weight.'),
    cluster_not_found_response_code: enumeration(['SERVICE_UNAVAILABLE', 'NOT_FOUND', 'INTERNAL_SERVER_ERROR'])
      .default('SERVICE_UNAVAILABLE')
      .describe('The status when there is no such cluster.'),
    metadata_match,
    prefix_rewrite: targetText.optional().describe('Replaces the part of the path that matched.'),
    regex_rewrite: regexRewrite.optional().describe('Rewrites the path, and keeps the query.'),
    host_rewrite_literal: authority.optional().describe('The host to send.'),
    auto_host_rewrite: z.boolean().optional().describe("Sends the chosen host's DNS name, or its `hostname`."),
    host_rewrite_header: headerName.optional().describe('Takes the host from this request header.'),
    host_rewrite_path_regex: regexRewrite.optional().describe('Makes the host out of the path.'),
    append_x_forwarded_host: flag().describe('Adds the original host to `X-Forwarded-Host` when it is rewritten.'),
    timeout: duration.prefault('15s').describe('From the end of the request to the end of the response. `0s` is none.'),
    idle_timeout: duration.optional().describe('Replaces `stream_idle_timeout`.'),
    max_stream_duration: streamDuration.optional().describe('The longest that a request and its response may take.'),
    retry_policy: retryPolicy.optional().describe("Replaces the virtual host's."),
    request_mirror_policies: mirrorPolicies,
    priority: enumeration(['DEFAULT', 'HIGH']).default('DEFAULT').describe('Which circuit breakers apply.'),
    hash_policy: list(hashPolicy).describe('What `RING_HASH` hashes.'),
    upgrade_configs: list(upgradeConfig).describe('The upgrades to allow or refuse on this route.'),
  },
  {
    exactlyOne: [['cluster', 'cluster_header', 'weighted_clusters']],
    atMostOne: [
      ['prefix_rewrite', 'regex_rewrite'],
      ['host_rewrite_literal', 'auto_host_rewrite', 'host_rewrite_header', 'host_rewrite_path_regex'],
    ],
    ignored: ['flush_timeout', 'early_data_policy'],
    refused: [
      'cluster_specifier_plugin',
      'inline_cluster_specifier_plugin',
      'path_rewrite_policy',
      'path_rewrite',
      'host_rewrite',
      'retry_policy_typed_config',
      'rate_limits',
      'include_vh_rate_limits',
      'cors',
      'grpc_timeout_offset',
      'internal_redirect_policy',
      'internal_redirect_action',
      'max_internal_redirects',
      'hedge_policy',
    ],
    advice: { host_rewrite: 'use `host_rewrite_literal`', path_rewrite: 'use `prefix_rewrite` or `regex_rewrite`' },
  },
)
export type ForwardAction = z.output<typeof forwardAction>

export const REDIRECT_STATUSES = {
  MOVED_PERMANENTLY: 301,
  FOUND: 302,
  SEE_OTHER: 303,
  TEMPORARY_REDIRECT: 307,
  PERMANENT_REDIRECT: 308,
}

export const redirectAction = message(
  'RedirectAction',
  {
    https_redirect: z.boolean().optional().describe('Changes the scheme to `https`.'),
    scheme_redirect: targetText.optional().describe('The new scheme.'),
    host_redirect: authority.optional().describe('The new host.'),
    port_redirect: port.optional().describe('The new port.'),
    path_redirect: targetText.optional().describe('The new path. The query is kept unless this has one.'),
    prefix_rewrite: targetText.optional().describe('Replaces the part of the path that matched.'),
    regex_rewrite: regexRewrite.optional().describe('Rewrites the path.'),
    response_code: enumeration(['MOVED_PERMANENTLY', 'FOUND', 'SEE_OTHER', 'TEMPORARY_REDIRECT', 'PERMANENT_REDIRECT'])
      .default('MOVED_PERMANENTLY')
      .describe('301, 302, 303, 307 or 308.'),
    strip_query: flag().describe("Drops the request's query."),
  },
  {
    atMostOne: [
      ['https_redirect', 'scheme_redirect'],
      ['path_redirect', 'prefix_rewrite', 'regex_rewrite'],
    ],
  },
)
export type RedirectAction = z.output<typeof redirectAction>

export const directAction = message(
  'DirectResponseAction',
  { status: finalStatus.describe('The status.'), body: dataSource.optional().describe('The body.') },
  { refused: ['body_format'] },
)
