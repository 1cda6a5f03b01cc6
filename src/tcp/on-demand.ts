// Clusters that the config does not list, made when a connection first names them.
import { LRUCache } from 'lru-cache'
import { envoyType, isPlain, type Plain } from '../config/fields.ts'
import { type Origin, quote } from '../config/problems.ts'
import { checked, partOf } from '../config/side-file.ts'
import { extensionsOf } from '../http/filter-schema.ts'
import type { Services } from '../http/manager.ts'
import { messageOf } from '../telemetry/logger.ts'
import type { Cluster } from '../upstream/cluster.ts'
import { cluster as clusterSchema } from '../upstream/cluster-schema.ts'
import { resourceList } from '../upstream/resource-file.ts'
import { hostsNamed } from '../upstream/url-hosts.ts'
import type { OnDemandConfig } from './schema.ts'

/** Clients choose the names. */
const MAX_CLUSTERS = 1024
const MAX_LOOKUPS = 256

export type Outcome = Cluster | 'missing' | 'timeout'

export class OnDemandClusters {
  readonly #config: OnDemandConfig
  readonly #services: Services
  readonly #made: LRUCache<string, { cluster: Cluster; drop(): void; written: string; goodUntil: number }>
  readonly #lookups = new Map<string, Promise<Outcome>>()
  /** What the file last held. Undefined until it has been read. */
  #listed: Map<string, Plain> | undefined
  readonly #awaitingFile = new Set<() => void>()

  constructor(config: OnDemandConfig, services: Services) {
    const { platform, lifecycle } = services
    const { odcds_config: path } = config
    this.#config = config
    this.#services = services
    this.#made = new LRUCache({ max: MAX_CLUSTERS, dispose: ({ drop }) => drop() })
    lifecycle.onClose.push(async () => {
      for (const { cluster } of this.#made.values()) cluster.retire()
    })
    if (!path) return
    if (platform.fileExists?.(path)) this.#read(path)
    else platform.log('warn', `there is no file ${quote(path)} yet, so connections will wait for their clusters`)
    lifecycle.onStart.push(async () => {
      const watch = platform.watchFile?.(path, () => this.#readAgain(path))
      lifecycle.onClose.push(async () => watch?.cancel())
      // It may have changed since it was checked.
      if (platform.fileExists?.(path)) this.#readAgain(path)
    })
  }

  /** A cluster that can be used now: one of the config's, or one that was found and is still good. */
  known(name: string): Cluster | undefined {
    if (this.#lookups.has(name)) return undefined
    const { clusters, platform } = this.#services
    const made = this.#made.get(name)
    return made && made.goodUntil > platform.now() ? made.cluster : clusters.get(name)
  }

  /** Connections that want the same name share one lookup. */
  find(name: string): Promise<Outcome> {
    let lookup = this.#lookups.get(name)
    if (!lookup && this.#lookups.size >= MAX_LOOKUPS) return Promise.resolve('missing')
    lookup ??= this.#lookUp(name).finally(() => this.#lookups.delete(name))
    this.#lookups.set(name, lookup)
    return lookup
  }

  async #lookUp(name: string): Promise<Outcome> {
    // A source that fails is no reason to lose a cluster that works.
    const earlier = this.#made.get(name)?.cluster
    const controller = new AbortController()
    const timer = setTimeout(() => controller.abort(), this.#config.timeout)
    const late = new Promise<Outcome>((resolve) =>
      controller.signal.addEventListener('abort', () => resolve('timeout')),
    )
    try {
      const outcome = await Promise.race([late, this.#make(name, controller.signal)])
      return (outcome === 'timeout' && earlier) || outcome
    } catch (error) {
      this.#services.platform.log(
        'error',
        `the cluster ${quote(name)} could not be found on demand: ${messageOf(error)}`,
      )
      return earlier ?? 'missing'
    } finally {
      clearTimeout(timer)
    }
  }

  async #make(name: string, signal: AbortSignal): Promise<Outcome> {
    const written = await (this.#config.postern ? this.#ask(name, signal) : this.#listedAs(name, signal))
    const { platform, addPrivateCluster } = this.#services
    if (signal.aborted) return 'timeout'
    const text = JSON.stringify(written)
    if (this.#made.get(name)?.written !== text) this.#made.delete(name)
    if (!written) return 'missing'
    const made = this.#made.get(name) ?? { ...addPrivateCluster(written), written: text, goodUntil: 0 }
    made.goodUntil = platform.now() + (this.#config.postern?.ttl ?? Infinity)
    this.#made.set(name, made)
    await made.cluster.start()
    return made.cluster
  }

  async #ask(name: string, signal: AbortSignal): Promise<Plain | undefined> {
    const found = await this.#config.postern?.discover(name, signal)
    if (!found) return undefined
    return this.#checked({ value: { ...(isPlain(found) ? found : hostsNamed([found].flat())), name } })
  }

  async #listedAs(name: string, signal: AbortSignal): Promise<Plain | undefined> {
    if (!this.#listed)
      await new Promise<void>((wake) => {
        this.#awaitingFile.add(wake)
        signal.addEventListener('abort', () => this.#awaitingFile.delete(wake))
      })
    return this.#listed?.get(name)
  }

  #checked(document: Origin & { value: unknown }): Plain {
    const { platform, definitions } = this.#services
    return checked(clusterSchema, document, platform.log, extensionsOf(definitions)).canonical as Plain
  }

  #read(path: string): void {
    const { platform } = this.#services
    const document = platform.parseFile(platform.sources.file(path), path)
    const { resources } = checked(resourceList(envoyType('config.cluster.v3.Cluster')), document, platform.log).parsed
    const all = resources.map(({ '@type': _, ...fields }, i) =>
      this.#checked(partOf(document, ['resources', i], fields)),
    )
    this.#listed = new Map(all.map((written) => [String(written.name), written]))
    for (const [name, { written }] of [...this.#made])
      if (JSON.stringify(this.#listed.get(name)) !== written) this.#made.delete(name)
    for (const wake of this.#awaitingFile) wake()
    this.#awaitingFile.clear()
  }

  #readAgain(path: string): void {
    try {
      this.#read(path)
    } catch (error) {
      for (const line of messageOf(error).split('\n'))
        this.#services.platform.log('error', `the clusters stay as they were: ${line}`)
    }
  }
}
