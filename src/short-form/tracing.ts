import * as z from 'zod'
import { envoyType, flag, message, orBare, type Plain, text } from '../config/fields.ts'
import { file, upstreamUrl } from '../config/short-fields.ts'
import type { ShortTools } from '../http/filter.ts'
import { addableHeaderName } from '../http/header-schema.ts'
import { headerFormat } from '../telemetry/format.ts'

export const shortTracing = orBare(
  message('ShortTracing', {
    url: upstreamUrl.describe('The collector. Over HTTP, the path is `/v1/traces` unless it has one.'),
    grpc: flag().describe('Exports over gRPC.'),
    ca: file.optional().describe("The CAs to trust for HTTPS; else the runtime's. Node only."),
    headers: z.record(addableHeaderName, headerFormat).optional().describe('Headers for each export, by name.'),
    service_name: text.default('postern').describe('The `service.name` of the spans.'),
    random_sampling: z
      .number()
      .min(0)
      .max(100)
      .default(100)
      .describe('The percentage to trace of requests without a `traceparent`.'),
  }).superRefine(({ url, grpc, ca }, context) => {
    const report = (field: string, message: string): void =>
      context.addIssue({ code: 'custom', path: [field], message })
    if (typeof url !== 'string') return
    if (ca && !url.startsWith('https:')) report('ca', 'this needs an `https://` URL')
    if (grpc && new URL(url).pathname !== '/') report('url', 'with `grpc`, expected a URL without a path')
  }),
  'url',
  'a URL',
)

export function expandTracing(
  { url, grpc, ca, headers = {}, service_name = 'postern', random_sampling }: Plain,
  { clusterFor }: ShortTools,
): Plain {
  const { origin, host, pathname } = new URL(url as string)
  const cluster = clusterFor({ name: 'tracing', to: [{ url }], ca, http2: grpc })
  const pairs = Object.entries(headers as Plain).map(([key, value]) => ({ key, value }))
  const http_uri = { uri: origin + (pathname === '/' ? '/v1/traces' : pathname), cluster, timeout: '10s' }
  const service = grpc
    ? { grpc_service: { envoy_grpc: { cluster_name: cluster, authority: host }, initial_metadata: pairs } }
    : { http_service: { http_uri, request_headers_to_add: pairs.map((header) => ({ header })) } }
  const typed_config = { '@type': envoyType('config.trace.v3.OpenTelemetryConfig'), ...service, service_name }
  const share = random_sampling === undefined ? undefined : { value: random_sampling }
  return {
    provider: { name: 'envoy.tracers.opentelemetry', typed_config },
    random_sampling: share,
    client_sampling: share,
    spawn_upstream_span: true,
    postern: { follow_parent: true },
  }
}
