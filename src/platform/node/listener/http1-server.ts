import { createServer, IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { ConnectionInfo } from '../../../http/context.ts'
import type { HttpManager } from '../../../http/manager.ts'
import { headersTooLarge, malformed, type Rejection } from '../../../http/validator/request-validator.ts'
import { allowChunkedLength, type ParseError } from '../llhttp.ts'
import { headTimeout } from './client-life.ts'
import { Http1Client } from './http1-client.ts'

/** node:http would hand over the socket for any Upgrade. One that is ignored, such as h2c, must stay a plain request. */
function requestClassFor({ validator }: HttpManager): typeof IncomingMessage {
  class Request extends IncomingMessage {
    declare parsedAsUpgrade: boolean

    get upgrade(): boolean {
      if (!this.parsedAsUpgrade) return false
      const { upgrade, 'content-length': length, 'transfer-encoding': coding } = this.headers
      return (
        this.method === 'CONNECT' || (!coding && !Number(length) && validator.upgradeAskedFor(upgrade) !== undefined)
      )
    }

    set upgrade(parsed: boolean) {
      this.parsedAsUpgrade = parsed
    }
  }
  return Request
}

/** A connection manager's HTTP/1 side: a node:http server that is handed its connections. */
export class Http1Server {
  readonly #manager: HttpManager
  readonly #server: Server
  readonly #clients = new WeakMap<object, Http1Client>()
  readonly #maxHeaderBytes: number

  constructor(manager: HttpManager) {
    const headersTimeout = headTimeout(manager)
    this.#manager = manager
    // The validator holds requests to the exact limit. This one stops the parser from storing much more.
    this.#maxHeaderBytes = manager.config.max_request_headers_kb * 1024 + 1024
    const server = createServer({
      IncomingMessage: requestClassFor(manager),
      maxHeaderSize: this.#maxHeaderBytes,
      insecureHTTPParser: false,
      requireHostHeader: false,
      headersTimeout,
      requestTimeout: 0,
      keepAliveTimeout: 0,
      connectionsCheckingInterval: Math.ceil(Math.min(1000, headersTimeout / 4 || 1000)),
    })
    // Otherwise headers past a count are dropped without a word.
    server.maxHeadersCount = 0
    const onRequest = (incoming: IncomingMessage, out: ServerResponse): void =>
      this.#clients.get(incoming.socket)?.onRequest(incoming, out)
    const onUpgrade = (incoming: IncomingMessage, socket: object, early: Buffer): void =>
      this.#clients.get(socket)?.onUpgrade(incoming, early)
    server.on('request', onRequest).on('checkContinue', onRequest).on('checkExpectation', onRequest)
    server.on('upgrade', onUpgrade).on('connect', onUpgrade)
    server.on('clientError', (error, socket) => {
      const rejection = this.#rejectionFor(error as ParseError)
      if (rejection && socket.writable) this.#clients.get(socket)?.onBadMessage(rejection)
      else if (!rejection) socket.destroy()
    })
    // This starts the server's search for stalled requests.
    server.emit('listening')
    this.#server = server
  }

  accept(socket: Socket, info: ConnectionInfo): void {
    this.#manager.stats.downstream_cx_http1_total.value++
    this.#clients.set(socket, new Http1Client(socket, info, this.#manager))
    this.#server.emit('connection', socket)
    if (this.#manager.validator.rules.allowChunkedLength) allowChunkedLength(this.#server, socket, this.#maxHeaderBytes)
    socket.resume()
  }

  close(): void {
    this.#server.close()
  }

  /** Undefined when the client has simply gone. */
  #rejectionFor({ code = '', reason }: ParseError): Rejection | undefined {
    if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return this.#timeout()
    if (!code.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') return undefined
    if (code === 'HPE_HEADER_OVERFLOW')
      return headersTooLarge('http1.headers_too_large', 'its headers are larger than max_request_headers_kb')
    return malformed('http1.codec_error', `it is not valid HTTP/1.1 (${reason ?? code})`)
  }

  #timeout(): Rejection {
    const { config, stats } = this.#manager
    const limit = headTimeout(this.#manager)
    if (limit === config.request_headers_timeout) {
      stats.downstream_rq_header_timeout.value++
      return { status: 408, details: 'request_header_timeout', body: 'request header timeout' }
    }
    if (limit === config.request_timeout) {
      stats.downstream_rq_timeout.value++
      return { status: 408, details: 'request_overall_timeout', body: 'request timeout' }
    }
    stats.downstream_rq_idle_timeout.value++
    return { status: 408, details: 'stream_idle_timeout', body: 'stream timeout', flag: 'SI' }
  }
}
