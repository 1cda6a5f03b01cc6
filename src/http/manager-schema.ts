import * as z from 'zod'
import { cidrRange } from '../config/address.ts'
import { duration } from '../config/duration.ts'
import { enumeration, extension, flag, list, message, text, typedMessage, uint32 } from '../config/fields.ts'
import { upgradeConfig } from '../routing/action-schema.ts'
import { routeTable } from '../routing/table-schema.ts'
import { accessLog } from '../telemetry/access-log.ts'
import { tracingConfig } from '../telemetry/tracing/schema.ts'
import { httpFilters } from './filter-schema.ts'
import { headerValue } from './header-schema.ts'
import { localReplyConfig } from './local-reply.ts'
import { downstreamCommonOptions, downstreamHttp1Options, headerKilobytes, http2Options } from './protocol-schema.ts'
import { escapedSlashesAction, headerValidatorConfig } from './validator/schema.ts'

const internalAddresses = message(
  'InternalAddressConfig',
  { cidr_ranges: list(cidrRange).describe('Clients here may send `x-envoy-*` headers.') },
  { ignored: ['unix_sockets'] },
)

const clientCertDetails = message(
  'SetCurrentClientCertDetails',
  {
    subject: flag().describe("Adds the certificate's subject."),
    cert: flag().describe('Adds the certificate, as URL-encoded PEM.'),
    dns: flag().describe('Adds its DNS names.'),
    uri: flag().describe('Adds its URI names.'),
  },
  { refused: ['chain'] },
)

const identityFields = {
  use_remote_address: flag().describe(
    'Takes the client from the connection, not from `X-Forwarded-For`. Set it at an edge.',
  ),
  xff_num_trusted_hops: uint32
    .default(0)
    .describe('How many proxies in front are trusted to add to `X-Forwarded-For`.'),
  skip_xff_append: flag().describe('Leaves `X-Forwarded-For` as it came.'),
  append_x_forwarded_port: flag().describe("Sets `X-Forwarded-Port` to the listener's port."),
  internal_address_config: internalAddresses.prefault({}).describe('Which clients are internal; else none.'),
  generate_request_id: flag(true).describe('Sets `x-request-id` when it is missing, and always for an edge request.'),
  preserve_external_request_id: flag().describe('Keeps the id of an edge request.'),
  always_set_request_id_in_response: flag().describe('Returns `x-request-id` to the client.'),
  forward_client_cert_details: enumeration([
    'SANITIZE',
    'FORWARD_ONLY',
    'APPEND_FORWARD',
    'SANITIZE_SET',
    'ALWAYS_FORWARD_ONLY',
  ])
    .default('SANITIZE')
    .describe('What to do with `x-forwarded-client-cert`.'),
  set_current_client_cert_details: clientCertDetails.prefault({}).describe('What that header says beside the hash.'),
  via: headerValue.optional().describe('Added to `Via`, both ways.'),
  server_name: headerValue.default('envoy').describe('The `Server` header.'),
  server_header_transformation: enumeration(['OVERWRITE', 'APPEND_IF_ABSENT', 'PASS_THROUGH'])
    .default('OVERWRITE')
    .describe("What to do with the upstream's `Server`."),
  scheme_header_transformation: message(
    'SchemeHeaderTransformation',
    { scheme_to_overwrite: z.enum(['http', 'https']).optional().describe('The scheme, and `X-Forwarded-Proto`.') },
    { refused: ['match_upstream'] },
  )
    .optional()
    .describe('Treats every request as having this scheme.'),
}

const validationFields = {
  normalize_path: flag().describe('Removes dot segments and needless escapes (RFC 3986).'),
  merge_slashes: flag().describe('Turns `//` into `/`.'),
  path_with_escaped_slashes_action: escapedSlashesAction,
  typed_header_validation_config: extension(headerValidatorConfig)
    .optional()
    .describe('The header validator, in place of the three options above.'),
  strip_matching_host_port: flag().describe("Removes the host's port when it is the listener's."),
  strip_any_host_port: flag().describe("Removes the host's port."),
  strip_trailing_host_dot: flag().describe('Removes a final dot from the host.'),
  max_request_headers_kb: headerKilobytes.default(60).describe("The most KiB of a request's headers."),
}

const timeoutFields = {
  stream_idle_timeout: duration.prefault('300s').describe('Ends a request on which nothing moves for this long.'),
  request_timeout: duration.optional().describe('The time for a client to send its whole request.'),
  request_headers_timeout: duration.optional().describe("The time for a client to send a request's headers."),
  delayed_close_timeout: duration
    .prefault('1s')
    .describe('How long a closing connection waits for the client to close it.'),
}

export const httpManager = typedMessage(
  'extensions.filters.network.http_connection_manager.v3.HttpConnectionManager',
  {
    stat_prefix: text.describe('Stats are named `http.<stat_prefix>.*`.'),
    codec_type: enumeration(['AUTO', 'HTTP1', 'HTTP2', 'HTTP3'], ['HTTP3'])
      .default('AUTO')
      .describe('The protocols served.'),
    route_config: routeTable.describe('The routes.'),
    http_filters: httpFilters.describe('The filters in the order they run, ending with the router.'),
    access_log: list(accessLog).describe('Access logs.'),
    tracing: tracingConfig.optional().describe('Sends traces to an OpenTelemetry collector.'),
    local_reply_config: localReplyConfig.prefault({}).describe('Changes the replies that the gateway makes itself.'),
    upgrade_configs: list(upgradeConfig).describe('The upgrades to allow, such as `websocket`.'),
    proxy_100_continue: flag().describe('Lets the upstream answer `Expect: 100-continue`.'),
    common_http_protocol_options: downstreamCommonOptions.prefault({}).describe('Limits for every protocol.'),
    http_protocol_options: downstreamHttp1Options.prefault({}).describe('HTTP/1 options.'),
    http2_protocol_options: http2Options.prefault({}).describe('HTTP/2 options.'),
    ...identityFields,
    ...validationFields,
    ...timeoutFields,
  },
  {
    ignored: [
      'drain_timeout',
      'stream_flush_timeout',
      'http1_safe_max_connection_duration',
      'http3_protocol_options',
      'access_log_options',
      'access_log_flush_interval',
      'flush_access_log_on_new_request',
      'add_proxy_protocol_connection_state',
    ],
    refused: [
      'rds',
      'scoped_routes',
      'add_user_agent',
      'original_ip_detection_extensions',
      'early_header_mutation_extensions',
      'forward_client_cert_matcher',
      'represent_ipv4_remote_address_as_ipv4_mapped_ipv6',
      'request_id_extension',
      'stream_error_on_invalid_http_message',
      'path_normalization_options',
      'proxy_status_config',
      'append_local_overload',
    ],
    advice: { rds: 'put the routes in `route_config`', original_ip_detection_extensions: 'use `xff_num_trusted_hops`' },
    warn: (options) =>
      options.typed_header_validation_config &&
      ['normalize_path', 'merge_slashes', 'path_with_escaped_slashes_action'].some((name) => name in options)
        ? '`typed_header_validation_config` decides how paths are treated, so the older path options here have no effect'
        : undefined,
  },
)
export type ManagerConfig = z.output<typeof httpManager>
