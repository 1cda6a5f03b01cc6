import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import type { ConnectionInfo } from '../../../http/context.ts'
import type { HttpManager } from '../../../http/manager.ts'
import type { Chain, Listener } from '../../../listener/listener.ts'
import { byteCounterFor } from '../byte-counter.ts'
import { endpointsOf } from '../endpoints.ts'
import { TcpSession } from '../tcp/session.ts'
import { headTimeout } from './client-life.ts'
import { type ClientGroup, type Clients, GRACE_MS } from './clients.ts'
import { Http1Client } from './http1-client.ts'
import { serveHttp2 } from './http2-server.ts'
import { peek } from './peek.ts'
import { createTlsAcceptor } from './tls-acceptor.ts'

const HTTP2_PREFACE = 'PRI * HTTP/2'

const couldBePreface = (bytes: Buffer): boolean =>
  HTTP2_PREFACE.startsWith(bytes.toString('latin1', 0, HTTP2_PREFACE.length))

export type ConnectionFacts = Pick<ConnectionInfo, 'tls' | 'serverName' | 'admit'>

/** Takes each new connection first, and says when it is ready for HTTP. */
export type Front = (socket: Socket, serve: (socket: Socket, facts: ConnectionFacts) => void) => void

let connectionsSoFar = 0

/** Takes a filter chain's connections through TLS, if it has any, to the TCP proxy or the right version of HTTP. */
export class ChainServer {
  /** Equal for two chains whose connections are set up alike. */
  readonly identity: string
  group: ClientGroup
  readonly #chain: Chain
  readonly #listener: Listener
  readonly #clients: Clients
  readonly #front: ((socket: Socket) => void) | undefined

  /** Throws if a certificate or key cannot be used. Opens no socket. */
  constructor(chain: Chain, listener: Listener, identity: string, clients: Clients, front?: Front) {
    const tls = chain.config.transport_socket
    this.identity = identity
    this.group = { manager: chain.manager, isDraining: false }
    this.#clients = clients
    this.#chain = chain
    this.#listener = listener
    const serve = this.#serve.bind(this)
    this.#front = front ? (socket) => front(socket, serve) : tls && createTlsAcceptor(tls, chain, listener, serve)
  }

  /** Takes over its open connections, whose next requests then follow the new config. */
  succeed({ group }: ChainServer): void {
    group.manager = this.#chain.manager
    this.group = group
  }

  accept(socket: Socket, serverName: string | undefined): void {
    if (this.#front) this.#front(socket)
    else this.#serve(socket, { serverName })
  }

  #serve(socket: Socket, facts: ConnectionFacts): void {
    const { manager } = this.group
    const { tcp } = this.#chain
    const info: ConnectionInfo = { id: connectionsSoFar++, ...endpointsOf(socket), ...facts }
    if (manager) this.#serveHttp(socket, info, manager)
    else if (tcp) {
      new TcpSession(socket, info, tcp).start(this.#listener.config.per_connection_buffer_limit_bytes)
      this.#clients.add(socket, this.group)
    }
  }

  #serveHttp(socket: Socket, info: ConnectionInfo, manager: HttpManager): void {
    const { stats, platform } = manager
    stats.downstream_cx_total.value++
    stats.downstream_cx_active.value++
    if (info.tls) stats.downstream_cx_ssl_total.value++
    byteCounterFor(stats.downstream_cx_rx_bytes_total, stats.downstream_cx_tx_bytes_total).add(socket)
    socket.once('close', () => {
      stats.downstream_cx_active.value--
      stats.downstream_cx_destroy.value++
    })
    const group = this.group as ClientGroup<HttpManager>
    let client: { drain(): void } | undefined
    let isDraining = false
    this.#clients.add(socket, group, () => {
      isDraining = true
      if (client) client.drain()
      else setTimeout(() => client ?? socket.destroy(), GRACE_MS).unref()
    })
    this.#versionOf(socket, manager)
      .then((version) => {
        if (!version || socket.destroyed) return void socket.destroy()
        client = version === 'HTTP2' ? serveHttp2(socket, info, group) : new Http1Client(socket, info, group)
        if (isDraining) client.drain()
      })
      .catch((error) => {
        platform.log('error', `a connection could not be served: ${error}`)
        socket.destroy()
      })
  }

  /** Waits for the first bytes, as a connection is only idle until then. Undefined if none come in time. */
  async #versionOf(socket: Socket, manager: HttpManager): Promise<'HTTP1' | 'HTTP2' | undefined> {
    const { config, stats } = manager
    if (config.codec_type === 'HTTP2' || (config.codec_type === 'AUTO' && (socket as TLSSocket).alpnProtocol === 'h2'))
      return 'HTTP2'
    const { idle_timeout, max_connection_duration } = config.common_http_protocol_options
    const isEnough = (bytes: Buffer): boolean => bytes.length >= HTTP2_PREFACE.length || !couldBePreface(bytes)
    let start = await peek(
      socket,
      () => true,
      Math.min(idle_timeout || Infinity, max_connection_duration || Infinity, 2 ** 31 - 1),
    )
    if (start?.timedOut) stats.downstream_cx_idle_timeout.value++
    else if (start && !isEnough(start.bytes)) start = await peek(socket, isEnough, headTimeout(manager))
    if (!start || start.timedOut) return undefined
    return config.codec_type === 'AUTO' && couldBePreface(start.bytes) ? 'HTTP2' : 'HTTP1'
  }
}
