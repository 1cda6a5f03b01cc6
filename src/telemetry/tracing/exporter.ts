import { RUNTIME_KEYS } from '../../config/runtime.ts'
import type { RequestContext } from '../../http/context.ts'
import { applyEdits } from '../../http/header-edits.ts'
import { HeaderList } from '../../http/headers.ts'
import type { Services } from '../../http/manager.ts'
import { callService } from '../../service/call.ts'
import { GrpcClient } from '../../service/grpc-client.ts'
import type { GrpcServiceConfig } from '../../service/schema.ts'
import type { Cluster } from '../../upstream/cluster.ts'
import { messageOf } from '../logger.ts'
import { type OpenTelemetryConfig, withScheme } from './schema.ts'
import type { Span } from './span.ts'

const METHOD = '/opentelemetry.proto.collector.trace.v1.TraceService/Export'
const TIMEOUT_MS = 10_000
/** Encoding holds up requests, so it is done this many at a time. */
const MAX_BATCH = 256
const REST_AFTER_FAILURE_MS = 1000
const CLOSING_MS = 1000

type Send = (message: Uint8Array, context: RequestContext) => Promise<unknown>

function senderFor({ grpc_service, http_service }: OpenTelemetryConfig, services: Services): Send {
  if (!http_service) {
    const client = new GrpcClient(grpc_service as GrpcServiceConfig, { timeout: TIMEOUT_MS }, services)
    return (message, context) => client.call(METHOD, message, { headers: client.metadataFor(context), context })
  }
  const { uri, cluster, timeout = TIMEOUT_MS } = http_service.http_uri
  const { host: authority, pathname, search } = new URL(withScheme(uri))
  const callee = {
    cluster: services.clusters.get(cluster) as Cluster,
    timeout,
    maxReplyBytes: 64 * 1024,
    isRepeatable: true,
  }
  return async (body, context) => {
    const headers = new HeaderList(['content-type', 'application/x-protobuf'])
    applyEdits({ remove: [], add: http_service.request_headers_to_add }, headers, context)
    const { status } = await callService(callee, {
      method: 'POST',
      authority,
      target: pathname + search,
      headers,
      body,
      context,
    })
    if (status >= 300) throw new Error(`it answered with status ${status}`)
  }
}

/** Sends finished spans to the collector. No request waits for it, and what cannot be sent is dropped. */
export class Exporter {
  readonly #config: OpenTelemetryConfig
  readonly #services: Services
  readonly #send: Send
  readonly #stats
  readonly #waiting: Span[] = []
  /** The protobuf library is loaded only by a gateway that needs it. */
  #otlp!: typeof import('./otlp.ts')
  /** Lends an export its listener and bindings. */
  #lastContext: RequestContext | undefined
  #flushing: Promise<void> | undefined
  #timer: { cancel(): void } | undefined
  #failedAt = -Infinity
  #isFailing = false

  constructor(config: OpenTelemetryConfig, services: Services) {
    this.#config = config
    this.#services = services
    this.#send = senderFor(config, services)
    this.#stats = services.stats
      .child('tracing')
      .child('opentelemetry')
      .counters('spans_sent', 'spans_dropped', 'timer_flushed')
    services.lifecycle.onStart.push(async () => {
      this.#otlp = await services.platform.loadOtlp()
    })
    services.lifecycle.onClose.push(() => this.#close())
  }

  add(spans: Span[], context: RequestContext): void {
    const { platform, runtime } = this.#services
    const isResting = platform.now() - this.#failedAt < REST_AFTER_FAILURE_MS
    if (isResting || this.#waiting.length + spans.length > Math.max(this.#config.max_cache_size, spans.length)) {
      this.#stats.spans_dropped.value += spans.length
      return
    }
    // At the edge nothing runs between requests, so each sends its own.
    if (!platform.later) return void context.waitUntil(this.#export(spans, context))
    this.#waiting.push(...spans)
    this.#lastContext = context
    if (this.#isDue) return void this.#flush()
    this.#timer ??= platform.later(runtime.number(RUNTIME_KEYS.traceFlushMs, 5000), () => {
      this.#timer = undefined
      this.#stats.timer_flushed.value++
      this.#flush()
    })
  }

  get #isDue(): boolean {
    return (
      this.#waiting.length >=
      Math.min(this.#config.max_cache_size, this.#services.runtime.number(RUNTIME_KEYS.traceFlushSpans, 5))
    )
  }

  /** One export at a time. What finishes meanwhile makes the next batch. */
  #flush(): Promise<void> {
    const drain = async (): Promise<void> => {
      while (this.#waiting.length > 0)
        await this.#export(this.#waiting.splice(0, MAX_BATCH), this.#lastContext as RequestContext)
      this.#flushing = undefined
    }
    if (this.#waiting.length > 0) this.#flushing ??= drain()
    return this.#flushing ?? Promise.resolve()
  }

  /** Never rejects. */
  async #export(spans: Span[], context: RequestContext): Promise<void> {
    const { platform } = this.#services
    try {
      await this.#send(this.#otlp.encodeSpans(spans, this.#config.service_name), context)
      this.#stats.spans_sent.value += spans.length
      this.#isFailing = false
    } catch (error) {
      this.#stats.spans_dropped.value += spans.length + this.#waiting.splice(0).length
      if (!this.#isFailing)
        platform.log('warn', `spans are dropped until the collector takes them: ${messageOf(error)}`)
      this.#isFailing = true
      this.#failedAt = platform.now()
    }
  }

  async #close(): Promise<void> {
    let timer: ReturnType<typeof setTimeout> | undefined
    this.#timer?.cancel()
    const patience = new Promise((done) => {
      timer = setTimeout(done, CLOSING_MS)
    })
    await Promise.race([this.#flush(), patience])
    clearTimeout(timer)
  }
}
