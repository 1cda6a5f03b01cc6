import * as z from 'zod'
import { annotate, flag, list, message, positive, text, typedMessage, uint32 } from '../../config/fields.ts'
import { fractionalPercent } from '../../config/runtime.ts'
import { headerAddition } from '../../http/header-edits.ts'
import { headerValue } from '../../http/header-schema.ts'
import { grpcService, httpUri } from '../../service/schema.ts'
import { format } from '../format.ts'
import { customTag } from './custom-tags.ts'

const httpService = message('OtlpHttpService', {
  http_uri: httpUri
    .refine(({ uri }) => URL.canParse(withScheme(uri)), { path: ['uri'], error: 'expected a URL' })
    .describe('Such as `http://collector:4318/v1/traces`. The timeout is 10 s unless set.'),
  request_headers_to_add: list(headerAddition).describe('Headers for each export.'),
})

export const withScheme = (uri: string): string => (uri.includes('://') ? uri : `http://${uri}`)

const openTelemetry = typedMessage(
  'config.trace.v3.OpenTelemetryConfig',
  {
    grpc_service: grpcService.optional().describe('Exports over gRPC.'),
    http_service: httpService.optional().describe('Exports over HTTP.'),
    service_name: text.default('unknown_service:envoy').describe('The `service.name` of the spans.'),
    max_cache_size: positive.default(1024).describe('The most spans that wait to be exported.'),
  },
  {
    exactlyOne: [['grpc_service', 'http_service']],
    ignored: ['resource_detectors', 'sampler'],
    advice: { sampler: 'use `random_sampling` and `postern.follow_parent`' },
  },
)
export type OpenTelemetryConfig = z.output<typeof openTelemetry>

const percent = message('Percent', { value: z.number().min(0).max(100).default(0).describe('From 0 to 100.') })
  .transform(({ value }) => value / 100)
  .prefault({ value: 100 })
const fraction = fractionalPercent
  .transform(({ numerator, denominator }) => numerator / denominator)
  .prefault({ numerator: 100 })

const sharedFields = <Share extends z.ZodType>(share: Share) => ({
  client_sampling: share.describe('The share to trace of requests with `x-client-trace-id`; else all.'),
  random_sampling: share.describe('The share of the others; else all.'),
  overall_sampling: share.describe('The share of those two that is kept; else all.'),
  custom_tags: list(customTag).describe("More attributes for the request's span."),
  operation: format.optional().describe("The name of the request's span."),
  upstream_operation: format.optional().describe("The name of each try's span."),
})

export const tracingConfig = message(
  'Tracing',
  {
    provider: message('TracingProvider', {
      name: z.string().optional().describe('A label.'),
      typed_config: annotate(z.discriminatedUnion('@type', [openTelemetry]), { ignoresOtherTypes: true })
        .optional()
        .describe('The tracer. Any other is ignored, with a notice.'),
    })
      .optional()
      .describe('Without it, nothing is traced.'),
    ...sharedFields(percent),
    max_path_tag_length: uint32.default(256).describe('The most of the path that `http.url` holds.'),
    spawn_upstream_span: flag().describe('Makes a span for each try.'),
    postern: message('PosternTracing', {
      follow_parent: flag().describe('Traces every request whose `traceparent` is sampled, whatever the shares.'),
    })
      .prefault({})
      .describe('What Envoy has no option for.'),
  },
  { ignored: ['verbose'], refused: ['no_context_propagation'] },
)
export type TracingConfig = z.output<typeof tracingConfig>

export const routeTracing = message('RouteTracing', sharedFields(fraction))

export const decorator = message('Decorator', {
  operation: headerValue.min(1).describe("The span's name."),
  propagate: flag(true).describe('Tells the other side, in `x-envoy-decorator-operation`.'),
})
