import { BodyStream, discard, UNWANTED } from '../../http/body.ts'
import type { RequestContext } from '../../http/context.ts'
import { localReply, Refusal } from '../../http/local-reply.ts'
import { type GatewayRequest, type GatewayResponse, isIdempotent } from '../../http/message.ts'
import { isOneLineInResponse } from '../../http/one-line-headers.ts'
import { ReplayableBody } from '../../http/replayable-body.ts'
import type { ForwardAction } from '../../routing/action-schema.ts'
import type { Route } from '../../routing/route.ts'
import type { Selection } from '../../upstream/balancing/policies.ts'
import type { Cluster } from '../../upstream/cluster.ts'
import { UpstreamFailure } from '../../upstream/failure.ts'
import { authorityOf, type Host } from '../../upstream/host.ts'
import { type Outcome, Retries } from '../../upstream/retries.ts'
import { Attempt } from './attempt.ts'
import { type HashKey, hashKeyOf } from './hash-key.ts'
import { type RouterOptions, setHost } from './outbound.ts'
import { takeRetryPolicy } from './retry-policy.ts'
import type { Sender } from './sender.ts'
import { type Timeouts, takeTimeouts } from './timeouts.ts'

export interface RouterSetup {
  options: RouterOptions
  clusters: ReadonlyMap<string, Cluster>
  send: Sender
}

const TIMEOUT_COUNTERS = {
  response_timeout: 'upstream_rq_timeout',
  upstream_per_try_timeout: 'upstream_rq_per_try_timeout',
  upstream_per_try_idle_timeout: 'upstream_rq_per_try_idle_timeout',
} as const

/** One request's way through a cluster: choosing hosts, trying them, and the route's timeout over it all. */
export class Forwarding {
  readonly #request: GatewayRequest
  readonly #context: RequestContext
  readonly #route: Route
  readonly #action: ForwardAction
  readonly #cluster: Cluster
  readonly #router: RouterSetup
  readonly #timeouts: Timeouts
  readonly #retries: Retries | undefined
  readonly #replay: ReplayableBody | undefined
  readonly #key: HashKey | undefined
  readonly #tried: Host[] = []
  #attempt: Attempt | undefined
  #timer: ReturnType<typeof setTimeout> | undefined
  #wake: (() => void) | undefined
  /** Why no more tries are made: the route's timeout, or the client's leaving. */
  #stopped: Error | undefined
  #resent = false
  #over = false

  /** `request` is the router's own copy. */
  constructor(request: GatewayRequest, route: Route, cluster: Cluster, router: RouterSetup) {
    const { context, body } = request
    const action = route.forward as ForwardAction
    this.#request = request
    this.#context = context
    this.#route = route
    this.#action = action
    this.#cluster = cluster
    this.#router = router
    this.#timeouts = takeTimeouts(request, route, router.options)
    const policy = takeRetryPolicy(request, route.retryPolicy)
    this.#retries = policy && new Retries(policy, request, cluster.breakers[action.priority].retries, cluster.stats)
    // Only a transport with connections of its own can tell that one was stale.
    if (body instanceof BodyStream && (policy || (cluster.transport.converse && isIdempotent(request.method)))) {
      this.#replay = new ReplayableBody(body, route.bufferLimit ?? context.manager.bufferLimit)
    }
    if (action.hash_policy.length > 0 && cluster.config.lb_policy === 'RING_HASH')
      this.#key = hashKeyOf(request, action.hash_policy)
  }

  async run(): Promise<GatewayResponse> {
    this.#request.cancellation.onCancel((reason) => this.#stop(reason))
    if (this.#timeouts.total) this.#context.onRequestEnd(() => this.#startTimer())
    let previous: Outcome | undefined
    for (;;) {
      if (this.#stopped) return this.#fail(this.#stopped, undefined)
      this.#context.attempts = (this.#retries?.used ?? 0) + 1
      const host = this.#pick()
      if (!host) return this.#noHost()
      const outcome = await this.#try(host, previous)
      if (outcome instanceof Error && (this.#stopped || !(outcome instanceof UpstreamFailure)))
        return this.#fail(outcome, host)
      if (this.#isResent(outcome)) continue
      const delay = this.#retries?.delayAfter(outcome, this.#canReplay)
      if (delay === undefined)
        return outcome instanceof UpstreamFailure ? this.#fail(outcome, host) : this.#succeed(outcome, host)
      this.#report(outcome, host)
      if (!(outcome instanceof UpstreamFailure)) {
        this.#cluster.stats.countRetried(outcome.status)
        discard(outcome.body)
      }
      this.#attempt?.cancellation.cancel(UNWANTED)
      previous = outcome
      await this.#sleep(delay)
    }
  }

  get #canReplay(): boolean {
    return this.#replay ? this.#replay.canReplay : !(this.#request.body instanceof BodyStream)
  }

  #pick(): Host | undefined {
    const dynamic = this.#context.metadata['envoy.lb']
    const selection: Selection = {
      hash: this.#key?.hash,
      subset: dynamic ? { ...this.#route.subset, ...dynamic } : this.#route.subset,
    }
    let host = this.#cluster.pick(selection)
    const policy = this.#retries?.policy
    const repicks = policy?.retry_host_predicate.length ? policy.host_selection_retry_max_attempts || 1 : 0
    for (let skip = 1; skip <= repicks && host && this.#tried.includes(host); skip++)
      host = this.#cluster.pick({ ...selection, skip })
    return host
  }

  #try(host: Host, previous: Outcome | undefined): Promise<GatewayResponse | Error> {
    const context = this.#context
    const attempt = new Attempt(this.#timeouts)
    const request = {
      ...this.#request,
      body: this.#replay?.open() ?? this.#request.body,
      cancellation: attempt.cancellation,
    }
    const { include_request_attempt_count, include_is_timeout_retry_header } = this.#route.levels.host ?? {}
    this.#attempt = attempt
    this.#tried.push(host)
    context.host = host
    if (include_request_attempt_count) request.headers.set('x-envoy-attempt-count', String(context.attempts))
    if (include_is_timeout_retry_header) {
      request.headers.set('x-envoy-is-timeout-retry', String(previous instanceof UpstreamFailure && previous.isTimeout))
    }
    const authority = this.#action.auto_host_rewrite && authorityOf(host, this.#cluster)
    if (authority) setHost(request, authority, this.#action, this.#router.options)
    context.request = request
    const destination = { host, breakers: this.#cluster.breakers[this.#action.priority] }
    const endSpan = context.trace?.beginTry(request, this.#router.options.start_child_span)
    const outcome = attempt.outcome(this.#router.send(request, this.#route, this.#cluster, destination), context)
    if (endSpan) outcome.then(endSpan)
    return outcome
  }

  /** An idempotent request that met a connection just as it closed goes again, once, whatever the retry policy. */
  #isResent(outcome: Outcome): boolean {
    const stale = outcome instanceof UpstreamFailure && outcome.staleConnection
    if (!stale || this.#resent || !this.#canReplay || !isIdempotent(this.#request.method)) return false
    this.#resent = true
    this.#cluster.stats.upstream_rq_resent.value++
    return true
  }

  #succeed(response: GatewayResponse, host: Host): GatewayResponse {
    const context = this.#context
    const { headers, body } = response
    const now = context.platform.now()
    this.#count(response.status)
    if (!this.#request.unedited) headers.joinRepeats(isOneLineInResponse)
    context.response = response
    context.details = 'via_upstream'
    context.upstreamResponseTime = now
    if (context.requestEndTime !== undefined && !this.#router.options.suppress_envoy_headers && !response.tunnel) {
      headers.set('x-envoy-upstream-service-time', String(Math.floor(now - context.requestEndTime)))
    }
    for (const cookie of this.#key?.cookies ?? []) headers.append('set-cookie', cookie)
    this.#addAttemptCount(response)
    if (!this.#request.unedited) this.#route.editResponse(headers, context)
    this.#report(response, host)
    // A tunnel lasts as long as its two ends like.
    if (body instanceof BodyStream && !response.tunnel) body.watch({ settled: (error) => this.#bodyEnded(error, host) })
    else this.#bodyEnded(undefined, host)
    return response
  }

  #bodyEnded(error: Error | undefined, host: Host): void {
    const context = this.#context
    this.#end()
    if (error instanceof UpstreamFailure) this.#report(error, host)
    else if (!error)
      this.#cluster.stats.upstream_rq_time.record(
        context.platform.now() - (context.requestEndTime ?? context.startTime),
      )
  }

  #fail(error: Error, host: Host | undefined): GatewayResponse {
    const context = this.#context
    this.#end()
    this.#attempt?.cancellation.cancel(error)
    if (error instanceof Refusal) {
      if (error.reply.status >= 500) this.#count(error.reply.status)
      return localReply(context, error.reply)
    }
    if (!(error instanceof UpstreamFailure)) throw error
    const reply = error.reply(Boolean(this.#retries?.used))
    if (error.isTimeout && this.#timeouts.quiet) reply.status = 204
    if (error.kind === 'overflow' && !this.#router.options.suppress_envoy_headers)
      reply.headers = ['x-envoy-overloaded', 'true']
    context.transportFailure = error.transportReason
    this.#report(error, host)
    this.#count(reply.status)
    return this.#addAttemptCount(localReply(context, reply))
  }

  #noHost(): GatewayResponse {
    this.#end()
    this.#cluster.stats.upstream_cx_none_healthy.value++
    this.#count(503)
    return localReply(this.#context, {
      status: 503,
      details: 'no_healthy_upstream',
      body: 'no healthy upstream',
      flag: 'UH',
    })
  }

  #addAttemptCount(response: GatewayResponse): GatewayResponse {
    if (this.#route.levels.host?.include_attempt_count_in_response) {
      response.headers.set('x-envoy-attempt-count', String(this.#context.attempts))
    }
    return response
  }

  /** Tells the host's counters and outlier detection how a try went. */
  #report(outcome: Outcome, host: Host | undefined): void {
    const failure = outcome instanceof UpstreamFailure ? outcome : undefined
    if (failure?.isTimeout) {
      this.#cluster.stats[TIMEOUT_COUNTERS[failure.kind as keyof typeof TIMEOUT_COUNTERS]].value++
      if (host) host.stats.rq_timeout++
    }
    // A full circuit breaker says nothing about the host.
    if (!host || failure?.kind === 'overflow') return
    if (failure)
      this.#context.platform.log(
        failure.flag === 'UPE' ? 'info' : 'debug',
        `cluster ${host.clusterName}: ${this.#context.host?.key}: ${failure.message}`,
      )
    if (outcome.status >= 500) host.stats.rq_error++
    else host.stats.rq_success++
    this.#cluster.outliers?.report(host, outcome.status, failure !== undefined)
  }

  #count(status: number): void {
    if (!this.#router.options.dynamic_stats) return
    if (this.#context.internal) this.#cluster.stats.countInternal(status)
    else this.#cluster.stats.countExternal(status)
  }

  #startTimer(): void {
    if (!this.#over)
      this.#timer = setTimeout(() => this.#stop(new UpstreamFailure('response_timeout')), this.#timeouts.total)
  }

  #sleep(delay: number): Promise<void> {
    return new Promise((wake) => {
      const timer = setTimeout(wake, delay)
      this.#wake = () => {
        clearTimeout(timer)
        wake()
      }
    })
  }

  #stop(reason: Error): void {
    this.#stopped ??= reason
    this.#attempt?.cancellation.cancel(reason)
    this.#wake?.()
  }

  #end(): void {
    this.#over = true
    clearTimeout(this.#timer)
    this.#retries?.release()
  }
}
