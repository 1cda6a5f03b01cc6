import type { RemoteInfo, Socket } from 'node:dgram'
import type { ConnectionInfo, Endpoint } from '../../../http/context.ts'
import { messageOf } from '../../../telemetry/logger.ts'
import type { UdpProxy } from '../../../udp/proxy.ts'
import type { Cluster } from '../../../upstream/cluster.ts'
import type { Host } from '../../../upstream/host.ts'
import { endpoint } from '../endpoints.ts'
import { GRACE_MS } from '../listener/clients.ts'
import { Session, type SessionOwner } from './session.ts'
import { DatagramSender } from './socket.ts'

/** The sessions of one listening socket. Each cluster's circuit breaker bounds them. */
export class Sessions implements SessionOwner {
  proxy: UdpProxy
  readonly toClients: DatagramSender
  readonly #local: Endpoint
  #lastSeen = { count: 0, at: 0 }
  readonly #byKey = new Map<string, Session>()

  constructor(proxy: UdpProxy, socket: Socket, local: Endpoint) {
    this.proxy = proxy
    this.toClients = new DatagramSender(socket, () => this.proxy.stats.downstream_sess_tx_errors.value++)
    this.#local = local
  }

  take(datagram: Buffer, peer: RemoteInfo, takesNew: boolean): void {
    const client = `${peer.port} ${peer.address}`
    const session = this.#byKey.get(client)
    if (session?.host.healthy && !session.host.removed) session.fromClient(datagram)
    else if (takesNew) this.#route(client, peer, session)?.fromClient(datagram)
  }

  /** A session goes on if the new config still leads its client to a cluster with its host. */
  moveTo(proxy: UdpProxy): void {
    const isAlike = proxy.config.use_per_packet_load_balancing === this.proxy.config.use_per_packet_load_balancing
    for (const session of this.#byKey.values()) {
      const cluster = proxy.clusterFor(session.context.connection)
      const host = cluster?.hosts.find(({ key }) => key === session.host.key)
      if (isAlike && cluster && host) session.moveTo(proxy, cluster, host)
      else session.close()
    }
    this.proxy = proxy
  }

  /** UDP has no end to wait for, so a drain waits for a lull. */
  hasMovedLately(): boolean {
    const { downstream_sess_rx_datagrams: received, downstream_sess_tx_datagrams: sent } = this.proxy.stats
    const count = received.value + sent.value
    if (count !== this.#lastSeen.count) this.#lastSeen = { count, at: performance.now() }
    return this.#byKey.size > 0 && performance.now() - this.#lastSeen.at < GRACE_MS
  }

  forget({ key }: Session): void {
    this.#byKey.delete(key)
  }

  close(): void {
    for (const session of this.#byKey.values()) session.close()
  }

  /** `ailing` is the client's session with a host that has turned unhealthy or has gone. */
  #route(client: string, peer: RemoteInfo, ailing: Session | undefined): Session | undefined {
    const { proxy } = this
    const addresses = { remote: endpoint(peer.address, peer.port), local: this.#local }
    const cluster = proxy.clusterFor(addresses)
    const host = cluster && proxy.hostIn(cluster, addresses)
    if (ailing && !ailing.host.removed && !host?.healthy) return ailing
    ailing?.close()
    if (!cluster || !host) {
      ;(cluster ? cluster.stats.upstream_cx_none_healthy : proxy.stats.downstream_sess_no_route).value++
      return undefined
    }
    const key = proxy.config.use_per_packet_load_balancing ? `${client} ${host.key}` : client
    return this.#byKey.get(key) ?? this.#open(key, peer, addresses, cluster, host)
  }

  #open(key: string, peer: RemoteInfo, addresses: ConnectionInfo, cluster: Cluster, host: Host): Session | undefined {
    if (!cluster.breakers.DEFAULT.connections.hasRoom) {
      cluster.stats.upstream_cx_overflow.value++
      return undefined
    }
    try {
      const session = new Session(key, this, peer, addresses, cluster, host)
      this.#byKey.set(key, session)
      return session
    } catch (error) {
      cluster.stats.upstream_cx_connect_fail.value++
      this.proxy.services.platform.log(
        'warn',
        `cluster ${cluster.name}: no UDP socket to ${host.key}: ${messageOf(error)}`,
      )
      return undefined
    }
  }
}
