import type { Platform } from '../../platform/platform.ts'
import type { Scope } from '../../telemetry/stats.ts'
import type { Host } from '../host.ts'
import type { OutlierConfig } from './schema.ts'

/** Each kind of finding as Envoy's stats name it, with the option that says how often it is enforced. */
const FINDINGS = {
  consecutive_5xx: 'enforcing_consecutive_5xx',
  consecutive_gateway_failure: 'enforcing_consecutive_gateway_failure',
  consecutive_local_origin_failure: 'enforcing_consecutive_local_origin_failure',
  success_rate: 'enforcing_success_rate',
  local_origin_success_rate: 'enforcing_local_origin_success_rate',
  failure_percentage: 'enforcing_failure_percentage',
  local_origin_failure_percentage: 'enforcing_failure_percentage_local_origin',
} as const
type Finding = keyof typeof FINDINGS
type Streak = Extract<Finding, `consecutive_${string}`>
type Origin = '' | 'local_origin_'

interface History {
  streaks: Record<Streak, number>
  /** Outcomes in the current interval. */
  tallies: Record<Origin, { total: number; good: number }>
  /** Grows with each ejection, and shrinks with each quiet interval. */
  multiplier: number
  returnsAt: number
}

const noStreaks = (): History['streaks'] => ({
  consecutive_5xx: 0,
  consecutive_gateway_failure: 0,
  consecutive_local_origin_failure: 0,
})
const noTallies = (): History['tallies'] => ({ '': { total: 0, good: 0 }, local_origin_: { total: 0, good: 0 } })

/** Passive health: takes hosts out by how real requests fare. It needs no timer, so it works at the edge too. */
export class Outliers {
  readonly #config: OutlierConfig
  readonly #platform: Platform
  readonly #scope: Scope
  readonly #onChange: (host: Host) => void
  readonly #histories = new Map<Host, History>()
  readonly #stats
  #lastSweep: number | undefined

  constructor(config: OutlierConfig, platform: Platform, stats: Scope, onChange: (host: Host) => void) {
    this.#config = config
    this.#platform = platform
    this.#scope = stats.child('outlier_detection')
    this.#onChange = onChange
    this.#stats = {
      ...this.#scope.gauges('ejections_active'),
      ...this.#scope.counters('ejections_enforced_total', 'ejections_overflow'),
    }
  }

  watch(host: Host): void {
    this.#histories.set(host, { streaks: noStreaks(), tallies: noTallies(), multiplier: 0, returnsAt: 0 })
  }

  forget(host: Host): void {
    if (this.#histories.delete(host) && host.ejected) this.#stats.ejections_active.value--
  }

  /** `local` marks a timeout, reset or failure to connect, with the status that it caused. */
  report(host: Host, status: number, local: boolean): void {
    const history = this.#histories.get(host)
    if (!history) return
    if (this.#config.split_external_local_origin_errors) {
      tally(history.tallies.local_origin_, !local)
      this.#extend(host, history, 'consecutive_local_origin_failure', local)
      if (local) return
    }
    tally(history.tallies[''], status < 500)
    this.#extend(host, history, 'consecutive_gateway_failure', status >= 502 && status <= 504)
    this.#extend(host, history, 'consecutive_5xx', status >= 500)
  }

  passedActiveCheck(host: Host): void {
    if (host.ejected && this.#config.successful_active_health_check_uneject_host) this.#letBack(host)
  }

  /** Does the work of an interval, if one has passed. */
  sweep(): void {
    const now = this.#platform.now()
    this.#lastSweep ??= now
    const intervals = Math.floor((now - this.#lastSweep) / this.#config.interval)
    if (intervals < 1) return
    this.#lastSweep += intervals * this.#config.interval
    for (const [host, history] of this.#histories) {
      if (!host.ejected) history.multiplier = Math.max(0, history.multiplier - intervals)
      else if (now >= history.returnsAt) this.#letBack(host)
    }
    this.#judgeRates('')
    this.#judgeRates('local_origin_')
    for (const history of this.#histories.values()) history.tallies = noTallies()
  }

  #extend(host: Host, { streaks }: History, kind: Streak, failed: boolean): void {
    streaks[kind] = failed ? streaks[kind] + 1 : 0
    if (!failed || streaks[kind] !== this.#config[kind]) return
    streaks[kind] = 0
    this.#found(host, kind)
  }

  #judgeRates(origin: Origin): void {
    const config = this.#config
    const ratesOf = (volume: number, fewestHosts: number): { host: Host; rate: number }[] => {
      const rates = [...this.#histories].flatMap(([host, { tallies }]) => {
        const { total, good } = tallies[origin]
        return host.ejected || total < Math.max(1, volume) ? [] : { host, rate: (100 * good) / total }
      })
      return rates.length >= fewestHosts ? rates : []
    }
    const compared = ratesOf(config.success_rate_request_volume, config.success_rate_minimum_hosts)
    const judged = ratesOf(config.failure_percentage_request_volume, config.failure_percentage_minimum_hosts)
    const mean = compared.reduce((sum, { rate }) => sum + rate, 0) / compared.length
    const deviation = Math.sqrt(compared.reduce((sum, { rate }) => sum + (rate - mean) ** 2, 0) / compared.length)
    const lowest = mean - (deviation * config.success_rate_stdev_factor) / 1000
    for (const { host, rate } of compared) if (rate < lowest) this.#found(host, `${origin}success_rate`)
    for (const { host, rate } of judged) {
      if (100 - rate >= config.failure_percentage_threshold) this.#found(host, `${origin}failure_percentage`)
    }
  }

  #found(host: Host, finding: Finding): void {
    const config = this.#config
    const history = this.#histories.get(host)
    if (!history || host.ejected) return
    this.#count(`ejections_detected_${finding}`)
    const out = this.#stats.ejections_active.value
    if (
      (100 * (out + 1)) / this.#histories.size > config.max_ejection_percent &&
      !(config.always_eject_one_host && out === 0)
    ) {
      this.#stats.ejections_overflow.value++
      return
    }
    if (this.#platform.random() * 100 >= config[FINDINGS[finding]]) return
    const longest = Math.max(config.max_ejection_time, config.base_ejection_time)
    if (history.multiplier * config.base_ejection_time < longest) history.multiplier++
    const jitter = this.#platform.random() * config.max_ejection_time_jitter
    history.returnsAt =
      this.#platform.now() + Math.min(history.multiplier * config.base_ejection_time, longest) + jitter
    host.ejected = true
    this.#stats.ejections_active.value++
    this.#stats.ejections_enforced_total.value++
    this.#count(`ejections_enforced_${finding}`)
    this.#platform.log('warn', `cluster ${host.clusterName}: ejected ${host.key} for ${finding}`)
    this.#onChange(host)
  }

  #letBack(host: Host): void {
    const history = this.#histories.get(host)
    if (history) history.streaks = noStreaks()
    host.ejected = false
    this.#stats.ejections_active.value--
    this.#onChange(host)
  }

  #count(name: string): void {
    for (const stat of Object.values(this.#scope.counters(name))) stat.value++
  }
}

function tally(outcomes: History['tallies'][Origin], good: boolean): void {
  outcomes.total++
  if (good) outcomes.good++
}
