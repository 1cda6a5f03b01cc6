import type { RemoteInfo, Socket } from 'node:dgram'
import type { SocketAddress } from '../../../config/address.ts'
import type { DnsServer } from '../../../dns/server.ts'
import type { Listener } from '../../../listener/listener.ts'
import { messageOf } from '../../../telemetry/logger.ts'
import type { Stat } from '../../../telemetry/stats.ts'
import { bindUdp } from '../bind.ts'
import { plainAddress } from '../endpoints.ts'
import type { ListenerServer } from '../listener/listener-server.ts'
import type { Port } from '../listener/ports.ts'
import { Sessions } from './sessions.ts'
import { DatagramSender, udpSocketFor } from './socket.ts'

/** One address of a UDP listener. It hands each datagram to the proxy's sessions or to the DNS server. */
export class UdpPort implements Port {
  number = 0
  #listener: Listener
  #forwarding = 0
  #isInUse = false
  #isStopped = false
  readonly #address: SocketAddress
  readonly #socket: Socket
  readonly #toClients: DatagramSender
  readonly #dropped: Stat
  #sessions: Sessions | undefined

  constructor(listener: Listener, address: SocketAddress) {
    this.#listener = listener
    this.#address = address
    this.#socket = udpSocketFor(address.address, address.address.includes(':') && !address.ipv4_compat)
    this.#toClients = new DatagramSender(this.#socket)
    this.#dropped = listener.stats
      .child('udp')
      .counters('downstream_rx_datagram_dropped').downstream_rx_datagram_dropped
  }

  get isBusy(): boolean {
    return this.#forwarding > 0 || Boolean(this.#sessions?.hasMovedLately())
  }

  async listen(): Promise<this> {
    const { udp, config } = this.#listener
    // DNS keeps no state, so all workers may read one socket.
    const port = await bindUdp(this.#socket, this.#address, `listener ${config.name}`, udp !== undefined).catch(
      (error) => {
        this.#socket.close()
        throw error
      },
    )
    this.number = port
    this.#sessions = udp && new Sessions(udp, this.#socket, { address: this.#address.address, port })
    this.#socket.on('message', (datagram, peer) => this.#isInUse && this.#take(datagram, peer))
    this.#socket.on('error', () => {
      const { udp, dns } = this.#listener
      const errors = udp?.stats.downstream_sess_rx_errors ?? dns?.stats.downstream_rx_errors
      if (errors) errors.value++
    })
    return this
  }

  use({ listener }: ListenerServer): void {
    this.#isInUse = true
    this.#listener = listener
    if (listener.udp) this.#sessions?.moveTo(listener.udp)
  }

  async stop(): Promise<void> {
    this.#isStopped = true
  }

  close(): void {
    this.#sessions?.close()
    this.#socket.close()
  }

  #take(datagram: Buffer, peer: RemoteInfo): void {
    const { dns, config } = this.#listener
    try {
      if (datagram.length > config.udp_listener_config.downstream_socket_config.max_rx_datagram_size)
        this.#dropped.value++
      else if (!dns) this.#sessions?.take(datagram, peer, !this.#isStopped)
      else if (!this.#isStopped) this.#answer(dns, datagram, peer)
    } catch (error) {
      this.#report(error)
    }
  }

  #answer(dns: DnsServer, query: Buffer, peer: RemoteInfo): void {
    const answered = dns.answer(query, plainAddress(peer.address), true)
    if (answered instanceof Promise) {
      this.#forwarding++
      answered
        .then(({ packet }) => this.#toClients.send(packet, peer), this.#report.bind(this))
        .finally(() => this.#forwarding--)
    } else if (answered) this.#toClients.send(answered.packet, peer)
  }

  #report(error: unknown): void {
    this.#listener.platform.log(
      'error',
      `listener ${this.#listener.config.name}: a datagram could not be served: ${messageOf(error)}`,
    )
  }
}
