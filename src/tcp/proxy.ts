import type * as z from 'zod'
import type { Plain } from '../config/fields.ts'
import { quote } from '../config/problems.ts'
import type { Services } from '../http/manager.ts'
import { type AccessLog, createAccessLog } from '../telemetry/access-log.ts'
import { messageOf } from '../telemetry/logger.ts'
import type { Scope } from '../telemetry/stats.ts'
import type { ConnectionContext } from '../telemetry/stream-info.ts'
import type { Selection } from '../upstream/balancing/policies.ts'
import { xxHash64 } from '../upstream/balancing/xxhash.ts'
import type { Cluster } from '../upstream/cluster.ts'
import { CLUSTER_KEY, createNetworkFilter, type NetworkFilter, type NetworkFilterConfig } from './network-filters.ts'
import type { tcpProxyV2 } from './older-forms.ts'
import { OnDemandClusters } from './on-demand.ts'
import type { tcpProxy } from './schema.ts'

type Options<Schema> = Omit<z.output<Schema>, '@type'>
export type TcpProxyConfig = Options<typeof tcpProxyV2> & Partial<Options<typeof tcpProxy>>

export interface TcpRoute {
  cluster: Cluster
  selection: Selection
}

const createStats = (scope: Scope) => ({
  ...scope.counters(
    'downstream_cx_total',
    'downstream_cx_no_route',
    'downstream_cx_rx_bytes_total',
    'downstream_cx_tx_bytes_total',
    'downstream_flow_control_paused_reading_total',
    'downstream_flow_control_resumed_reading_total',
    'idle_timeout',
    'max_downstream_connection_duration',
    'on_demand_cluster_attempt',
    'on_demand_cluster_missing',
    'on_demand_cluster_success',
    'on_demand_cluster_timeout',
    'upstream_flush_total',
  ),
  ...scope.gauges('downstream_cx_rx_bytes_buffered', 'downstream_cx_tx_bytes_buffered', 'upstream_flush_active'),
})

/** One TCP proxy with the filters before it: all that its connections share, and where each one goes. */
export class TcpProxy {
  readonly config: TcpProxyConfig
  readonly services: Services
  readonly stats: ReturnType<typeof createStats>
  readonly accessLogs: AccessLog[]
  readonly filters: { name: string; run: NetworkFilter }[]
  readonly #onDemand: OnDemandClusters | undefined

  constructor(
    config: TcpProxyConfig,
    filters: { name?: string; typed_config: NetworkFilterConfig }[],
    services: Services,
  ) {
    const { platform, stats } = services
    this.config = config
    this.services = services
    this.stats = createStats(stats.child('tcp').labelled('envoy_tcp_prefix', config.stat_prefix))
    this.accessLogs = config.access_log.map((log) => createAccessLog(log, platform, stats))
    this.filters = filters.map(({ name, typed_config }) => ({
      name: name ?? typed_config['@type'],
      run: createNetworkFilter(typed_config, platform.sources),
    }))
    this.#onDemand = config.on_demand && new OnDemandClusters(config.on_demand, services)
  }

  /** Runs the earlier filters, and says whether they let the connection in. */
  async admit(context: ConnectionContext): Promise<boolean> {
    const { remote, local, serverName, tls } = context.connection
    const filterState = new Map<string, string>()
    let isClosed = false
    const close = (): void => {
      isClosed = true
    }
    context.filterState = filterState
    for (const { name, run } of this.filters) {
      try {
        await run({ remote, local, serverName, tls, filterState, metadata: context.metadata, close }, context)
      } catch (error) {
        context.platform.log('error', `the network filter ${quote(name)} threw: ${messageOf(error)}`)
        close()
      }
      if (!isClosed) continue
      context.terminationDetails = `closed_by_${name}`
      return false
    }
    return true
  }

  async route(context: ConnectionContext): Promise<TcpRoute | undefined> {
    const { name, labels } = this.#choose(context)
    const cluster = name === undefined ? undefined : await this.#clusterNamed(name)
    if (!cluster) {
      this.stats.downstream_cx_no_route.value++
      context.flags.push(name === undefined ? 'NR' : 'NC')
      return undefined
    }
    const {
      metadata_match,
      hash_policy: [policy],
    } = this.config
    const hashed = policy?.filter_state
      ? context.filterState?.get(policy.filter_state.key)
      : policy && context.client.address
    const subset = { ...metadata_match?.['envoy.lb'], ...labels, ...context.metadata['envoy.lb'] }
    return { cluster, selection: { subset, hash: hashed === undefined ? undefined : xxHash64(hashed, 0n) } }
  }

  #choose({ filterState, connection, platform }: ConnectionContext): { name: string | undefined; labels?: Plain } {
    const { cluster, weighted_clusters, deprecated_v1 } = this.config
    const wanted = filterState?.get(CLUSTER_KEY)
    if (wanted !== undefined) return { name: wanted }
    if (deprecated_v1) return { name: deprecated_v1.routes.find(({ matches }) => matches(connection))?.cluster }
    const choices = weighted_clusters?.clusters ?? []
    let point = platform.random() * choices.reduce((sum, { weight }) => sum + weight, 0)
    for (const { name, weight, metadata_match } of choices) {
      point -= weight
      if (point < 0) return { name, labels: metadata_match?.['envoy.lb'] }
    }
    return { name: cluster }
  }

  async #clusterNamed(name: string): Promise<Cluster | undefined> {
    if (!this.#onDemand) return this.services.clusters.get(name)
    const known = this.#onDemand.known(name)
    if (known) return known
    this.stats.on_demand_cluster_attempt.value++
    const found = await this.#onDemand.find(name)
    this.stats[`on_demand_cluster_${typeof found === 'string' ? found : 'success'}`].value++
    return typeof found === 'string' ? undefined : found
  }
}
