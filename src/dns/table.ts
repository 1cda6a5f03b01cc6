// The names that a server answers itself.
import type { Answer } from 'dns-packet'
import { isIp } from '../config/hosts.ts'
import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'
import { TYPES } from './codec.ts'
import type { Reply } from './message.ts'
import { type Address, addressRecord, ownReply, typeOfAddress } from './records.ts'
import { type DnsService, type DnsTableConfig, plainName } from './table-schema.ts'

const DEFAULT_TTL = 300

const seconds = (ms: number): number => Math.floor(ms / 1000)
const unique = <Item>(items: Item[], keyOf: (item: Item) => string): Item[] => [
  ...new Map(items.map((item) => [keyOf(item), item])).values(),
]

/** All that one name has. */
export class Entry {
  readonly addresses: Address[] = []
  readonly clusters: { name: string; ttl: number }[] = []
  readonly services: DnsService[] = []
  /** Whether its answers follow a cluster's hosts. */
  isLive = false
  /** By type. A live one is made again when `Table.#version` has moved. */
  readonly replies = new Map<number, { reply: Reply; version: number }>()
}

export class Table {
  readonly #config: DnsTableConfig
  readonly #clusters: ReadonlyMap<string, Cluster>
  readonly #entries = new Map<string, Entry>()
  /** Names that have nothing but names under them. They exist all the same (RFC 8020). */
  readonly #parents = new Set<string>()
  readonly #followed = new Set<string>()

  constructor(config: DnsTableConfig, clusters: ReadonlyMap<string, Cluster>, answersClusterNames: boolean) {
    this.#config = config
    this.#clusters = clusters
    for (const { name, endpoint, answer_ttl } of config.virtual_domains) {
      const ttl = seconds(answer_ttl)
      for (const address of endpoint.address_list?.address ?? []) this.#entryFor(name).addresses.push({ address, ttl })
      if (endpoint.cluster_name) this.#addCluster(name, endpoint.cluster_name, ttl)
      for (const service of endpoint.service_list?.services ?? []) this.#addService(name, service)
    }
    for (const name of answersClusterNames ? [...clusters.keys()] : [])
      if (!this.#entries.has(plainName(name))) this.#addCluster(name, name, DEFAULT_TTL)
  }

  /** The name's own entry, or else that of the longest wildcard. */
  find(name: string): Entry | undefined {
    let entry = this.#entries.get(name)
    for (let dot = name.indexOf('.'); !entry && dot >= 0; dot = name.indexOf('.', dot + 1))
      entry = this.#entries.get(`*${name.slice(dot)}`)
    return entry ?? this.#entries.get('*')
  }

  isKnown(name: string): boolean {
    return this.#config.known_suffixes.some((matches) => matches(name))
  }

  isParent(name: string): boolean {
    return this.#parents.has(name)
  }

  replyFor(entry: Entry, type: number): Reply {
    // A service's additional records may follow a cluster, even if its targets do not.
    const version = entry.isLive || type === TYPES.SRV ? this.#version() : 0
    const known = entry.replies.get(type)
    if (known?.version === version) return known.reply
    // RFC 8482 lets any one type stand for all.
    if (type === TYPES.ANY)
      return (
        [TYPES.A, TYPES.AAAA, TYPES.SRV].map((each) => this.replyFor(entry, each)).find(({ counts }) => counts[0]) ??
        ownReply([])
      )
    if (type !== TYPES.SRV && type !== TYPES.A && type !== TYPES.AAAA) return ownReply([])
    const addresses = this.#addressesOf(entry).filter((each) => typeOfAddress(each) === type)
    const reply =
      type === TYPES.SRV ? this.#serviceReply(entry) : ownReply(addresses.map((each) => addressRecord('.', each)))
    entry.replies.set(type, { reply, version })
    return reply
  }

  #version(): number {
    let version = 0
    for (const name of this.#followed) version += this.#clusters.get(name)?.version ?? 0
    return version
  }

  #entryFor(written: string): Entry {
    const name = plainName(written)
    const entry = this.#entries.get(name) ?? new Entry()
    this.#entries.set(name, entry)
    for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) this.#parents.add(name.slice(dot + 1))
    return entry
  }

  #addCluster(name: string, cluster: string, ttl: number): void {
    const entry = this.#entryFor(name)
    entry.clusters.push({ name: cluster, ttl })
    entry.isLive = true
    this.#followed.add(cluster)
  }

  #addService(domain: string, service: DnsService): void {
    const labels = [service.service_name, service.protocol].map((label) => label.replace(/^_?/, '_'))
    const entry = this.#entryFor([...labels, domain].join('.'))
    entry.services.push(service)
    for (const { cluster_name } of service.targets) {
      if (!cluster_name) continue
      entry.isLive = true
      // A client that gets no additional records asks for the target by name.
      if (!this.#entries.has(plainName(cluster_name))) this.#addCluster(cluster_name, cluster_name, DEFAULT_TTL)
      this.#followed.add(cluster_name)
    }
  }

  #hostsOf(cluster: string): Host[] {
    // A handler's stand-in has no port, and at the edge a host may be a name.
    const hosts = this.#clusters.get(cluster)?.hosts.filter(({ address, port }) => port && isIp(address)) ?? []
    return hosts.some(({ healthy }) => healthy) ? hosts.filter(({ healthy }) => healthy) : hosts
  }

  #addressesOf({ addresses, clusters }: Entry): Address[] {
    const live = clusters.flatMap(({ name, ttl }) => this.#hostsOf(name).map(({ address }) => ({ address, ttl })))
    return unique([...addresses, ...live], ({ address }) => address)
  }

  #serviceReply({ services }: Entry): Reply {
    const answers = services.flatMap(({ targets, ttl }) =>
      targets.flatMap(({ host_name, cluster_name = '', port, priority, weight }) => {
        const ports = port || host_name ? [port] : [...new Set(this.#hostsOf(cluster_name).map((host) => host.port))]
        const target = plainName(host_name ?? cluster_name)
        return ports.map((each) => ({
          name: '.',
          type: 'SRV' as const,
          ttl: seconds(ttl),
          data: { priority, weight, port: each, target },
        }))
      }),
    )
    const additionals = [...new Set(answers.map(({ data }) => data.target))].flatMap((target): Answer[] => {
      const entry = this.find(target)
      return entry ? this.#addressesOf(entry).map((each) => addressRecord(target, each)) : []
    })
    return ownReply(answers, additionals)
  }
}
