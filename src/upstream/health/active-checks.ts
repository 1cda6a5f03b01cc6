import { Cancellation } from '../../http/cancellation.ts'
import type { Platform } from '../../platform/platform.ts'
import { Scope } from '../../telemetry/stats.ts'
import { unlimitedBreakers } from '../circuit-breakers.ts'
import { createClusterStats } from '../cluster-stats.ts'
import type { Host } from '../host.ts'
import type { Transport, TransportSetup } from '../transport.ts'
import { probe, type Verdict } from './probes.ts'
import type { HealthCheckConfig } from './schema.ts'

export interface CheckerSetup {
  platform: Platform
  stats: Scope
  /** The cluster's own. Checks get a transport like it, outside its limits and stats. */
  transport: TransportSetup
  /** Called after each check. `changed` says whether the host's health did. */
  onResult(host: Host, passed: boolean, changed: boolean): void
}

interface Watch {
  /** A stand-in for the host, with the port to check and counters of its own. */
  target: Host
  /** Results in a row that disagree with the host's state. */
  streak: number
  checked: boolean
  stop(): void
}

/** Checks each host of a cluster on a timer. A host is unhealthy until it has passed once. */
export class ActiveChecks {
  readonly #config: HealthCheckConfig
  readonly #setup: CheckerSetup
  readonly #transport: Transport
  readonly #watches = new Map<Host, Watch>()
  readonly #breakers = unlimitedBreakers()
  readonly #stats

  constructor(config: HealthCheckConfig, setup: CheckerSetup) {
    const { options } = setup.transport
    const scope = setup.stats.child('health_check')
    this.#config = config
    this.#setup = setup
    this.#stats = { ...scope.counters('attempt', 'success', 'failure', 'network_failure'), ...scope.gauges('healthy') }
    this.#transport = setup.platform.createTransport({
      ...setup.transport,
      stats: createClusterStats(new Scope()),
      options: {
        ...options,
        protocol: config.http_health_check?.codec_client_type === 'HTTP2' ? 'http2' : 'http1',
        common: { ...options.common, max_requests_per_connection: config.reuse_connection ? 0 : 1 },
        naming: { auto_sni: false, auto_san_validation: false },
      },
    })
  }

  /** Resolves after the host's first check. */
  watch(host: Host): Promise<void> {
    const { disable_active_health_check, port_value } = host.config.endpoint.health_check_config
    if (disable_active_health_check) return Promise.resolve()
    const watch: Watch = { target: host.onPort(port_value || host.port), streak: 0, checked: false, stop() {} }
    this.#watches.set(host, watch)
    host.failedChecks.add(this)
    return new Promise((checked) =>
      this.#schedule(host, watch, this.#setup.platform.random() * this.#config.initial_jitter, checked),
    )
  }

  forget(host: Host): void {
    const watch = this.#watches.get(host)
    if (!watch) return
    this.#watches.delete(host)
    watch.stop()
    this.#transport.drain(watch.target)
    if (!host.failedChecks.has(this)) this.#stats.healthy.value--
  }

  close(): void {
    for (const host of this.#watches.keys()) this.forget(host)
    this.#transport.close()
  }

  #schedule(host: Host, watch: Watch, delay: number, checked?: () => void): void {
    const run = (): Promise<void> => this.#check(host, watch).then(checked)
    // Start-up waits for the first check, so that one must keep the process alive.
    const first = checked && setTimeout(run, delay)
    const later = checked ? undefined : this.#setup.platform.later?.(delay, run)
    watch.stop = () => {
      clearTimeout(first)
      later?.cancel()
      checked?.()
    }
  }

  async #check(host: Host, watch: Watch): Promise<void> {
    const cancellation = new Cancellation()
    watch.stop = () => cancellation.cancel(new Error('the health check timed out'))
    const timer = setTimeout(watch.stop, this.#config.timeout)
    this.#stats.attempt.value++
    const destination = { host: watch.target, breakers: this.#breakers }
    const verdict = await probe(this.#config, this.#transport, destination, cancellation).catch((): Verdict => {
      this.#stats.network_failure.value++
      return 'doubtful'
    })
    clearTimeout(timer)
    if (this.#watches.get(host) !== watch) return
    this.#record(host, watch, verdict)
    this.#schedule(host, watch, this.#interval(host, watch))
  }

  #record(host: Host, watch: Watch, verdict: Verdict): void {
    const passed = verdict === 'passed'
    const wasHealthy = !host.failedChecks.has(this)
    this.#stats[passed ? 'success' : 'failure'].value++
    watch.streak = passed === wasHealthy ? 0 : watch.streak + 1
    const needed =
      !watch.checked || verdict === 'failed' ? 1 : this.#config[passed ? 'healthy_threshold' : 'unhealthy_threshold']
    const changed = watch.streak >= needed
    watch.checked = true
    if (changed) {
      watch.streak = 0
      if (passed) host.failedChecks.delete(this)
      else host.failedChecks.add(this)
      this.#stats.healthy.value += passed ? 1 : -1
    }
    this.#setup.onResult(host, passed, changed)
  }

  #interval(host: Host, { streak }: Watch): number {
    const config = this.#config
    const { platform, transport } = this.#setup
    const healthy = !host.failedChecks.has(this)
    const whenSteady = healthy ? undefined : config.unhealthy_interval
    const whenChanging = healthy
      ? (config.unhealthy_edge_interval ?? config.unhealthy_interval)
      : config.healthy_edge_interval
    const whenUnused = (healthy && config.no_traffic_healthy_interval) || config.no_traffic_interval
    const base =
      transport.stats.upstream_cx_total.value === 0
        ? whenUnused
        : ((streak > 0 ? whenChanging : whenSteady) ?? config.interval)
    return base + platform.random() * (config.interval_jitter + (base * config.interval_jitter_percent) / 100)
  }
}
