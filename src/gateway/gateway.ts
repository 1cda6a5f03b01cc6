import { Caches } from '../cache/caches.ts'
import { Runtime } from '../config/runtime.ts'
import type { Services } from '../http/manager.ts'
import { Listener } from '../listener/listener.ts'
import type { Platform } from '../platform/platform.ts'
import { Scope } from '../telemetry/stats.ts'
import type { Cluster } from '../upstream/cluster.ts'
import { ClusterSet } from './cluster-set.ts'
import type { LoadedConfig } from './load-full-form.ts'

const CHECK_IDLE_MS = 200

/** A config made ready to run. Making one opens no socket and resolves no name, which is what `check` relies on. */
export class Gateway {
  readonly config: LoadedConfig
  readonly platform: Platform
  readonly runtime: Runtime
  readonly stats: Scope
  readonly clusters: ReadonlyMap<string, Cluster>
  readonly caches: Caches
  readonly listeners: Listener[]
  started = false
  readonly #clusterSet: ClusterSet
  readonly #lifecycle: Services['lifecycle'] = { onStart: [], onClose: [] }
  #starting: Promise<void> | undefined

  /** With `previous`, it shares that one's stats, runtime overrides, and unchanged caches and clusters. */
  constructor(config: LoadedConfig, platform: Platform, previous?: Gateway) {
    this.config = config
    this.platform = platform
    this.stats = previous?.stats ?? new Scope()
    this.runtime = new Runtime(config.bootstrap.layered_runtime, previous?.runtime.overrides)
    this.caches = new Caches(platform, this.stats, previous?.caches)
    const clusterSet = new ClusterSet(config, (): Services => services, previous ? previous.#clusterSet : undefined)
    this.#clusterSet = clusterSet
    this.clusters = clusterSet.byName
    let serial = 0
    const services: Services = {
      platform,
      runtime: this.runtime,
      stats: this.stats,
      clusters: this.clusters,
      addCluster: (written) => clusterSet.addUnlisted(written),
      addPrivateCluster: (written) => clusterSet.addPrivate(written),
      caches: this.caches,
      node: config.bootstrap.node,
      nextSerial: () => serial++,
      lifecycle: this.#lifecycle,
      definitions: config.definitions,
    }
    this.runtime.onChange.push(() => {
      for (const cluster of this.clusters.values()) cluster.recount()
    })
    try {
      clusterSet.addListed()
      this.listeners = config.served.map((listener) => new Listener(listener, services, config))
    } catch (error) {
      this.caches.close()
      throw error
    }
  }

  /** With those that were found on demand. */
  get allClusters(): Cluster[] {
    return this.#clusterSet.all
  }

  /** Opens the logs, and waits for each cluster's first lookups and health checks. */
  start(): Promise<void> {
    this.#starting ??= this.#warmUp()
    return this.#starting
  }

  /** Takes the place of the gateway that it was made from. That one is let go when its last request has ended. */
  succeed(previous: Gateway): void {
    this.#clusterSet.takeOver()
    const retired = [...previous.clusters.values()].filter((cluster) => this.clusters.get(cluster.name) !== cluster)
    previous.#releaseWhenIdle(retired)
  }

  /** For one that will never serve. */
  async abandon(previous: Gateway): Promise<void> {
    this.#clusterSet.retireAllBut(previous.#clusterSet)
    await this.#release()
  }

  async close(): Promise<void> {
    await this.#release()
    for (const cluster of this.allClusters) cluster.close()
    await this.platform.close?.()
  }

  async #warmUp(): Promise<void> {
    this.platform.start?.()
    await Promise.all([this.caches, ...this.clusters.values()].map((part) => part.start()))
    await Promise.all(this.#lifecycle.onStart.map((task) => task()))
    this.started = true
  }

  #releaseWhenIdle(retired: Cluster[]): void {
    this.platform.later?.(CHECK_IDLE_MS, async () => {
      if (this.listeners.some(({ chains }) => chains.some(({ manager }) => manager?.activeRequests)))
        return this.#releaseWhenIdle(retired)
      await this.#release()
      // The last requests may have opened connections.
      for (const cluster of retired) cluster.retire()
    })
  }

  async #release(): Promise<void> {
    await Promise.allSettled(this.#lifecycle.onClose.splice(0).map((task) => task()))
    await this.caches.close()
  }
}
