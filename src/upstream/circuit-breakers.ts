import * as z from 'zod'
import { enumeration, flag, list, message, uint32 } from '../config/fields.ts'
import { Scope, type Stat } from '../telemetry/stats.ts'

const retryBudget = message('RetryBudget', {
  budget_percent: z
    .object({ value: z.number().min(0).max(100).default(0) })
    .prefault({ value: 20 })
    .describe('Retries at once, as a percentage (`value`) of active and waiting requests.'),
  min_retry_concurrency: uint32.default(3).describe('This many are always allowed.'),
})

const thresholds = message(
  'Thresholds',
  {
    priority: enumeration(['DEFAULT', 'HIGH']).default('DEFAULT').describe('The routes that these apply to.'),
    max_connections: uint32.default(1024).describe('The most connections. Each host may always have one.'),
    max_pending_requests: uint32.default(1024).describe('The most requests that wait for a connection.'),
    max_requests: uint32.default(1024).describe('The most requests under way.'),
    max_retries: uint32.default(3).describe('The most retries under way.'),
    retry_budget: retryBudget.optional().describe('Replaces `max_retries`.'),
    track_remaining: flag().describe('Adds the `remaining_*` gauges.'),
  },
  { refused: ['max_connection_pools'] },
)
type Thresholds = z.output<typeof thresholds>

export const circuitBreakers = message(
  'CircuitBreakers',
  { thresholds: list(thresholds).describe('The first for each priority is used.') },
  { refused: ['per_host_thresholds'] },
)

/** A count with a limit, and the gauges that show it. */
export class Breaker {
  count = 0
  readonly limit: () => number
  readonly #open: Stat
  readonly #remaining: Stat | undefined

  constructor(limit: () => number, open: Stat, remaining: Stat | undefined) {
    this.limit = limit
    this.#open = open
    this.#remaining = remaining
    this.add(0)
  }

  get hasRoom(): boolean {
    return this.count < this.limit()
  }

  add(change: number): void {
    this.count += change
    this.#open.value = this.hasRoom ? 0 : 1
    if (this.#remaining) this.#remaining.value = Math.max(0, this.limit() - this.count)
  }
}

export type Breakers = Record<'connections' | 'pending' | 'requests' | 'retries', Breaker>

function createBreakers(limits: Thresholds, scope: Scope): Breakers {
  const open = scope.gauges('cx_open', 'rq_pending_open', 'rq_open', 'rq_retry_open')
  const left = limits.track_remaining
    ? scope.gauges('remaining_cx', 'remaining_pending', 'remaining_rq', 'remaining_retries')
    : undefined
  const pending = new Breaker(() => limits.max_pending_requests, open.rq_pending_open, left?.remaining_pending)
  const requests = new Breaker(() => limits.max_requests, open.rq_open, left?.remaining_rq)
  const budget = limits.retry_budget
  const retryLimit = (): number =>
    budget
      ? Math.max(
          budget.min_retry_concurrency,
          Math.floor(((pending.count + requests.count) * budget.budget_percent.value) / 100),
        )
      : limits.max_retries
  return {
    connections: new Breaker(() => limits.max_connections, open.cx_open, left?.remaining_cx),
    pending,
    requests,
    retries: new Breaker(retryLimit, open.rq_retry_open, left?.remaining_retries),
  }
}

export function breakersFor(
  priority: Thresholds['priority'],
  config: z.output<typeof circuitBreakers> | undefined,
  stats: Scope,
): Breakers {
  const limits = config?.thresholds.find((each) => each.priority === priority) ?? thresholds.parse({})
  return createBreakers(limits, stats.child('circuit_breakers').child(priority.toLowerCase()))
}

export function unlimitedBreakers(): Breakers {
  const limits = {
    max_connections: Infinity,
    max_pending_requests: Infinity,
    max_requests: Infinity,
    max_retries: Infinity,
  }
  return createBreakers({ ...limits, priority: 'DEFAULT', track_remaining: false }, new Scope())
}
