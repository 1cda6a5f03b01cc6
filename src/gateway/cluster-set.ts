import { LRUCache } from 'lru-cache'
import { withEndpointOverride } from '../aws/endpoints.ts'
import type { Plain } from '../config/fields.ts'
import { fingerprint } from '../config/fingerprint.ts'
import { valueAt } from '../config/validate.ts'
import type { Services } from '../http/manager.ts'
import { Cluster } from '../upstream/cluster.ts'
import { type ClusterConfig, cluster as clusterSchema } from '../upstream/cluster-schema.ts'
import type { LoadedConfig } from './load-full-form.ts'

const STAT_LABEL = 'envoy_cluster_name'

/** A gateway's clusters. One that a reload leaves unchanged is handed on, with its hosts' health and its connections. */
export class ClusterSet {
  readonly byName = new Map<string, Cluster>()
  readonly #config: LoadedConfig
  readonly #services: () => Services
  readonly #fingerprints = new Map<Cluster, string>()
  readonly #private = new Set<Cluster>()
  readonly #handOvers: (() => void)[] = []
  /** A cluster that has gone keeps its stats, in case it comes back, until too many others have followed it. */
  readonly #gone: LRUCache<string, () => void>
  #previous: ClusterSet | undefined

  constructor(config: LoadedConfig, services: () => Services, previous?: ClusterSet) {
    this.#config = config
    this.#services = services
    this.#previous = previous
    this.#gone = previous
      ? previous.#gone
      : new LRUCache({ max: 1024, dispose: (forget, _, why) => why === 'evict' && forget() })
  }

  addListed(): void {
    const { bootstrap, canonical } = this.#config
    for (const [i, options] of bootstrap.static_resources.clusters.entries())
      this.#add(options, valueAt(canonical, ['static_resources', 'clusters', i]))
  }

  addUnlisted(written: Plain): Cluster {
    return this.byName.get(String(written.name)) ?? this.#add(clusterSchema.parse(written), written)
  }

  addPrivate(written: Plain): { cluster: Cluster; drop(): void } {
    const cluster = this.#create(clusterSchema.parse(written))
    this.#private.add(cluster)
    this.#gone.delete(cluster.statName)
    return { cluster, drop: () => this.#private.delete(cluster) && this.#retire(cluster, this) }
  }

  get all(): Cluster[] {
    return [...this.byName.values(), ...this.#private]
  }

  /** Makes this the set in use, and retires what only the previous one had. */
  takeOver(): void {
    for (const handOver of this.#handOvers.splice(0)) handOver()
    if (this.#previous) this.#previous.retireAllBut(this)
    this.#previous = undefined
  }

  retireAllBut(kept: ClusterSet): void {
    for (const cluster of this.byName.values())
      if (kept.byName.get(cluster.name) !== cluster) this.#retire(cluster, kept)
    for (const cluster of kept.byName.values()) cluster.recount()
  }

  #retire(cluster: Cluster, current: ClusterSet): void {
    const { name, statName, stats, scope } = cluster
    cluster.retire()
    if (current.byName.has(name) || [...current.#private].some((each) => each.name === name)) return
    stats.membership_total.value = 0
    stats.membership_healthy.value = 0
    this.#gone.set(statName, () => scope.forget(STAT_LABEL, statName))
  }

  #create(options: ClusterConfig): Cluster {
    const services = this.#services()
    const { typed_dns_resolver_config } = this.#config.bootstrap
    return new Cluster(
      { typed_dns_resolver_config, ...withEndpointOverride(options, services.platform.sources) },
      services,
    )
  }

  #add(options: ClusterConfig, written: unknown): Cluster {
    const services = this.#services()
    const { canonical, hasSockets } = this.#config
    const identity = hasSockets ? fingerprint([written, canonical.typed_dns_resolver_config], services.platform) : ''
    const earlier = this.#previous?.byName.get(options.name)
    const isKept = this.#previous && earlier && this.#previous.#fingerprints.get(earlier) === identity
    const cluster = isKept ? earlier : this.#create(options)
    if (isKept) this.#handOvers.push(cluster.prepareFor(services))
    this.byName.set(cluster.name, cluster)
    this.#fingerprints.set(cluster, identity)
    this.#gone.delete(cluster.statName)
    return cluster
  }
}
