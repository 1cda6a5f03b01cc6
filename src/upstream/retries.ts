// Which outcomes a request is tried again for, how often, and after how long.
import { RUNTIME_KEYS } from '../config/runtime.ts'
import type { GatewayRequest, GatewayResponse } from '../http/message.ts'
import { GRPC_CONDITIONS, type RetryPolicy } from '../routing/retry-schema.ts'
import { backOffDelay } from './back-off.ts'
import type { Breaker } from './circuit-breakers.ts'
import type { ClusterStats } from './cluster-stats.ts'
import { UpstreamFailure } from './failure.ts'

export type Outcome = GatewayResponse | UpstreamFailure

/** The conditions of `retry_on` that an outcome meets. */
function conditionsMet(outcome: Outcome, policy: RetryPolicy): (string | false | undefined)[] {
  if (outcome instanceof UpstreamFailure) {
    if (outcome.kind === 'overflow') return []
    const unsent = outcome.isConnectFailure ? ['connect-failure', 'reset-before-request'] : []
    return [
      '5xx',
      'gateway-error',
      'reset',
      ...unsent,
      outcome.kind === 'remote refused stream reset' && 'refused-stream',
    ]
  }
  const { status, headers } = outcome
  if (headers.has('x-envoy-ratelimited')) return ['envoy-ratelimited']
  return [
    status >= 500 && '5xx',
    status >= 502 && status <= 504 && 'gateway-error',
    status === 409 && 'retriable-4xx',
    policy.retriable_status_codes.includes(status) && 'retriable-status-codes',
    policy.retriable_headers.some(({ name, test }) =>
      test(name === ':status' ? [String(status)] : headers.getAll(name)),
    ) && 'retriable-headers',
    GRPC_CONDITIONS[Number(headers.get('grpc-status'))],
  ]
}

/** One request's retries. */
export class Retries {
  readonly policy: RetryPolicy
  used = 0
  readonly #request: GatewayRequest
  readonly #breaker: Breaker
  readonly #stats: ClusterStats
  #holdsSlot = false

  constructor(policy: RetryPolicy, request: GatewayRequest, breaker: Breaker, stats: ClusterStats) {
    this.policy = policy
    this.#request = request
    this.#breaker = breaker
    this.#stats = stats
  }

  /** How long to wait before trying again, or undefined if `outcome` stands. */
  delayAfter(outcome: Outcome, canReplay: boolean): number | undefined {
    const stats = this.#stats
    const { context } = this.#request
    this.release()
    if (!conditionsMet(outcome, this.policy).some((name) => name && this.policy.retry_on.includes(name))) {
      if (this.used > 0 && !(outcome instanceof UpstreamFailure)) stats.upstream_rq_retry_success.value++
    } else if (!canReplay) {
      stats.retry_or_shadow_abandoned.value++
    } else if (this.used >= this.policy.num_retries) {
      stats.upstream_rq_retry_limit_exceeded.value++
      context.flags.push('URX')
    } else if (!this.#breaker.hasRoom) {
      stats.upstream_rq_retry_overflow.value++
      context.flags.push('UO')
    } else if (context.platform.random() < context.runtime.share(RUNTIME_KEYS.useRetry, 1)) {
      return this.#begin(outcome)
    }
    return undefined
  }

  /** Gives back the place among the cluster's retries. */
  release(): void {
    if (this.#holdsSlot) this.#breaker.add(-1)
    this.#holdsSlot = false
  }

  #begin(outcome: Outcome): number {
    const draw = this.#request.context.platform.random()
    const asked = outcome instanceof UpstreamFailure ? undefined : this.#askedDelay(outcome)
    this.used++
    this.#holdsSlot = true
    this.#breaker.add(1)
    this.#stats.upstream_rq_retry.value++
    this.#stats[asked ? 'upstream_rq_retry_backoff_ratelimited' : 'upstream_rq_retry_backoff_exponential'].value++
    return asked ? asked * (1 + draw / 2) : backOffDelay(this.policy.retry_back_off, this.used, draw)
  }

  #askedDelay({ headers }: GatewayResponse): number | undefined {
    const { reset_headers = [], max_interval = 0 } = this.policy.rate_limited_retry_back_off ?? {}
    const now = this.#request.context.platform.now()
    return reset_headers
      .map(({ name, format }) => Number(headers.get(name)) * 1000 - (format === 'SECONDS' ? 0 : now))
      .find((delay) => delay > 0 && delay <= max_interval)
  }
}
