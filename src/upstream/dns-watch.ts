import type { Platform } from '../platform/platform.ts'
import { messageOf } from '../telemetry/logger.ts'
import { backOffDelay } from './back-off.ts'
import type { ClusterStats } from './cluster-stats.ts'
import type { DnsOptions } from './dns-schema.ts'

export interface DnsWatchSetup {
  clusterName: string
  options: DnsOptions
  platform: Platform
  stats: ClusterStats
  /** Not called for a failed lookup, so that the cluster keeps its hosts. */
  onAddresses(addresses: string[]): Promise<void>
}

const MAX_ADDRESSES = 1024

/** Looks one name up, again and again. */
export class DnsWatch {
  readonly #name: string
  readonly #setup: DnsWatchSetup
  #failures = 0
  #closed = false
  #next: { cancel(): void } | undefined

  constructor(name: string, setup: DnsWatchSetup) {
    this.#name = name
    this.#setup = setup
  }

  /** Resolves when this lookup has been acted on, and schedules the next. */
  async refresh(): Promise<void> {
    const { options, platform, stats, clusterName } = this.#setup
    let delay = options.dns_refresh_rate
    stats.update_attempt.value++
    try {
      const { addresses = [], ttlMs } = (await platform.resolve?.(this.#name, options)) ?? {}
      if (this.#closed) return
      stats.update_success.value++
      this.#failures = 0
      delay = (ttlMs || delay) + platform.random() * options.dns_jitter
      await this.#setup.onAddresses([...new Set(addresses)].slice(0, MAX_ADDRESSES))
    } catch (error) {
      stats.update_failure.value++
      if (++this.#failures === 1)
        platform.log('warn', `cluster ${clusterName}: cannot resolve ${this.#name}: ${messageOf(error)}`)
      const { dns_failure_refresh_rate } = options
      if (dns_failure_refresh_rate) delay = backOffDelay(dns_failure_refresh_rate, this.#failures, platform.random())
    }
    if (!this.#closed) this.#next = platform.later?.(delay, () => this.refresh())
  }

  close(): void {
    this.#closed = true
    this.#next?.cancel()
  }
}
