import type { Socket } from 'node:net'
import { BodyStream } from '../../../http/body.ts'
import type { ChunkQueue } from '../../../http/chunk-queue.ts'
import type { ConnectionInfo } from '../../../http/context.ts'
import { type Downstream, Exchange } from '../../../http/exchange.ts'
import { HeaderList } from '../../../http/headers.ts'
import type { HttpManager } from '../../../http/manager.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import type { ConnectionLife } from '../connection-life.ts'
import { closeGently, pump } from '../streams.ts'
import { clientLife, headTimeout, headTimeoutReply } from './client-life.ts'
import { type ClientGroup, GRACE_MS } from './clients.ts'
import { endsWithClose, writeBareHead, writeResponse } from './http1-response.ts'
import { type IncomingRequest, RequestReader } from './request-reader.ts'

const NOTHING = Buffer.alloc(0)

/** Stands in for bytes that are no request, so that their refusal is counted and logged. */
const blankRequest = (): IncomingRequest => ({
  protocol: 'HTTP/1.1',
  method: '',
  target: '',
  headers: new HeaderList(),
  body: null,
  keepAlive: false,
  isComplete: true,
  trailers: undefined,
  tunnel: undefined,
})

interface Turn {
  request: IncomingRequest
  exchange: Exchange
  /** The request's end, or the fault in its place, has been passed on. */
  isSettled: boolean
  state: 'open' | 'tunnel' | 'written' | 'reset'
}

/** One client's HTTP/1 connection. Its requests are served one at a time, in order, as in Envoy. */
export class Http1Client implements Downstream {
  readonly #socket: Socket
  readonly #info: ConnectionInfo
  readonly #group: ClientGroup<HttpManager>
  readonly #life: ConnectionLife
  readonly #reader: RequestReader
  #turn: Turn | undefined
  #isDraining = false
  #headTimer: NodeJS.Timeout | undefined

  constructor(socket: Socket, info: ConnectionInfo, group: ClientGroup<HttpManager>) {
    const { manager } = group
    this.#socket = socket
    this.#info = info
    this.#group = group
    this.#reader = new RequestReader(socket, group, () => this.#advance())
    this.#life = clientLife(socket, manager, { close: () => this.#close(), isStirring: () => Boolean(this.#headTimer) })
    manager.stats.downstream_cx_http1_total.value++
    socket.on('end', () => this.#onHangUp())
    socket.once('close', () => {
      this.#stopHeadTimer()
      this.#finish(this.#turn, this.#turn?.state === 'tunnel' && socket.writableFinished)
    })
    socket.resume()
  }

  get #manager(): HttpManager {
    return this.#group.manager
  }

  /** The next response says that it is the last. */
  drain(): void {
    this.#isDraining = true
    this.#life.shortenIdle(GRACE_MS)
  }

  respond(response: GatewayResponse, close: boolean): void {
    const turn = this.#turn as Turn
    const { request } = turn
    if (response.status === 101) {
      if (request.tunnel && response.tunnel?.relay) this.#openTunnel(turn, response, request.tunnel)
      else this.reset()
      return
    }
    // A request that is still coming would have to be read to its end before the next one.
    if (close || this.#isDraining || !request.keepAlive || !request.isComplete || endsWithClose(response, request))
      this.#life.retire()
    const { enable_trailers } = this.#manager.config.http_protocol_options
    const sending = writeResponse(this.#socket, response, request, this.#life.retiring, enable_trailers)
    if (!sending) this.#written(turn)
    sending?.then(
      () => this.#written(turn),
      () => this.#turn === turn && this.reset(),
    )
  }

  reset(): void {
    const socket = this.#socket
    // To HTTP/1.0, only a TCP reset shows a body as cut.
    const needsTcpReset = this.#turn?.request.protocol === 'HTTP/1.0' && !this.#info.tls
    if (this.#turn) this.#turn.state = 'reset'
    // A turn later, so that what has been written leaves first.
    setImmediate(() => (needsTcpReset && !socket.destroyed ? socket.resetAndDestroy() : socket.destroy()))
  }

  sendContinue(): void {
    this.sendInterim(100, new HeaderList())
  }

  sendInterim(status: number, headers: HeaderList): void {
    if (this.#turn?.request.protocol === 'HTTP/1.1') writeBareHead(this.#socket, status, headers)
  }

  #advance(): void {
    if (!this.#turn && !this.#life.retiring) this.#serveNext()
    const turn = this.#turn
    if (!turn || turn.isSettled) return
    const { request, exchange } = turn
    const { fault } = this.#reader
    turn.isSettled = request.isComplete || fault !== undefined
    if (request.isComplete) this.#endBody(turn)
    else if (fault) exchange.reject(fault)
  }

  #serveNext(): void {
    const request = this.#reader.take()
    const { fault, isInHead } = this.#reader
    if (request) this.#begin(request).start()
    else if (fault) this.#begin(blankRequest()).reject(fault)
    else if (isInHead && !this.#headTimer && headTimeout(this.#manager)) {
      const expire = (): void => this.#begin(blankRequest()).reject(headTimeoutReply(this.#manager))
      this.#headTimer = setTimeout(expire, headTimeout(this.#manager))
    }
  }

  #begin(request: IncomingRequest): Exchange {
    const exchange = new Exchange(this.#manager, this.#info, request, this)
    this.#stopHeadTimer()
    this.#turn = { request, exchange, isSettled: !request.body, state: 'open' }
    this.#life.begin()
    return exchange
  }

  #endBody({ request, exchange }: Turn): void {
    const isPassed = request.trailers?.length && this.#manager.config.http_protocol_options.enable_trailers
    const trailers = isPassed ? HeaderList.fromWire(request.trailers as string[]) : undefined
    if (trailers && !exchange.acceptTrailers(trailers)) return
    request.body?.end(trailers)
    exchange.context.endRequest()
  }

  #openTunnel(turn: Turn, { headers, body, tunnel }: GatewayResponse, fromClient: ChunkQueue): void {
    const socket = this.#socket
    const { stats, config } = this.#manager
    turn.state = 'tunnel'
    stats.downstream_cx_upgrades_total.value++
    stats.downstream_cx_upgrades_active.value++
    socket.once('close', () => {
      stats.downstream_cx_upgrades_active.value--
      fromClient.fail(new Error('the client closed its connection'))
    })
    fromClient.watch({ settled: (error) => error && socket.destroy() })
    writeBareHead(socket, 101, headers)
    turn.exchange.countIncoming(fromClient)
    tunnel?.relay?.(fromClient)
    const sent = body instanceof BodyStream ? pump(body, socket) : Promise.resolve()
    sent.then(
      () => closeGently(socket, config.delayed_close_timeout),
      () => socket.destroy(),
    )
  }

  /** The turn ends when the kernel has the last byte, so a client that does not read cannot pile up responses. */
  #written(turn: Turn): void {
    const socket = this.#socket
    if (turn.state !== 'open') return
    turn.state = 'written'
    if (socket.writableLength === 0) this.#finish(turn, socket.writable)
    else socket.write(NOTHING, (error) => this.#finish(turn, !error))
  }

  /** As in Envoy, a client that stops sending has left, unless it is in a tunnel. */
  #onHangUp(): void {
    const turn = this.#turn
    if (turn?.state === 'tunnel') this.#reader.endTunnel()
    else if (turn?.state === 'open') this.#socket.destroy()
    else this.#life.retire()
  }

  #finish(turn: Turn | undefined, delivered: boolean): void {
    if (!turn || this.#turn !== turn || (turn.state === 'reset' && !this.#socket.destroyed)) return
    this.#turn = undefined
    if (!delivered) this.#life.retire()
    turn.exchange.finish(delivered)
    this.#life.end()
    this.#advance()
    this.#reader.readOn()
  }

  #close(): void {
    this.#stopHeadTimer()
    this.#reader.stop()
    if (!this.#socket.destroyed) closeGently(this.#socket, this.#manager.config.delayed_close_timeout)
  }

  #stopHeadTimer(): void {
    if (!this.#headTimer) return
    clearTimeout(this.#headTimer)
    this.#headTimer = undefined
  }
}
