import { IncomingMessage, ServerResponse, STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import { BodyStream } from '../../../http/body.ts'
import type { ChunkQueue } from '../../../http/chunk-queue.ts'
import type { ConnectionInfo, RawRequest } from '../../../http/context.ts'
import { type Downstream, Exchange } from '../../../http/exchange.ts'
import { HeaderList } from '../../../http/headers.ts'
import type { HttpManager } from '../../../http/manager.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import type { Rejection } from '../../../http/validator/request-validator.ts'
import type { ConnectionLife } from '../connection-life.ts'
import { headerLines } from '../header-lines.ts'
import { bytesFrom, closeGently, pump, queueFrom } from '../streams.ts'
import { clientLife, headTimeout } from './client-life.ts'
import { writeResponse } from './http1-response.ts'

/** node:http parses ahead, so requests wait their turn here. A client that sends more is cut off. */
const MAX_PIPELINED = 128

const CUT_SHORT = new Error('the client closed its connection')

/** One client's HTTP/1 connection. Its requests are served one at a time, in order, as in Envoy. */
export class Http1Client {
  readonly #socket: Socket
  readonly #info: ConnectionInfo
  readonly #manager: HttpManager
  readonly #life: ConnectionLife
  readonly #waiting: (() => void)[] = []
  #current: { exchange: Exchange; incoming: IncomingMessage } | undefined
  /** The parser has failed or been left behind, so nothing more on the socket is a request. */
  #lastRequestSeen = false
  #bytesAtLastRequest = 0
  #headNoticedAt: number | undefined

  constructor(socket: Socket, info: ConnectionInfo, manager: HttpManager) {
    this.#socket = socket
    this.#info = info
    this.#manager = manager
    const close = (): void => closeGently(socket, manager.config.delayed_close_timeout)
    this.#life = clientLife(socket, manager, { close, isStirring: () => this.#isSendingHead() })
    // node:http calls this after a connection's last response, and would not wait for the client.
    socket.destroySoon = close
  }

  onRequest(incoming: IncomingMessage, out: ServerResponse): void {
    this.#inTurn(() => {
      const exchange = this.#begin(incoming, out, this.#rawRequest(incoming))
      const { body } = exchange.context.request
      if (body) this.#endWith(incoming, body as ChunkQueue, exchange)
      out.on('close', () => this.#finish(exchange, out.writableFinished))
      exchange.start()
    })
  }

  /** For an upgrade or a CONNECT, after which node:http has let go of the socket. */
  onUpgrade(incoming: IncomingMessage, early: Buffer): void {
    const socket = this.#socket
    this.#inTurn(() => {
      if (early.length > 0) socket.unshift(early)
      const fromClient = bytesFrom(socket, () => CUT_SHORT)
      const leaveEarly = (): void => void socket.destroy()
      socket.once('end', leaveEarly)
      const exchange = this.#beginOnBareSocket(incoming, (response) => {
        socket.off('end', leaveEarly)
        this.#openTunnel(exchange, response, fromClient)
      })
      exchange.start()
    })
    this.#lastRequestSeen = true
  }

  /** For bytes that are no request, or a head that took too long. */
  onBadMessage(rejection: Rejection): void {
    if (this.#lastRequestSeen) return
    if (this.#current && !this.#current.incoming.complete) this.#current.exchange.reject(rejection)
    else this.#inTurn(() => this.#beginOnBareSocket(blankRequest(this.#socket)).reject(rejection))
    this.#lastRequestSeen = true
  }

  /** A head that has begun is left to its own timeout, which node:http checks once a second. */
  #isSendingHead(): boolean {
    if (this.#socket.bytesRead === this.#bytesAtLastRequest) return false
    this.#headNoticedAt ??= performance.now()
    return performance.now() - this.#headNoticedAt < headTimeout(this.#manager) + 1000
  }

  #inTurn(serve: () => void): void {
    if (this.#lastRequestSeen || this.#waiting.length >= MAX_PIPELINED) this.#socket.destroy()
    else if (this.#current || this.#life.retiring) this.#waiting.push(serve)
    else serve()
  }

  #rawRequest(incoming: IncomingMessage): RawRequest {
    const headers = HeaderList.fromWire(incoming.rawHeaders)
    const hasBody = headers.has('transfer-encoding') || Number(headers.get('content-length')) > 0
    return {
      protocol: incoming.httpVersion === '1.1' ? 'HTTP/1.1' : 'HTTP/1.0',
      method: incoming.method ?? '',
      target: incoming.url ?? '',
      headers,
      // What is left of an unwanted body is read and dropped while the connection closes.
      body: hasBody ? queueFrom(incoming, () => incoming.resume()) : null,
    }
  }

  #endWith(incoming: IncomingMessage, body: ChunkQueue, exchange: Exchange): void {
    incoming.on('end', () => {
      const { rawTrailers } = incoming
      const passed = rawTrailers.length > 0 && this.#manager.config.http_protocol_options.enable_trailers
      const trailers = passed ? HeaderList.fromWire(rawTrailers) : undefined
      if (trailers && !exchange.acceptTrailers(trailers)) return
      body.end(trailers)
      exchange.context.endRequest()
    })
  }

  #begin(
    incoming: IncomingMessage,
    out: ServerResponse,
    raw: RawRequest,
    onTunnel?: (response: GatewayResponse) => void,
  ): Exchange {
    const reset = (): void => this.#reset(raw)
    const downstream: Downstream = {
      respond: (response, close) => {
        if (response.status === 101) return onTunnel && response.tunnel?.relay ? onTunnel(response) : reset()
        // A request that is still coming would have to be read to its end before the next one.
        if (close || !out.shouldKeepAlive || (raw.body && !incoming.complete)) this.#life.retire()
        if (this.#life.retiring) out.shouldKeepAlive = false
        writeResponse(out, response, this.#manager.config.http_protocol_options.enable_trailers, reset)
      },
      reset,
      sendContinue: () => raw.protocol === 'HTTP/1.1' && out.writeContinue(),
      sendInterim: (status, headers) =>
        raw.protocol === 'HTTP/1.1' &&
        this.#socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${headerLines(headers)}\r\n`, 'latin1'),
    }
    const exchange = new Exchange(this.#manager, this.#info, raw, downstream)
    this.#current = { exchange, incoming }
    this.#life.begin()
    return exchange
  }

  /** Where node:http gives no response object. The connection closes after this request. */
  #beginOnBareSocket(incoming: IncomingMessage, onTunnel?: (response: GatewayResponse) => void): Exchange {
    const socket = this.#socket
    const out = new ServerResponse(incoming)
    out.shouldKeepAlive = false
    out.assignSocket(socket)
    const exchange = this.#begin(incoming, out, this.#rawRequest(incoming), onTunnel)
    socket.on('drain', () => out.emit('drain')).once('close', () => this.#finish(exchange, socket.writableFinished))
    out.once('finish', () => this.#finish(exchange, true))
    return exchange
  }

  #openTunnel(exchange: Exchange, { headers, body, tunnel }: GatewayResponse, fromClient: BodyStream): void {
    const socket = this.#socket
    const { stats, config } = this.#manager
    stats.downstream_cx_upgrades_total.value++
    stats.downstream_cx_upgrades_active.value++
    socket.once('close', () => stats.downstream_cx_upgrades_active.value--)
    // The client's end of the stream must not cut off what is still on its way to it.
    socket.allowHalfOpen = true
    socket.write(`HTTP/1.1 101 Switching Protocols\r\n${headerLines(headers)}\r\n`, 'latin1')
    exchange.countIncoming(fromClient)
    tunnel?.relay?.(fromClient)
    const sent = body instanceof BodyStream ? pump(body, socket) : Promise.resolve()
    sent.then(
      () => closeGently(socket, config.delayed_close_timeout),
      () => socket.destroy(),
    )
  }

  #reset({ protocol }: RawRequest): void {
    const socket = this.#socket
    // A turn later, so that what has been written leaves first. To HTTP/1.0, only a TCP reset shows a body as cut.
    setImmediate(() =>
      protocol === 'HTTP/1.0' && !this.#info.tls && !socket.destroyed ? socket.resetAndDestroy() : socket.destroy(),
    )
  }

  #finish(exchange: Exchange, delivered: boolean): void {
    if (this.#current?.exchange !== exchange) return
    this.#current = undefined
    this.#bytesAtLastRequest = this.#socket.bytesRead
    this.#headNoticedAt = undefined
    exchange.finish(delivered)
    this.#life.end()
    if (!this.#life.retiring && this.#socket.writable) this.#waiting.shift()?.()
  }
}

function blankRequest(socket: Socket): IncomingMessage {
  return Object.assign(new IncomingMessage(socket), {
    httpVersion: '1.1',
    httpVersionMajor: 1,
    httpVersionMinor: 1,
    complete: true,
  })
}
