import { maskUrl } from '../../config/redact.ts'
import { fromByteString } from '../../http/byte-string.ts'
import type { RequestContext } from '../../http/context.ts'
import { grpcStatusOf } from '../../http/grpc.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { UpstreamFailure } from '../../upstream/failure.ts'
import { type Format, render } from '../format.ts'
import { messageOf } from '../logger.ts'
import { CLIENT, randomId, SERVER, type Span, type SpanContext, traceparentOf } from './span.ts'
import type { Tracer } from './tracer.ts'

const DECORATOR = 'x-envoy-decorator-operation'
const MAX_VALUE_LENGTH = 1024

type Attributes = Record<string, string>

const clusterTags = (name: string, statName = name): Attributes => ({
  upstream_cluster: name,
  'upstream_cluster.name': statName,
})

/** One request's spans. Children share its sampling decision. */
export class Trace {
  readonly root: Span
  readonly #tracer: Tracer
  readonly #context: RequestContext
  readonly #finished: Span[] = []
  #hasEnded = false
  #isRenamed = false

  constructor(tracer: Tracer, request: GatewayRequest, parent: SpanContext | undefined, isSampled: boolean) {
    const { context, headers } = request
    const { random } = context.platform
    const { isOutbound } = tracer
    const decorator = context.route?.levels.route?.decorator
    const asked = isOutbound ? undefined : headers.get(DECORATOR)
    this.#tracer = tracer
    this.#context = context
    this.#isRenamed = Boolean(asked)
    this.root = {
      traceId: parent?.traceId ?? randomId(4, random),
      spanId: randomId(2, random),
      parentId: parent?.spanId,
      state: parent?.state,
      isSampled,
      name: fromByteString(asked || decorator?.operation || (isOutbound ? `egress ${request.authority}` : 'ingress')),
      kind: isOutbound ? CLIENT : SERVER,
      start: context.startTime,
      end: 0,
      attributes: isSampled ? this.#requestTags(request) : {},
    }
    if (!isOutbound) headers.delete(DECORATOR)
    else if (decorator?.propagate) headers.set(DECORATOR, decorator.operation)
    headers.setOwn('traceparent', traceparentOf(this.root))
  }

  /** A span for a call of the gateway's own. `headers` tell the service of it. */
  beginCall(name: string, cluster: string): { headers: string[]; end(attributes: Attributes): void } {
    const span = this.#child(name)
    return {
      headers: ['traceparent', traceparentOf(span), ...(span.state ? ['tracestate', span.state] : [])],
      end: (attributes) => this.#finish(span, { ...clusterTags(cluster), ...attributes }),
    }
  }

  /** If tries have spans, starts one and gives what ends it, when the response's head has come. */
  beginTry(request: GatewayRequest, isAskedFor: boolean): ((outcome: GatewayResponse | Error) => void) | undefined {
    const context = this.#context
    const { cluster, host } = context
    if (!(isAskedFor || this.#tracer.config.spawn_upstream_span) || !cluster || !host) return undefined
    const span = this.#child(this.#nameFor('upstream_operation') ?? `router ${cluster.statName} egress`)
    request.headers.setOwn('traceparent', traceparentOf(span))
    return (outcome) => {
      const status = outcome instanceof Error ? 0 : outcome.status
      this.#finish(span, {
        ...clusterTags(cluster.name, cluster.statName),
        'http.protocol': context.upstreamProtocol ?? context.protocol,
        'http.status_code': String(status),
        'peer.address': host.key,
        upstream_address: host.key,
        response_flags: outcome instanceof UpstreamFailure ? outcome.flag : '-',
        ...((status === 0 || status >= 500) && { error: 'true' }),
      })
    }
  }

  noteResponse({ headers }: GatewayResponse): void {
    const decorator = this.#context.route?.levels.route?.decorator
    if (this.#tracer.isOutbound) {
      this.root.name = fromByteString(headers.get(DECORATOR) ?? '') || this.root.name
      headers.delete(DECORATOR)
    } else if (decorator?.propagate && !this.#isRenamed) headers.set(DECORATOR, decorator.operation)
  }

  end(): void {
    if (!this.root.isSampled) return
    try {
      this.root.name = this.#nameFor('operation') ?? this.root.name
      this.#hasEnded = true
      this.#finish(this.root, this.#responseTags())
    } catch (error) {
      this.#context.platform.log('error', `a span could not be made: ${messageOf(error)}`)
    }
  }

  #nameFor(field: 'operation' | 'upstream_operation'): string | undefined {
    const format: Format | undefined = this.#context.route?.levels.route?.tracing?.[field] ?? this.#tracer.config[field]
    return (format && fromByteString(render(format, this.#context))) || undefined
  }

  #child(name: string): Span {
    const { now, random } = this.#context.platform
    return {
      ...this.root,
      spanId: randomId(2, random),
      parentId: this.root.spanId,
      name,
      kind: CLIENT,
      start: now(),
      attributes: {},
    }
  }

  /** A request's spans are handed over together, so that at the edge they make one export. */
  #finish(span: Span, attributes: Attributes): void {
    if (!span.isSampled) return
    span.end = this.#context.platform.now()
    span.name = span.name.slice(0, MAX_VALUE_LENGTH)
    Object.assign(span.attributes, { component: 'proxy' }, attributes)
    for (const [name, value] of Object.entries(span.attributes))
      span.attributes[name] = value.slice(0, MAX_VALUE_LENGTH)
    this.#finished.push(span)
    if (this.#hasEnded) this.#tracer.exporter.add(this.#finished.splice(0), this.#context)
  }

  #requestTags({ method, scheme, authority, target, headers, context }: GatewayRequest): Attributes {
    const { config, node } = this.#tracer
    const header = (name: string): string => fromByteString(headers.get(name) ?? '-')
    return {
      node_id: node.id,
      zone: node.locality.zone,
      'guid:x-request-id': header('x-request-id'),
      ...(headers.has('x-client-trace-id') && { 'guid:x-client-trace-id': header('x-client-trace-id') }),
      'http.url': `${scheme}://${authority}${maskUrl(target).slice(0, config.max_path_tag_length)}`,
      'http.method': method,
      'http.protocol': context.protocol,
      'peer.address': context.connection.remote.address,
      downstream_cluster: header('x-envoy-downstream-service-cluster'),
      user_agent: header('user-agent'),
    }
  }

  #responseTags(): Attributes {
    const context = this.#context
    const { response, cluster, flags, route } = context
    const grpcStatus = grpcStatusOf(context)
    const custom = [...this.#tracer.config.custom_tags, ...(route?.levels.route?.tracing?.custom_tags ?? [])]
    return {
      ...(cluster && clusterTags(cluster.name, cluster.statName)),
      'http.status_code': String(response?.status ?? 0),
      request_size: String(context.bytesReceived),
      response_size: String(context.bytesSent),
      response_flags: flags.join() || '-',
      ...(grpcStatus !== undefined && { 'grpc.status_code': String(grpcStatus) }),
      ...((!response || response.status >= 500) && { error: 'true' }),
      ...Object.fromEntries(custom.map(({ tag, valueFor }) => [tag, valueFor(context)]).filter(([, value]) => value)),
    }
  }
}
