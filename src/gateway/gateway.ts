import { LRUCache } from 'lru-cache'
import { withEndpointOverride } from '../aws/endpoints.ts'
import { Caches } from '../cache/caches.ts'
import { Runtime } from '../config/runtime.ts'
import { DEFINITIONS } from '../filters/table.ts'
import type { Services } from '../http/manager.ts'
import { Listener } from '../listener/listener.ts'
import type { Platform } from '../platform/platform.ts'
import { Scope } from '../telemetry/stats.ts'
import { Cluster } from '../upstream/cluster.ts'
import { type ClusterConfig, cluster as clusterSchema } from '../upstream/cluster-schema.ts'
import type { LoadedConfig } from './load.ts'

/** A config made ready to run. Making one opens no socket and resolves no name, which is what `check` relies on. */
export class Gateway {
  readonly config: LoadedConfig
  readonly platform: Platform
  readonly runtime: Runtime
  readonly stats = new Scope()
  readonly clusters = new Map<string, Cluster>()
  readonly caches: Caches
  readonly listeners: Listener[]
  started = false
  readonly #lifecycle: Services['lifecycle'] = { onStart: [], onClose: [] }
  /** A dropped cluster keeps its stats, in case it comes back, until too many others have followed it. */
  readonly #dropped = new LRUCache<string, true>({
    max: 1024,
    noDisposeOnSet: true,
    dispose: (_, name) => {
      if (!this.clusters.has(name)) this.stats.forget('envoy_cluster_name', name)
    },
  })
  #starting: Promise<void> | undefined

  constructor(config: LoadedConfig, platform: Platform) {
    const { layered_runtime, static_resources, typed_dns_resolver_config, node } = config.bootstrap
    this.config = config
    this.platform = platform
    this.runtime = new Runtime(layered_runtime)
    this.caches = new Caches(platform, this.stats)
    const services: Services = {
      platform,
      runtime: this.runtime,
      stats: this.stats,
      clusters: this.clusters,
      addCluster: (written) => this.clusters.get(String(written.name)) ?? add(clusterSchema.parse(written)),
      dropCluster: (cluster) => this.#drop(cluster),
      caches: this.caches,
      node,
      lifecycle: this.#lifecycle,
      definitions: DEFINITIONS,
    }
    const add = (options: ClusterConfig): Cluster => {
      const cluster = new Cluster(
        { typed_dns_resolver_config, ...withEndpointOverride(options, platform.sources) },
        services,
      )
      this.clusters.set(cluster.name, cluster)
      return cluster
    }
    for (const cluster of static_resources.clusters) add(cluster)
    this.listeners = config.served.map((listener) => new Listener(listener, services, config.hasSockets))
  }

  /** Opens the logs, and waits for each cluster's first lookups and health checks. */
  start(): Promise<void> {
    this.#starting ??= this.#warmUp()
    return this.#starting
  }

  async close(): Promise<void> {
    await Promise.all(this.#lifecycle.onClose.map((task) => task()))
    for (const cluster of this.clusters.values()) cluster.close()
    await this.caches.close()
    await this.platform.close?.()
  }

  #drop(cluster: Cluster): void {
    cluster.retire()
    this.clusters.delete(cluster.name)
    this.#dropped.set(cluster.statName, true)
  }

  async #warmUp(): Promise<void> {
    const { platform } = this
    platform.start?.()
    await Promise.all([this.caches, ...this.clusters.values()].map((part) => part.start()))
    await Promise.all(this.#lifecycle.onStart.map((task) => task()))
    const { live, uptime } = this.stats.child('server').gauges('live', 'uptime')
    const since = platform.now()
    live.value = 1
    uptime.refresh = () => {
      uptime.value = Math.floor((platform.now() - since) / 1000)
    }
    this.started = true
  }
}
