import * as z from 'zod'
import { friendlyDuration } from '../../config/duration.ts'
import { enumeration, flag, list, message, positive, text, uint32 } from '../../config/fields.ts'
import { metadataMatcher, regexMatcher, type StringTest, stringMatcher } from '../../config/matchers.ts'
import { runtimeFeatureFlag, runtimeFraction } from '../../config/runtime.ts'
import { HEADER_NAME } from '../../http/headers.ts'
import { httpStatus } from '../../http/status-names.ts'
import { callRetries, fixedHeader, grpcService, httpUri } from '../../service/schema.ts'

/** Names are in lower case. Envoy would let `X-Name` match nothing, which for `disallowed_headers` is a leak. */
const headerNames = message('ListStringMatcher', {
  patterns: z.array(stringMatcher).min(1).describe('Any may match the name, which is in lower case.'),
})
  .transform(
    ({ patterns }): StringTest =>
      (name) =>
        patterns.some((test) => test(name) || test.exact?.toLowerCase() === name),
  )
  .optional()

const path = z.string().regex(/^(\/[\x21-\x7e]*)?$/, 'expected a path that starts with `/`, in printable ASCII')

const bufferSettings = message('BufferSettings', {
  max_request_bytes: positive.describe('The most that is held. A larger body gets a 413.'),
  allow_partial_message: flag().describe('Sends the start of a larger body, in place of the 413.'),
  pack_as_bytes: flag().describe('gRPC: fills `raw_body`, not `body`.'),
})
export type BufferSettings = z.output<typeof bufferSettings>

const authorizationRequest = message('AuthorizationRequest', {
  allowed_headers: headerNames.describe("The older place of the filter's `allowed_headers`."),
  headers_to_add: list(fixedHeader).describe("Set on the check, in place of the client's."),
})

const authorizationResponse = message('AuthorizationResponse', {
  allowed_upstream_headers: headerNames.describe('When allowed: set on the request.'),
  allowed_upstream_headers_to_append: headerNames.describe('When allowed: added to the request.'),
  allowed_client_headers: headerNames.describe(
    'When denied: given to the client, with `Location` and `WWW-Authenticate`; else all are.',
  ),
  allowed_client_headers_on_success: headerNames.describe('When allowed: added to the response.'),
  dynamic_metadata_from_headers: headerNames.describe('Kept as metadata.'),
})

export const forwardMethod = z.string().toUpperCase().regex(HEADER_NAME, 'expected a method')
export const allowingStatuses = z.array(z.int().min(200).max(299)).min(1)

const httpAdditions = message('PosternAuthzHttp', {
  forward_auth: flag().describe(
    "Asks `server_uri.uri` itself, with the client's headers and `X-Forwarded-Method`, `-Proto`, `-Host`, `-Uri` and `-For`.",
  ),
  method: forwardMethod
    .optional()
    .describe("The check's method; else the client's. With `forward_auth`, GET, or POST if it has a body."),
  allowed_statuses: allowingStatuses.default([200]).describe('The statuses that allow.'),
})

const httpService = message(
  'AuthzHttpService',
  {
    server_uri: httpUri.describe('The service. The timeout is 200 ms unless set.'),
    path_prefix: path.optional().describe("Goes before the client's path."),
    path_override: path.optional().describe('Replaces the path and query.'),
    authorization_request: authorizationRequest.prefault({}).describe('What the check holds.'),
    authorization_response: authorizationResponse.prefault({}).describe("Where the reply's headers go."),
    retry_policy: callRetries.optional().describe('When to try again.'),
    postern: httpAdditions.prefault({}).describe('What Envoy has no option for.'),
  },
  { atMostOne: [['path_prefix', 'path_override']] },
).superRefine(({ postern, server_uri: { uri }, path_prefix }, context) => {
  if (!postern.forward_auth) return
  if (!/^https?:\/\//.test(uri) || !URL.canParse(uri))
    context.addIssue({ code: 'custom', path: ['server_uri', 'uri'], message: '`forward_auth` needs a whole URL here' })
  if (path_prefix)
    context.addIssue({ code: 'custom', path: ['path_prefix'], message: 'this cannot go with `forward_auth`' })
})
export type HttpServiceConfig = z.output<typeof httpService>

const mutationRules = message('HeaderMutationRules', {
  allow_all_routing: flag().describe('Lets it change the host, method and scheme.'),
  allow_envoy: flag().describe('Lets it change `x-envoy-*`.'),
  disallow_system: flag().describe('Forbids names that start with `:`.'),
  disallow_all: flag().describe('Forbids all that `allow_expression` does not match.'),
  allow_expression: regexMatcher.optional().describe('Names that it may change.'),
  disallow_expression: regexMatcher.optional().describe('Names that it may not, whatever else is set.'),
  disallow_is_error: flag().describe('A forbidden edit is a 500, and is not just left out.'),
})
export type MutationRules = z.output<typeof mutationRules>

export const decisionCache = message('DecisionCache', {
  ttl: friendlyDuration.refine((ms) => ms !== 0, 'expected more than 0s').describe('How long a decision is reused.'),
  denied_ttl: friendlyDuration.optional().describe('The same for a denial; else `ttl`. `0s` keeps none.'),
  max_entries: positive.max(1_000_000).default(10_000).describe('The most decisions. They take at most 32 MiB.'),
  key_headers: z
    .array(z.string().toLowerCase().regex(HEADER_NAME, 'expected a header name'))
    .min(1)
    .optional()
    .describe("Of the client's headers in the check, only these tell decisions apart, if it has any of them."),
  key_without: list(enumeration(['METHOD', 'HOST', 'PATH', 'QUERY', 'CLIENT_ADDRESS', 'BODY'])).describe(
    'Parts that the service does not go by. `PATH` covers the query.',
  ),
})
export type DecisionCacheConfig = z.output<typeof decisionCache>

const services = {
  grpc_service: grpcService.optional().describe('A gRPC service. The timeout is 200 ms unless set.'),
  http_service: httpService.optional().describe('An HTTP service.'),
}

/** Those that the short form has too, as they are. */
export const commonFields = {
  with_request_body: bufferSettings.optional().describe("Sends the request's body."),
  failure_mode_allow: flag().describe('Lets a request through when the service fails.'),
  failure_mode_allow_header_add: flag().describe('Then sets `x-envoy-auth-failure-mode-allowed: true`.'),
  status_on_error: httpStatus.prefault({ code: 403 }).describe('The reply when the service fails; else 403.'),
  clear_route_cache: flag().describe('Chooses the route again if the service changed the request.'),
  stat_prefix: text.optional().describe('Stats are then `ext_authz.<stat_prefix>.*`.'),
  max_denied_response_body_bytes: uint32.default(0).describe("Cuts a denial's body to this length. 0 leaves it whole."),
  metadata_context_namespaces: list(text).describe("gRPC: these namespaces of the request's metadata are sent."),
  include_peer_certificate: flag().describe("gRPC: sends the client's certificate."),
  include_tls_session: flag().describe('gRPC: sends the SNI name.'),
}

export const authzOptions = message(
  'ExtAuthz',
  {
    ...services,
    ...commonFields,
    allowed_headers: headerNames.describe(
      "The client's headers to send; else all over gRPC, and `Authorization` over HTTP.",
    ),
    disallowed_headers: headerNames.describe("The client's headers that are never sent."),
    filter_enabled: runtimeFraction.optional().describe('The share of requests to check.'),
    filter_enabled_metadata: metadataMatcher.optional().describe('Checks only requests with this metadata.'),
    deny_at_disable: runtimeFeatureFlag.optional().describe('Refuses the requests that those two leave unchecked.'),
    route_metadata_context_namespaces: list(text).describe("gRPC: these namespaces of the route's metadata are sent."),
    encode_raw_headers: flag().describe('gRPC: fills `header_map`, not `headers`.'),
    decoder_header_mutation_rules: mutationRules
      .optional()
      .describe("Which of the request's headers the service may change."),
    validate_mutations: flag().describe(
      'A query edit that is not escaped is a 500, and is not escaped for it. Header edits are always checked.',
    ),
    enable_dynamic_metadata_ingestion: flag(true).describe("Keeps the service's metadata."),
    charge_cluster_response_stats: flag(true).describe("Counts a denial among the route's cluster's responses."),
    transport_api_version: enumeration(['AUTO', 'V2', 'V3'], ['V2']).optional().describe('Always v3.'),
    postern: message('PosternAuthz', { decision_cache: decisionCache.optional().describe('Reuses decisions.') })
      .prefault({})
      .describe('What Envoy has no option for.'),
  },
  {
    exactlyOne: [Object.keys(services)],
    ignored: [
      'emit_filter_state_stats',
      'filter_metadata',
      'typed_metadata_context_namespaces',
      'route_typed_metadata_context_namespaces',
    ],
    refused: ['bootstrap_metadata_labels_key', 'enforce_response_header_limits', 'shadow_mode'],
    advice: { typed_metadata_context_namespaces: 'nothing here sets typed metadata' },
  },
).refine((options) => !(options.allowed_headers && options.http_service?.authorization_request.allowed_headers), {
  path: ['allowed_headers'],
  error: '`authorization_request` has this list too; keep one',
})
export type AuthzOptions = z.output<typeof authzOptions>

const checkSettings = message(
  'CheckSettings',
  {
    context_extensions: z
      .record(z.string(), z.string())
      .default({})
      .describe("gRPC: sent with the check. A route's are added to its virtual host's."),
    disable_request_body_buffering: flag().describe('Sends no body here.'),
    with_request_body: bufferSettings.optional().describe("Replaces the filter's."),
    ...services,
  },
  { atMostOne: [Object.keys(services)] },
).refine(
  (settings) => !(settings.disable_request_body_buffering && settings.with_request_body),
  '`with_request_body` cannot go with `disable_request_body_buffering`; keep one',
)

export const authzOverride = message(
  'ExtAuthzPerRoute',
  {
    disabled: z.boolean().optional().describe('Makes no check here.'),
    check_settings: checkSettings.optional().describe('Changes the check here.'),
  },
  { exactlyOne: [['disabled', 'check_settings']] },
)
export type AuthzOverride = z.output<typeof authzOverride>
