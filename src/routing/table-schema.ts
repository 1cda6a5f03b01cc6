import * as z from 'zod'
import { enumeration, flag, list, message, type Path, refuseRepeats, text, uint32 } from '../config/fields.ts'
import { metadata } from '../config/matchers.ts'
import { filterOverrides } from '../http/filter-schema.ts'
import { headerEditFields } from '../http/header-edits.ts'
import { headerName } from '../http/header-schema.ts'
import { decorator, routeTracing } from '../telemetry/tracing/schema.ts'
import { directAction, forwardAction, mirrorPolicies, redirectAction } from './action-schema.ts'
import { routeMatch } from './match-schema.ts'
import { retryPolicy } from './retry-schema.ts'

export const MAX_DIRECT_BODY_BYTES = 4096

const bufferFields = {
  request_body_buffer_limit: uint32
    .optional()
    .describe("The most of a request's body to keep for a retry or a mirror."),
  per_request_buffer_limit_bytes: uint32.optional().describe('The older spelling of that.'),
}

const route = message(
  'Route',
  {
    name: z.string().default('').describe('For logs and `explain`.'),
    match: routeMatch.describe('Which requests take this route.'),
    route: forwardAction.optional().describe('Sends them to a cluster.'),
    redirect: redirectAction.optional().describe('Answers with a redirect.'),
    direct_response: directAction.optional().describe('Answers with a fixed reply.'),
    metadata: metadata.optional().describe('For `%METADATA(ROUTE:...)%`.'),
    decorator: decorator.optional().describe("Names the request's span."),
    tracing: routeTracing.optional().describe('Its own sampling and tags.'),
    typed_per_filter_config: filterOverrides,
    ...headerEditFields,
    ...bufferFields,
  },
  {
    exactlyOne: [['route', 'redirect', 'direct_response']],
    ignored: ['stat_prefix'],
    refused: ['filter_action', 'non_forwarding_action'],
  },
)
export type RouteConfig = z.output<typeof route>

const domain = text
  .toLowerCase()
  .regex(/^(\*[^*\s/]*|[^*\s/]+\*?)$/, 'expected a host, with at most one `*`, at its start or its end')

const virtualHost = message(
  'VirtualHost',
  {
    name: text.describe('A label.'),
    domains: z.array(domain).min(1).describe('Hosts to serve: exact, then `*.suffix`, then `prefix.*`, then `*`.'),
    routes: list(route).describe('The first that matches is taken.'),
    require_tls: enumeration(['NONE', 'EXTERNAL_ONLY', 'ALL'])
      .default('NONE')
      .describe('Redirects plain HTTP to HTTPS.'),
    retry_policy: retryPolicy.optional().describe('For routes without their own.'),
    include_request_attempt_count: flag().describe('Sends `x-envoy-attempt-count` upstream.'),
    include_attempt_count_in_response: flag().describe('Sends it to the client.'),
    include_is_timeout_retry_header: flag().describe('Sends `x-envoy-is-timeout-retry` upstream.'),
    request_mirror_policies: mirrorPolicies,
    typed_per_filter_config: filterOverrides,
    ...headerEditFields,
    ...bufferFields,
  },
  {
    ignored: ['virtual_clusters', 'metadata'],
    refused: ['matcher', 'rate_limits', 'cors', 'retry_policy_typed_config', 'hedge_policy'],
  },
)
export type VirtualHostConfig = z.output<typeof virtualHost>

export const routeTable = message(
  'RouteConfiguration',
  {
    name: z.string().default('').describe('A label.'),
    virtual_hosts: list(virtualHost)
      .superRefine((hosts, context) => {
        const domains = hosts.flatMap((host, i) =>
          host.domains.map((each, j): [string, Path] => [each, [i, 'domains', j]]),
        )
        refuseRepeats(domains, 'a domain', context)
      })
      .describe("Chosen by the request's host."),
    internal_only_headers: list(headerName).describe('Removed from requests that are not internal.'),
    most_specific_header_mutations_wins: flag().describe(
      "Applies the table's header edits first, and the route's last.",
    ),
    validate_clusters: flag(true).describe('Refuses a route to a cluster that is not defined.'),
    max_direct_response_body_size_bytes: uint32
      .default(MAX_DIRECT_BODY_BYTES)
      .describe('The largest `direct_response` body.'),
    ignore_port_in_host_matching: flag().describe('Chooses the virtual host without the port.'),
    vhost_header: headerName.optional().describe('Chooses the virtual host by this header.'),
    ignore_path_parameters_in_path_matching: flag().describe('Matches a path only up to its first `;`.'),
    request_mirror_policies: mirrorPolicies,
    typed_per_filter_config: filterOverrides,
    ...headerEditFields,
  },
  { ignored: ['metadata'], refused: ['vhds', 'cluster_specifier_plugins'] },
)
export type RouteTableConfig = z.output<typeof routeTable>
