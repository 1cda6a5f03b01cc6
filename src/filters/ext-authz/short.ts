// `extAuthz({ url })`: forward-auth by default, with plain lists in place of Envoy's matchers.
import * as z from 'zod'
import { friendlyDuration } from '../../config/duration.ts'
import { message, orBare, type Plain, text } from '../../config/fields.ts'
import { endpointUrl, file, oneOrMore, upstreamUrl } from '../../config/short-fields.ts'
import type { ShortTools } from '../../http/filter.ts'
import { addableHeaderName } from '../../http/header-schema.ts'
import { httpStatus } from '../../http/status-names.ts'
import { headerFormat } from '../../telemetry/format.ts'
import { fetchHandler } from '../../upstream/cluster-schema.ts'
import { allowingStatuses, commonFields, decisionCache, forwardMethod } from './schema.ts'

const names = oneOrMore(z.string().regex(/^[\w.-]+\*?$/, 'expected a header name, which may end in `*`')).optional()

const replyLists = {
  allowed_upstream_headers: names.describe("When allowed: set on the request. The client's own are removed."),
  allowed_upstream_headers_to_append: names.describe('When allowed: added to the request.'),
  allowed_client_headers: names.describe('When denied: given to the client; else all are.'),
  allowed_client_headers_on_success: names.describe('When allowed: added to the response.'),
  dynamic_metadata_from_headers: names.describe('Kept as metadata.'),
}

const httpFields = {
  method: forwardMethod.optional().describe("The check's method; else GET, or POST if it has the body."),
  allowed_statuses: allowingStatuses.optional().describe('The statuses that allow; else 200, 202 and 204.'),
  ...replyLists,
}

export const shortAuthzOptions = message(
  'ShortExtAuthz',
  {
    url: endpointUrl.optional().describe('A forward-auth endpoint.'),
    handler: fetchHandler.optional().describe('A fetch handler that answers as one does.'),
    service: text.optional().describe('A Workers service binding that does. With `url` beside it, Node uses that.'),
    grpc: upstreamUrl.optional().describe('The `http://` or `https://` origin of a gRPC service.'),
    ca: file.optional().describe("The CAs to trust for HTTPS; else the runtime's. Node only."),
    timeout: friendlyDuration.optional().describe('The time for a check; else 5s.'),
    allowed_headers: names.describe("The client's headers to send; else all."),
    disallowed_headers: names.describe("The client's headers that are never sent."),
    headers_to_add: z.record(addableHeaderName, headerFormat).optional().describe('Set on the check, by name.'),
    ...httpFields,
    decision_cache: orBare(decisionCache, 'ttl', 'a duration').optional().describe('Reuses decisions for this long.'),
    ...commonFields,
    status_on_error: orBare(httpStatus, 'code', 'a status')
      .optional()
      .describe('The reply when the service fails; else 403.'),
  },
  {
    atMostOne: [
      ['url', 'handler', 'grpc'],
      ['service', 'handler', 'grpc'],
    ],
  },
).superRefine((options, context) => {
  const { url, handler, service, grpc, ca } = options
  const report = (path: string[], message: string): void => context.addIssue({ code: 'custom', path, message })
  if (!(url ?? handler ?? service ?? grpc)) report([], 'needs one of `url`, `handler`, `service`, `grpc`')
  if (ca && !String(url ?? grpc).startsWith('https:')) report(['ca'], 'this needs an `https://` URL')
  if (typeof grpc === 'string' && new URL(grpc).pathname !== '/') report(['grpc'], 'expected a URL without a path')
  const { metadata_context_namespaces: namespaces, include_peer_certificate, include_tls_session } = options
  const forGrpc = { metadata_context_namespaces: namespaces?.length, include_peer_certificate, include_tls_session }
  for (const [field, isSet] of Object.entries(forGrpc)) if (isSet && !grpc) report([field], 'this needs `grpc`')
  if (options.with_request_body && /^(GET|HEAD)$/.test(options.method ?? ''))
    report(['method'], 'this method cannot carry the body')
  for (const field of Object.keys(httpFields))
    if (grpc && field in options) report([field], 'this cannot go with `grpc`')
})

function matcherOf(written: unknown): Plain | undefined {
  const patternOf = (name: string): Plain => (name.endsWith('*') ? { prefix: name.slice(0, -1) } : { exact: name })
  return written ? { patterns: (written as string[]).map((name) => patternOf(name.toLowerCase())) } : undefined
}

export function expandShortAuthz(written: Plain, { clusterFor }: ShortTools): Plain {
  const { url, handler, service, grpc, ca, timeout = '5s', decision_cache } = written
  const address = (url ?? grpc) as string | undefined
  const cluster = clusterFor({ to: [{ url: address, handler, service }], ca, http2: grpc && true })
  const headers = Object.entries(written.headers_to_add ?? {}).map(([key, value]) => ({ key, value }))
  const http_service = {
    server_uri: { uri: address ?? 'http://auth/', cluster, timeout },
    authorization_request: { headers_to_add: headers },
    authorization_response: Object.fromEntries(Object.keys(replyLists).map((name) => [name, matcherOf(written[name])])),
    postern: {
      forward_auth: true,
      method: written.method,
      allowed_statuses: written.allowed_statuses ?? [200, 202, 204],
    },
  }
  return {
    ...(grpc
      ? {
          grpc_service: {
            envoy_grpc: { cluster_name: cluster, authority: new URL(grpc as string).host },
            timeout,
            initial_metadata: headers,
          },
        }
      : { http_service }),
    allowed_headers: matcherOf(written.allowed_headers),
    disallowed_headers: matcherOf(written.disallowed_headers),
    ...Object.fromEntries(Object.keys(commonFields).map((name) => [name, written[name]])),
    postern: decision_cache && { decision_cache },
  }
}
