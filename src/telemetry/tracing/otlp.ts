// OpenTelemetry's `ExportTraceServiceRequest`, as far as we fill it.
import type { Plain } from '../../config/fields.ts'
import { fromByteString } from '../../http/byte-string.ts'
import { declareMessages } from '../../service/protobuf.ts'
import type { Span } from './span.ts'

const STATUS_ERROR = 2

const exportRequest = declareMessages({
  AnyValue: { stringValue: [1, 'string[]'] },
  KeyValue: { key: [1, 'string'], value: [2, 'AnyValue'] },
  Resource: { attributes: [1, 'KeyValue[]'] },
  Scope: { name: [1, 'string'] },
  Status: { code: [3, 'int32'] },
  Span: {
    traceId: [1, 'bytes'],
    spanId: [2, 'bytes'],
    traceState: [3, 'string'],
    parentSpanId: [4, 'bytes'],
    name: [5, 'string'],
    kind: [6, 'int32'],
    startTimeUnixNano: [7, 'fixed64'],
    endTimeUnixNano: [8, 'fixed64'],
    attributes: [9, 'KeyValue[]'],
    status: [15, 'Status'],
  },
  ScopeSpans: { scope: [1, 'Scope'], spans: [2, 'Span[]'] },
  ResourceSpans: { resource: [1, 'Resource'], scopeSpans: [2, 'ScopeSpans[]'] },
  Export: { resourceSpans: [1, 'ResourceSpans[]'] },
})<Plain>('Export')

const idOf = (hex = ''): Uint8Array => Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
const nanosecondsOf = (ms: number): bigint => BigInt(Math.round(ms * 1000)) * 1000n

/** The value is declared as a list of one, since an empty string must be written too, as in a `oneof`. */
const attributesOf = (values: Record<string, string>): Plain[] =>
  Object.entries(values).map(([key, value]) => ({ key, value: { stringValue: [value] } }))

export function encodeSpans(spans: Span[], serviceName: string): Uint8Array {
  const encoded = spans.map(({ traceId, spanId, parentId, state = '', name, kind, start, end, attributes }) => ({
    traceId: idOf(traceId),
    spanId: idOf(spanId),
    parentSpanId: idOf(parentId),
    traceState: fromByteString(state),
    name,
    kind,
    startTimeUnixNano: nanosecondsOf(start),
    endTimeUnixNano: nanosecondsOf(end),
    attributes: attributesOf(attributes),
    status: attributes.error === 'true' ? { code: STATUS_ERROR } : undefined,
  }))
  const resource = { attributes: attributesOf({ 'service.name': serviceName }) }
  return exportRequest.encode({
    resourceSpans: [{ resource, scopeSpans: [{ scope: { name: 'postern' }, spans: encoded }] }],
  })
}
