import type { Stat } from '../../telemetry/stats.ts'

export interface LifeLimits {
  idle_timeout: number
  max_connection_duration?: number | undefined
  max_requests_per_connection?: number | undefined
}

export interface LifeStats {
  idle: Stat
  aged: Stat
  spent: Stat
}

export interface LifeHooks {
  close(): void
  onRetire?(): void
  /** Whether something is under way that does not count as a request yet. */
  isStirring?(): boolean
}

/** Decides when a connection, in either direction, has been idle, open or used for long enough. */
export class ConnectionLife {
  /** Requests under way. */
  active = 0
  /** Requests begun, ever. */
  served = 0
  /** It takes no more requests, and closes after those under way. */
  retiring = false
  readonly #limits: LifeLimits
  readonly #stats: LifeStats
  readonly #hooks: LifeHooks
  #idleTimer: NodeJS.Timeout | undefined
  #idleLimit: number
  #idleSince = performance.now()
  readonly #ageTimer: NodeJS.Timeout | undefined
  #disposed = false

  constructor(limits: LifeLimits, stats: LifeStats, hooks: LifeHooks) {
    const { idle_timeout, max_connection_duration } = limits
    this.#limits = limits
    this.#stats = stats
    this.#hooks = hooks
    this.#idleLimit = idle_timeout
    if (idle_timeout) this.#checkIdleIn(idle_timeout)
    if (max_connection_duration)
      this.#ageTimer = setTimeout(() => this.retire(stats.aged), max_connection_duration).unref()
  }

  begin(): void {
    this.active++
    if (++this.served === this.#limits.max_requests_per_connection) this.retire(this.#stats.spent)
  }

  end(): void {
    if (--this.active > 0) return
    if (this.retiring) this.#closeOnce()
    else this.#idleSince = performance.now()
  }

  retire(reason?: Stat): void {
    if (this.retiring) return
    this.retiring = true
    if (reason) reason.value++
    this.#hooks.onRetire?.()
    if (this.active === 0) this.#closeOnce()
  }

  /** Counted from now. */
  shortenIdle(limit: number): void {
    if (this.#disposed) return
    clearTimeout(this.#idleTimer)
    this.#idleLimit = limit
    this.#checkIdleIn(limit)
  }

  /** For when the socket has closed. */
  dispose(): void {
    this.retiring = true
    this.#disposed = true
    clearTimeout(this.#idleTimer)
    clearTimeout(this.#ageTimer)
  }

  /** The timer is left alone while requests come and go, and looks at the last one's end when it fires. */
  #checkIdleIn(delay: number): void {
    const check = (): void => {
      const isBusy = this.active > 0 || this.#hooks.isStirring?.()
      const left = isBusy ? this.#idleLimit : Math.floor(this.#idleSince + this.#idleLimit - performance.now())
      if (left > 0) this.#checkIdleIn(left)
      else this.retire(this.#stats.idle)
    }
    this.#idleTimer = setTimeout(check, delay).unref()
  }

  #closeOnce(): void {
    if (this.#disposed) return
    this.dispose()
    this.#hooks.close()
  }
}
