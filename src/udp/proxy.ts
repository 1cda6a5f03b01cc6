import type { ConnectionInfo } from '../http/context.ts'
import type { Services } from '../http/manager.ts'
import { type AccessLog, createAccessLog } from '../telemetry/access-log.ts'
import type { Scope } from '../telemetry/stats.ts'
import { xxHash64 } from '../upstream/balancing/xxhash.ts'
import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'
import type { UdpProxyConfig } from './schema.ts'

const createStats = (scope: Scope) => ({
  ...scope.counters(
    'downstream_sess_no_route',
    'downstream_sess_rx_bytes',
    'downstream_sess_rx_datagrams',
    'downstream_sess_rx_errors',
    'downstream_sess_total',
    'downstream_sess_tx_bytes',
    'downstream_sess_tx_datagrams',
    'downstream_sess_tx_errors',
    'idle_timeout',
  ),
  ...scope.gauges('downstream_sess_active'),
})

export const udpStatsOf = ({ scope }: Cluster) =>
  scope
    .child('udp')
    .counters('sess_rx_datagrams', 'sess_rx_datagrams_dropped', 'sess_rx_errors', 'sess_tx_datagrams', 'sess_tx_errors')

/** One UDP proxy: all that its sessions share, and where each one goes. */
export class UdpProxy {
  readonly config: UdpProxyConfig
  readonly services: Services
  readonly stats: ReturnType<typeof createStats>
  readonly accessLogs: AccessLog[]

  constructor(config: UdpProxyConfig, services: Services) {
    this.config = config
    this.services = services
    this.stats = createStats(services.stats.child('udp').labelled('envoy_udp_prefix', config.stat_prefix))
    this.accessLogs = config.access_log.map((log) => createAccessLog(log, services.platform, services.stats))
  }

  clusterFor(addresses: ConnectionInfo): Cluster | undefined {
    return this.services.clusters.get(this.config.cluster ?? this.config.matcher?.(addresses) ?? '')
  }

  hostIn(cluster: Cluster, { remote }: ConnectionInfo): Host | undefined {
    const [policy] = this.config.hash_policies
    return cluster.pick({ hash: policy && xxHash64(policy.key ?? remote.address, 0n) })
  }
}
