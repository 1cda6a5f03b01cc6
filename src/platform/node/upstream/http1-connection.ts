import type { Socket } from 'node:net'
import { asError, type BodyStream, discard } from '../../../http/body.ts'
import { ChunkQueue, type ChunkSource } from '../../../http/chunk-queue.ts'
import { HeaderList, removeHopByHop } from '../../../http/headers.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import { faultInResponse, faultInTrailers } from '../../../http/validator/response-validator.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { TransportSetup } from '../../../upstream/transport.ts'
import { noteStreamed } from '../heap.ts'
import { createResponseParser, EXPECT, type ParseError, type Parser } from '../llhttp.ts'
import { closeGently, pump } from '../streams.ts'
import { type Call, Connection, type ConnectionOwner } from './connection.ts'
import { writeRequest } from './request-writer.ts'

const TUNNEL_LINGER_MS = 1000

/** The state of the one request that is on the connection. */
interface Turn {
  call: Call
  requestSent: boolean
  heardAnything: boolean
  /** The final response's head, which waits until the parser has taken all that came with it. */
  response: GatewayResponse | undefined
  body: ChunkQueue | undefined
  delivered: boolean
  complete: boolean
  /** The connection now carries another protocol. */
  tunnelled: boolean
}

/** One request at a time, never pipelined. The parser's handlers only note things; `#settle` acts on them. */
export class Http1Connection extends Connection {
  readonly #parser: Parser
  readonly #source: ChunkSource
  #turn: Turn | undefined
  #keepAlive = true
  #violation: string | undefined

  constructor(socket: Socket, setup: TransportSetup, owner: ConnectionOwner) {
    super(socket, setup, owner)
    const { common, http1 } = setup.options
    this.#source = { resume: () => socket.resume(), release: (reason) => this.#fail(reason) }
    this.#parser = createResponseParser(
      {
        begin: () => this.#onBegin(),
        head: (status, headers, keepAlive) => this.#onHead(status, HeaderList.fromWire(headers), keepAlive),
        chunk: (bytes) => this.#onChunk(bytes),
        end: (trailers) => this.#onEnd(trailers),
      },
      common.max_response_headers_kb * 1024,
      http1.allow_chunked_length,
    )
    socket.on('data', (bytes: Buffer) => this.#onData(bytes))
    socket.on('end', () => this.#onHangUp())
    socket.on('close', () => {
      this.#lose()
      this.#parser.close()
    })
  }

  get hasRoom(): boolean {
    return !this.#turn && !this.life.retiring
  }

  start(call: Call): void {
    const { request } = call
    const turn: Turn = {
      call,
      requestSent: false,
      heardAnything: false,
      response: undefined,
      body: undefined,
      delivered: false,
      complete: false,
      tunnelled: false,
    }
    this.#turn = turn
    this.life.begin()
    if (request.context) {
      request.context.upstreamProtocol = 'HTTP/1.1'
      request.context.upstreamLocal = this.local
    }
    const failIfCurrent = (error: unknown): void => {
      if (this.#turn === turn) this.#fail(asError(error))
    }
    const sending = writeRequest(this.socket, request, this.setup.options.http1.enable_trailers)
    turn.requestSent = !sending
    sending?.then(() => {
      turn.requestSent = true
    }, failIfCurrent)
    request.cancellation.onCancel(failIfCurrent)
  }

  protected close(): void {
    this.socket.destroy()
  }

  /** `bytes` are only lent. The parser copies what it hands on, and so must a tunnel. */
  #onData(bytes: Buffer): void {
    const turn = this.#turn
    if (!turn) {
      this.life.retire(this.setup.stats.upstream_cx_protocol_error)
      return
    }
    if (turn.tunnelled) {
      this.#onChunk(Buffer.from(bytes))
      return
    }
    turn.heardAnything = true
    const taken = this.#parser.execute(bytes)
    if (typeof taken !== 'number') this.#onParseError(taken)
    else if (turn.tunnelled) this.#onChunk(Buffer.from(bytes.subarray(taken)))
    this.#settle(turn)
  }

  #onParseError(error: ParseError): void {
    // Junk after a whole response spoils the connection, not the response.
    if (this.#turn?.complete) this.#keepAlive = false
    else this.#violation ??= error.reason ?? error.code
  }

  #onBegin(): void {
    if (this.#turn?.complete) this.#keepAlive = false
  }

  #onHead(status: number, headers: HeaderList, keepAlive: boolean): number {
    const turn = this.#turn
    if (!turn || turn.complete || this.#violation) return EXPECT.anotherProtocol
    const { request } = turn.call
    const isUnaskedUpgrade = status === 101 && !(request.upgrade && headers.has('upgrade'))
    this.#violation = isUnaskedUpgrade
      ? 'an upgrade that was not asked for'
      : faultInResponse(status, headers, this.setup.options)
    if (this.#violation) return EXPECT.anotherProtocol
    if (status < 200 && status !== 101) {
      if (status === 100) request.context?.sendContinue?.()
      else request.context?.interimSink?.sendInterim(status, headers)
      return EXPECT.noBody
    }
    this.#keepAlive = keepAlive
    turn.body = new ChunkQueue(this.#source)
    turn.response = { status, headers, body: turn.body }
    if (status === 101) {
      turn.tunnelled = true
      turn.response.tunnel = { relay: (fromClient) => this.#relay(fromClient) }
      return EXPECT.anotherProtocol
    }
    removeHopByHop(headers)
    return request.method === 'HEAD' ? EXPECT.noBody : EXPECT.body
  }

  #onChunk(bytes: Uint8Array): void {
    noteStreamed(bytes.length)
    if (this.#turn?.body?.push(bytes) === false) this.socket.pause()
  }

  #onEnd(trailers: string[] | undefined): void {
    const turn = this.#turn
    if (!turn?.body || turn.tunnelled || turn.complete) return
    const passed =
      trailers?.length && this.setup.options.http1.enable_trailers ? HeaderList.fromWire(trailers) : undefined
    this.#violation ??= passed && faultInTrailers(passed, this.setup.options)
    if (this.#violation) return
    turn.complete = true
    turn.body.end(passed)
  }

  #settle(turn: Turn): void {
    if (this.#violation) {
      this.setup.stats.upstream_cx_protocol_error.value++
      this.#fail(UpstreamFailure.badReply(this.#violation))
      return
    }
    if (turn.response && turn.body && !turn.delivered) {
      turn.delivered = true
      turn.response.body = turn.body.simplest()
      turn.call.resolve(turn.response)
    }
    if (!turn.complete) return
    // An upstream that answers early is still owed the rest of the request, so the connection is of no more use.
    if (!this.#keepAlive || !turn.requestSent) this.life.retire()
    else if (this.socket.isPaused()) this.socket.resume()
    this.#endTurn(turn)
  }

  #onHangUp(): void {
    const turn = this.#turn
    this.#keepAlive = false
    if (turn?.tunnelled) {
      turn.complete = true
      turn.body?.end()
    } else if (turn?.delivered) {
      // This ends a body that has no length. Any other is cut short.
      this.#parser.finish()
    }
    if (turn?.heardAnything && !turn.complete) this.#violation = 'it was cut short'
    if (turn?.heardAnything) this.#settle(turn)
    else this.#lose()
  }

  #lose(): void {
    const turn = this.#turn
    if (!turn) {
      this.life.retire()
      return
    }
    const failure = new UpstreamFailure('connection termination')
    failure.staleConnection = this.life.served > 1 && !turn.heardAnything
    this.setup.stats.upstream_cx_destroy_with_active_rq.value++
    if (failure.staleConnection) this.owner.foundStale()
    this.#fail(failure)
  }

  #fail(error: Error): void {
    const turn = this.#turn
    if (!turn) return
    this.life.retire()
    this.#endTurn(turn)
    if (turn.delivered) turn.body?.fail(error)
    else turn.call.reject(error)
  }

  #endTurn(turn: Turn): void {
    this.#turn = undefined
    if (!turn.requestSent) discard(turn.call.request.body)
    this.life.end()
    this.owner.streamEnded(this)
  }

  #relay(fromClient: BodyStream): void {
    pump(fromClient, this.socket).then(
      () => closeGently(this.socket, TUNNEL_LINGER_MS),
      (error) => this.#fail(asError(error)),
    )
  }
}
