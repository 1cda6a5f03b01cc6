import type { RemoteInfo, Socket } from 'node:dgram'
import type { ConnectionInfo } from '../../../http/context.ts'
import { ConnectionContext } from '../../../telemetry/stream-info.ts'
import { type UdpProxy, udpStatsOf } from '../../../udp/proxy.ts'
import type { Cluster } from '../../../upstream/cluster.ts'
import type { Host } from '../../../upstream/host.ts'
import { connectedTo, DatagramSender } from './socket.ts'

export interface SessionOwner {
  proxy: UdpProxy
  /** Through the listener's socket. */
  toClients: DatagramSender
  forget(session: Session): void
}

/** One client's datagrams to one host, from a socket of their own. */
export class Session {
  readonly key: string
  readonly context: ConnectionContext
  cluster: Cluster
  host: Host
  readonly #owner: SessionOwner
  readonly #peer: RemoteInfo
  readonly #socket: Socket
  readonly #toHost: DatagramSender
  #idleTimer: NodeJS.Timeout
  #stats: ReturnType<typeof udpStatsOf>
  #datagramsReceived = 0
  #datagramsSent = 0

  /** Throws if there is no socket to be had. */
  constructor(
    key: string,
    owner: SessionOwner,
    peer: RemoteInfo,
    addresses: ConnectionInfo,
    cluster: Cluster,
    host: Host,
  ) {
    const { stats, services } = owner.proxy
    this.#socket = connectedTo(host.dialAddress, host.port)
    this.key = key
    this.cluster = cluster
    this.host = host
    this.context = new ConnectionContext(services, addresses)
    this.#owner = owner
    this.#peer = peer
    this.#stats = udpStatsOf(cluster)
    this.#toHost = new DatagramSender(this.#socket, () => this.#stats.sess_tx_errors.value++)
    this.#socket
      .on('message', (datagram) => this.#fromHost(datagram))
      .on('error', () => this.#stats.sess_rx_errors.value++)
    stats.downstream_sess_total.value++
    host.stats.rq_total++
    this.#count(owner.proxy, 1)
    this.#idleTimer = this.#endWhenIdle(owner.proxy)
  }

  moveTo(proxy: UdpProxy, cluster: Cluster, host: Host): void {
    const before = this.#owner.proxy
    this.#count(before, -1)
    this.cluster = cluster
    this.host = host
    this.#stats = udpStatsOf(cluster)
    this.#count(proxy, 1)
    if (proxy.config.idle_timeout === before.config.idle_timeout) return
    clearTimeout(this.#idleTimer)
    this.#idleTimer = this.#endWhenIdle(proxy)
  }

  fromClient(datagram: Buffer): void {
    const { stats } = this.#owner.proxy
    stats.downstream_sess_rx_datagrams.value++
    stats.downstream_sess_rx_bytes.value += datagram.length
    this.#stats.sess_tx_datagrams.value++
    this.cluster.stats.upstream_cx_tx_bytes_total.value += datagram.length
    this.#datagramsReceived++
    this.context.bytesReceived += datagram.length
    this.#idleTimer.refresh()
    this.#toHost.send(datagram)
  }

  close(): void {
    const { context, cluster, host } = this
    const { accessLogs } = this.#owner.proxy
    clearTimeout(this.#idleTimer)
    this.#count(this.#owner.proxy, -1)
    this.#owner.forget(this)
    if (accessLogs.length > 0) {
      Object.assign(context, { cluster, host, upstreamLocal: this.#socket.address() })
      context.metadata['udp.proxy.session'] = {
        bytes_received: context.bytesReceived,
        bytes_sent: context.bytesSent,
        cluster_name: cluster.name,
        datagrams_received: this.#datagramsReceived,
        datagrams_sent: this.#datagramsSent,
      }
      for (const log of accessLogs) log(context)
    }
    this.#socket.close()
  }

  #fromHost(datagram: Buffer): void {
    const { proxy, toClients } = this.#owner
    if (datagram.length > proxy.config.upstream_socket_config.max_rx_datagram_size) {
      this.#stats.sess_rx_datagrams_dropped.value++
      return
    }
    this.#stats.sess_rx_datagrams.value++
    this.cluster.stats.upstream_cx_rx_bytes_total.value += datagram.length
    proxy.stats.downstream_sess_tx_datagrams.value++
    proxy.stats.downstream_sess_tx_bytes.value += datagram.length
    this.#datagramsSent++
    this.context.bytesSent += datagram.length
    this.#idleTimer.refresh()
    toClients.send(datagram, this.#peer)
  }

  #endWhenIdle({ config }: UdpProxy): NodeJS.Timeout {
    return setTimeout(() => {
      this.#owner.proxy.stats.idle_timeout.value++
      this.close()
    }, config.idle_timeout)
  }

  #count({ stats }: UdpProxy, change: 1 | -1): void {
    stats.downstream_sess_active.value += change
    this.cluster.breakers.DEFAULT.connections.add(change)
    // `LEAST_REQUEST` goes by this.
    this.host.stats.rq_active += change
  }
}
