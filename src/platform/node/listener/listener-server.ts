import { createServer, type Server, type Socket } from 'node:net'
import { joinHostPort, type SocketAddress } from '../../../config/address.ts'
import type { Chain, Listener } from '../../../listener/listener.ts'
import { addressesOf } from '../../../listener/schema.ts'
import type { Logger } from '../../../telemetry/logger.ts'
import { bind } from '../bind.ts'
import { serveDnsOverTcp } from '../dns/tcp-client.ts'
import { endpointsOf } from '../endpoints.ts'
import { ignoreError } from '../streams.ts'
import { UdpServer } from '../udp/udp-server.ts'
import { ChainServer, type Front } from './chain-server.ts'
import { peek } from './peek.ts'
import { canInspect, type Hello, inspect } from './tls-inspector.ts'

export interface ConnectionLimits {
  /** This listener's own. */
  own: number
  /** Shared by all listeners. */
  all: { limit: number; open: number }
}

/** A listener's sockets. It accepts connections, and hands each to its filter chain. */
export class ListenerServer {
  readonly listener: Listener
  readonly #limits: ConnectionLimits
  readonly #log: Logger
  readonly #chains: Map<Chain, ChainServer>
  readonly #servers: (Server | UdpServer)[] = []
  readonly #sockets = new Set<Socket>()
  readonly #stats

  constructor(listener: Listener, limits: ConnectionLimits, log: Logger, front?: Front) {
    this.listener = listener
    this.#limits = limits
    this.#log = log
    this.#chains = new Map(listener.chains.map((chain) => [chain, new ChainServer(chain, listener, front)]))
    this.#stats = {
      ...listener.stats.counters(
        'downstream_cx_total',
        'downstream_cx_destroy',
        'downstream_cx_overflow',
        'downstream_global_cx_overflow',
        'downstream_pre_cx_timeout',
        'no_filter_chain_match',
      ),
      ...listener.stats.gauges('downstream_cx_active'),
    }
  }

  /** Gives each address as it was bound. `withTcp` is for a DNS listener. */
  async listen(withTcp: boolean): Promise<string[]> {
    const bound = []
    for (const address of addressesOf(this.listener.config)) {
      const isUdp = address.protocol === 'UDP'
      const port = await (isUdp ? this.#listenUdp(address) : this.#listenTcp(address))
      if (withTcp) await this.#listenTcp({ ...address, port_value: port })
      bound.push(`${joinHostPort(address.address, port)}${withTcp ? ' (UDP and TCP)' : isUdp ? ' (UDP)' : ''}`)
    }
    return bound
  }

  close(): void {
    for (const server of this.#servers.splice(0)) server.close()
    for (const socket of this.#sockets) socket.destroy()
  }

  #listenUdp(address: SocketAddress): Promise<number> {
    const server = new UdpServer(this.listener, address, this.#log)
    this.#servers.push(server)
    return server.listen()
  }

  async #listenTcp(address: SocketAddress): Promise<number> {
    const { name, tcp_backlog_size } = this.listener.config
    const server = createServer({ noDelay: true, allowHalfOpen: true, pauseOnConnect: true }, (socket) =>
      this.#accept(socket),
    )
    this.#servers.push(server)
    const port = await bind(server, address, `listener ${name}`, tcp_backlog_size)
    server.on('error', (error) => this.#log('error', `listener ${name}: ${error.message}`))
    return port
  }

  #accept(socket: Socket): void {
    const stats = this.#stats
    const { own, all } = this.#limits
    socket.on('error', ignoreError)
    if (all.open >= all.limit || this.#sockets.size >= own) {
      stats[all.open >= all.limit ? 'downstream_global_cx_overflow' : 'downstream_cx_overflow'].value++
      return void socket.destroy()
    }
    all.open++
    this.#sockets.add(socket)
    stats.downstream_cx_total.value++
    stats.downstream_cx_active.value++
    socket.once('close', () => {
      all.open--
      this.#sockets.delete(socket)
      stats.downstream_cx_destroy.value++
      stats.downstream_cx_active.value--
    })
    if (this.listener.dns) serveDnsOverTcp(socket, () => this.listener.dns)
    else if (this.listener.config.inspectsTls) this.#inspect(socket)
    else this.#dispatch(socket, { tls: false })
  }

  async #inspect(socket: Socket): Promise<void> {
    const { listener_filters_timeout, continue_on_listener_filters_timeout } = this.listener.config
    const start = await peek(socket, canInspect, listener_filters_timeout)
    if (start?.timedOut) this.#stats.downstream_pre_cx_timeout.value++
    if (!start || (start.timedOut && !continue_on_listener_filters_timeout)) return void socket.destroy()
    const hello = await inspect(start.bytes)
    if (!socket.destroyed) this.#dispatch(socket, hello)
  }

  #dispatch(socket: Socket, hello: Hello): void {
    const chain = this.listener.chainFor({ ...endpointsOf(socket), ...hello })
    if (chain) {
      this.#chains.get(chain)?.accept(socket, hello.serverName)
      return
    }
    this.#stats.no_filter_chain_match.value++
    socket.destroy()
  }
}
