import { messageOf } from '../telemetry/logger.ts'
import type { ResponseFlag } from '../telemetry/response-flags.ts'
import { UpstreamFailure } from '../upstream/failure.ts'
import { BodyStream, discard, UNWANTED } from './body.ts'
import { type ConnectionInfo, type RawRequest, RequestContext } from './context.ts'
import { type HeaderList, removeHopByHop } from './headers.ts'
import { type LocalReply, localReply, Refusal } from './local-reply.ts'
import type { HttpManager } from './manager.ts'
import { type GatewayRequest, type GatewayResponse, statusAllowsBody } from './message.ts'
import { prepareRequest, prepareResponse } from './proxy-headers.ts'
import { StreamTimers } from './stream-timers.ts'
import type { Rejection } from './validator/request-validator.ts'

/** A listener's side of one request. It must call `Exchange.finish` once the stream is over, however that came about. */
export interface Downstream {
  /** Called at most once. With `close`, the connection cannot carry another request. */
  respond(response: GatewayResponse, close: boolean): void
  /** Breaks off the stream in a way that the client cannot take for its end. */
  reset(): void
  /** Answers `Expect: 100-continue`. */
  sendContinue?(): void
  sendInterim?(status: number, headers: HeaderList): void
  /** For a listener that has already acted on the target as it was sent. */
  objectToMove?(sent: string, normalised: string): Rejection | undefined
  /** Whether a malformed request gets a reset in place of a reply. */
  readonly resetsMalformed?: boolean
}

/** They are written without backpressure, so an upstream must not send them without end. */
const MOST_INTERIM = 16

const CLIENT_LEFT = new Error('the client has gone')
const GIVEN_UP = new Error('the gateway has given up on the request')

/** One request, from validation to its log line. */
export class Exchange {
  readonly context: RequestContext
  /** The request as the client sent it, whatever copies filters make. */
  readonly #request: GatewayRequest
  readonly #requestBody: RawRequest['body']
  readonly #downstream: Downstream
  readonly #timers: StreamTimers
  #state: 'waiting' | 'responding' | 'reset' | 'finished' = 'waiting'
  #interimSent = 0

  constructor(manager: HttpManager, connection: ConnectionInfo, raw: RawRequest, downstream: Downstream) {
    this.context = new RequestContext(manager, connection, raw)
    this.#request = this.context.request
    this.#requestBody = raw.body
    this.#downstream = downstream
    this.#timers = new StreamTimers(this.context, this)
    this.context.wantsInterim = manager.config.proxy_100_continue
    this.context.interimSink = this
    this.context.idleTimer = this.#timers
    const { stats } = manager
    stats.downstream_rq_total.value++
    stats.downstream_rq_active.value++
    manager.activeRequests++
    if (raw.protocol === 'HTTP/2') stats.downstream_rq_http2_total.value++
    else if (raw.protocol === 'HTTP/3') stats.downstream_rq_http3_total.value++
    else stats.downstream_rq_http1_total.value++
  }

  start(): void {
    const request = this.#request
    const { manager, connection } = this.context
    try {
      const sent = request.target
      const rejection =
        manager.validator.check(request) ??
        this.#downstream.objectToMove?.(sent, request.target) ??
        connection.admit?.(request, sent)
      if (rejection) {
        this.reject(rejection)
        return
      }
      if (request.body instanceof BodyStream) this.countIncoming(request.body)
      if (request.headers.has('expect')) this.#handleExpect()
      if (!connection.admit) prepareRequest(request, manager.config)
      const route = manager.chooseRoute(request)
      manager.tracer?.begin(request)
      this.#timers.start(route)
      const refusal = request.upgrade && manager.refusalOfUpgrade(request)
      if (refusal) {
        this.reject(refusal)
        return
      }
      route.run(request).then(
        (response) => this.#respond(response, false),
        (error) => this.#failed(error),
      )
    } catch (error) {
      this.#failed(error)
    }
  }

  /** Refuses a request that is not valid, even after its start. */
  reject(rejection: Rejection): void {
    const { context } = this
    if (rejection.reason) {
      context.platform.log(
        'info',
        `refused a request from ${context.connection.remote.address || 'a client'}: ${rejection.reason}`,
      )
    }
    if (rejection.malformed) context.manager.stats.downstream_cx_protocol_error.value++
    if (rejection.malformed && this.#downstream.resetsMalformed) this.#reset(rejection.details, rejection.flag)
    else this.giveUp(rejection, rejection.status >= 400 && rejection.status !== 404)
  }

  /** Says whether a request's trailers may pass. If not, the request has been refused. */
  acceptTrailers(trailers: HeaderList): boolean {
    const rejection = this.context.manager.validator.checkTrailers(this.#request, trailers)
    if (rejection) this.reject(rejection)
    return !rejection
  }

  /** Stops the filters and answers with `reply`, or breaks off a response that has begun. */
  giveUp(reply: LocalReply, close: boolean): void {
    if (this.#state === 'waiting') this.#respond(localReply(this.context, reply), close)
    else this.#reset(reply.details, reply.flag)
    this.#request.cancellation.cancel(GIVEN_UP)
  }

  /** Counts what the client sends, as a body or through a tunnel. */
  countIncoming(body: BodyStream): void {
    body.watch({
      progress: (bytes) => {
        this.context.bytesReceived += bytes
        this.#timers.touch()
      },
      handedOver: () => this.#timers.stopIdle(),
      settled: (error) => error ?? this.context.endRequest(),
    })
  }

  /** `delivered` says whether the whole response went out. `how` is the client's way of leaving, if it did not. */
  finish(delivered: boolean, how: 'DC' | 'DR' = 'DC'): void {
    if (this.#state === 'finished') return
    const { context } = this
    const { stats, accessLogs } = context.manager
    const clientLeft = !delivered && this.#state !== 'reset'
    this.#state = 'finished'
    this.#timers.stop()
    if (clientLeft) {
      stats.downstream_rq_rx_reset.value++
      context.flags.push(how)
      context.details = how === 'DC' ? 'downstream_remote_disconnect' : 'http2.remote_reset'
    }
    if (!delivered) {
      this.#request.cancellation.cancel(CLIENT_LEFT)
      discard(context.response?.body ?? null, CLIENT_LEFT)
    }
    discard(this.#requestBody, delivered ? UNWANTED : CLIENT_LEFT)
    for (const body of context.bodiesToRelease ?? []) body.abort(delivered ? UNWANTED : CLIENT_LEFT)
    stats.downstream_rq_active.value--
    context.manager.activeRequests--
    stats.downstream_rq_time.record(context.platform.now() - context.startTime)
    context.trace?.end()
    for (const log of accessLogs) {
      try {
        log(context)
      } catch (error) {
        context.platform.log('error', `an access log entry could not be made: ${messageOf(error)}`)
      }
    }
  }

  #handleExpect(): void {
    const { headers } = this.#request
    if (headers.get('expect')?.toLowerCase() !== '100-continue') return
    const downstream = this.#downstream
    if (this.context.manager.config.proxy_100_continue && downstream.sendContinue) {
      this.context.sendContinue = () => {
        this.context.sendContinue = undefined
        if (this.#state === 'waiting') downstream.sendContinue?.()
      }
    } else {
      headers.delete('expect')
      downstream.sendContinue?.()
    }
  }

  sendInterim(status: number, headers: HeaderList): void {
    if (!this.context.wantsInterim || this.#state !== 'waiting' || ++this.#interimSent > MOST_INTERIM) return
    removeHopByHop(headers)
    headers.delete('content-length')
    this.#timers.touch()
    this.#downstream.sendInterim?.(status, headers)
  }

  #respond(response: GatewayResponse, close: boolean): void {
    if (this.#state !== 'waiting') {
      discard(response.body)
      return
    }
    this.#state = 'responding'
    const { context } = this
    context.response = response
    try {
      prepareResponse(response, context.request, context.manager.config)
      context.trace?.noteResponse(response)
      this.#frame(response)
      context.manager.stats.countResponse(response.status)
      this.#timers.touch()
      if (this.#state === 'responding') this.#downstream.respond(response, close)
    } catch (error) {
      context.platform.log('error', `a response could not be sent: ${messageOf(error)}`)
      this.#reset('invalid_response', undefined)
    }
  }

  /** Makes the length agree with the body, drops a body that is not allowed, and counts what is sent. */
  #frame(response: GatewayResponse): void {
    const { status, headers, body } = response
    const isHead = this.#request.method === 'HEAD'
    if (status === 204 || status === 101) headers.delete('content-length')
    // A body that came without a length goes on without one, and so does an HTTP/2 reply that is only headers.
    const statesLength = headers.has('content-length') || (!body && this.context.protocol !== 'HTTP/2')
    if (statesLength && statusAllowsBody(status) && !(body instanceof BodyStream) && (body || !isHead)) {
      const length = String(body?.length ?? 0)
      if (headers.get('content-length') !== length) headers.setOwn('content-length', length)
    }
    if (!response.tunnel && (isHead || !statusAllowsBody(status))) {
      discard(body)
      response.body = null
    } else if (body instanceof BodyStream) this.#countOutgoing(body)
    else this.context.bytesSent = body?.length ?? 0
  }

  #countOutgoing(body: BodyStream): void {
    body.watch({
      progress: (bytes) => {
        this.context.bytesSent += bytes
        this.#timers.touch()
      },
      handedOver: () => this.#timers.stopIdle(),
      settled: (error) => {
        this.context.responseTrailers = body.trailers
        if (!error) return
        if (error instanceof UpstreamFailure) this.#reset(error.detailsAfterResponse, error.flag)
        else this.#reset(`response_body_failed{${error.message}}`, undefined)
      },
    })
  }

  #failed(error: unknown): void {
    if (this.#state !== 'waiting') return
    // A filter that reads a response meets the upstream's failure itself.
    if (error instanceof Refusal || error instanceof UpstreamFailure) {
      this.giveUp(error instanceof Refusal ? error.reply : error.reply(false), false)
      return
    }
    this.context.platform.log(
      'error',
      `a filter failed${this.context.failedFilter && ` (${this.context.failedFilter})`}: ${(error instanceof Error && error.stack) || messageOf(error)}`,
    )
    this.giveUp({ status: 500, details: 'filter_failed', body: 'a filter failed; see the log' }, false)
  }

  #reset(details: string, flag: ResponseFlag | undefined): void {
    if (this.#state === 'reset' || this.#state === 'finished') return
    this.#state = 'reset'
    this.context.details = details
    if (flag) this.context.flags.push(flag)
    this.context.manager.stats.downstream_rq_tx_reset.value++
    discard(this.context.response?.body ?? null, GIVEN_UP)
    this.#downstream.reset()
  }
}
