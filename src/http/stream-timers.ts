import type { Route } from '../routing/route.ts'
import type { RequestContext } from './context.ts'
import { grpcTimeoutOf, isGrpc, setGrpcTimeout } from './grpc.ts'
import type { LocalReply } from './local-reply.ts'

type Timer = ReturnType<typeof setTimeout> | undefined

interface Owner {
  giveUp(reply: LocalReply, close: boolean): void
}

const TIMEOUTS = {
  downstream_rq_idle_timeout: { details: 'stream_idle_timeout', body: 'stream timeout', flag: 'SI' },
  downstream_rq_timeout: { details: 'request_overall_timeout', body: 'request timeout' },
  downstream_rq_max_duration_reached: {
    details: 'max_duration_timeout',
    body: 'downstream duration timeout',
    flag: 'DT',
  },
} as const

/** Most requests end in moments, so they get an idle timer only if they are still there at the next round. */
const ARM_EVERY_MS = 500
const unarmed: StreamTimers[] = []
let isRoundDue = false

/** The connection manager's three timeouts on one request: idle, sending the request, and in all. */
export class StreamTimers {
  readonly #context: RequestContext
  readonly #owner: Owner
  #lastActivity: number
  #idle: Timer
  #idleLimit = 0
  /** Its index in `unarmed`, or -1. */
  #slot = -1
  #sending: Timer
  #total: Timer

  constructor(context: RequestContext, owner: Owner) {
    this.#context = context
    this.#owner = owner
    this.#lastActivity = context.startTime
  }

  start({ forward }: Route): void {
    const { config } = this.#context.manager
    const idle = forward?.idle_timeout ?? config.stream_idle_timeout
    this.#idleLimit = idle
    // A Worker's timer belongs to one request, so there none can be shared.
    if (idle >= 2 * ARM_EVERY_MS && this.#context.platform.name === 'node') this.#armSoon()
    else if (idle) this.#checkIdleIn(idle, idle)
    if (config.request_timeout && this.#context.requestEndTime === undefined) {
      this.#sending = setTimeout(() => this.#expire('downstream_rq_timeout'), config.request_timeout)
      this.#context.onRequestEnd(() => clearTimeout(this.#sending))
    }
    const cap = forward?.max_stream_duration?.grpc_timeout_header_max
    const total =
      (cap === undefined ? undefined : grpcTimeoutOf(this.#context.request, cap)) ??
      forward?.max_stream_duration?.max_stream_duration ??
      config.common_http_protocol_options.max_stream_duration
    if (total && forward?.max_stream_duration && isGrpc(this.#context.request))
      setGrpcTimeout(this.#context.request, total)
    if (total) this.#total = setTimeout(() => this.#expire('downstream_rq_max_duration_reached'), total)
  }

  /** Notes that something moved. The timer is left alone, and looks at this when it fires. */
  touch(): void {
    this.#lastActivity = this.#context.platform.now()
  }

  /** For a body that the runtime moves out of our sight, and that would seem idle. */
  stopIdle(): void {
    if (this.#slot >= 0) this.#leaveSlot()
    if (this.#idle) clearTimeout(this.#idle)
  }

  stop(): void {
    this.stopIdle()
    if (this.#sending) clearTimeout(this.#sending)
    if (this.#total) clearTimeout(this.#total)
  }

  #armSoon(): void {
    this.#slot = unarmed.push(this) - 1
    if (!isRoundDue) setTimeout(StreamTimers.#armAll, ARM_EVERY_MS)
    isRoundDue = true
  }

  #leaveSlot(): void {
    const last = unarmed.pop() as StreamTimers
    if (last !== this) unarmed[this.#slot] = last
    last.#slot = this.#slot
    this.#slot = -1
  }

  static #armAll(): void {
    isRoundDue = false
    for (const timers of unarmed.splice(0)) {
      timers.#slot = -1
      timers.#checkIdleIn(0, timers.#idleLimit)
    }
  }

  #checkIdleIn(delay: number, limit: number): void {
    this.#idle = setTimeout(() => {
      const left = Math.floor(this.#lastActivity + limit - this.#context.platform.now())
      if (left > 0) return this.#checkIdleIn(left, limit)
      // Armed again, for a client that does not even take the timeout's reply.
      this.#checkIdleIn(limit, limit)
      this.#expire('downstream_rq_idle_timeout')
    }, delay)
  }

  #expire(which: keyof typeof TIMEOUTS): void {
    const context = this.#context
    const clientIsLate = context.requestEndTime === undefined
    context.manager.stats[which].value++
    this.#owner.giveUp({ ...TIMEOUTS[which], status: clientIsLate ? 408 : 504 }, clientIsLate)
  }
}
