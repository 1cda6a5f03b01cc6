import { type ClientHttp2Session, type ClientHttp2Stream, connect, constants } from 'node:http2'
import type { Socket } from 'node:net'
import { asError, BodyStream, discard } from '../../../http/body.ts'
import type { ChunkQueue } from '../../../http/chunk-queue.ts'
import type { HeaderList } from '../../../http/headers.ts'
import { faultInResponse, faultInTrailers } from '../../../http/validator/response-validator.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { TransportSetup, UpstreamRequest } from '../../../upstream/transport.ts'
import {
  bodyFrom,
  resetStream,
  sendBody,
  sessionOptions,
  toHttp2Headers,
  watchForEnd,
  withoutPseudoHeaders,
} from '../http2.ts'
import { declaredLength, ignoreError } from '../streams.ts'
import { type Call, Connection, type ConnectionOwner } from './connection.ts'

/** Stream ids run out at 2^31, two a request. */
const MOST_STREAMS = 2 ** 29

export class Http2Connection extends Connection {
  readonly #session: ClientHttp2Session
  #capacity: number
  #spokeNonsense = false

  constructor(socket: Socket, setup: TransportSetup, owner: ConnectionOwner) {
    super(socket, setup, owner)
    const { common, http2 } = setup.options
    const options = sessionOptions(http2, common.max_headers_count, common.max_response_headers_kb * 1024)
    this.#capacity = http2.max_concurrent_streams
    // The name is a placeholder: the socket is made, and each request names its own authority.
    this.#session = connect('http://upstream', { ...options, createConnection: () => socket })
    this.#session.once(
      'connect',
      () => this.#session.destroyed || this.#session.setLocalWindowSize(http2.initial_connection_window_size),
    )
    this.#session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
      this.#capacity = Math.min(http2.max_concurrent_streams, maxConcurrentStreams)
      owner.roomChanged(this)
    })
    this.#session.on('error', ({ code }: NodeJS.ErrnoException) => {
      this.#spokeNonsense = code === 'ERR_HTTP2_ERROR'
      if (this.#spokeNonsense) setup.stats.upstream_cx_protocol_error.value++
    })
    this.#session.on('goaway', () => this.life.retire()).on('close', () => socket.destroy())
  }

  get hasRoom(): boolean {
    return this.life.active < this.#capacity && !this.life.retiring && !this.#session.closed && !this.#session.destroyed
  }

  start(call: Call): void {
    const { request } = call
    this.life.begin()
    if (this.life.served >= MOST_STREAMS) this.life.retire()
    if (request.context) {
      request.context.upstreamProtocol = 'HTTP/2'
      request.context.upstreamLocal = this.local
    }
    try {
      this.#follow(this.#open(request), call)
    } catch (error) {
      call.reject(asError(error))
      this.#streamEnded()
    }
  }

  protected close(): void {
    this.#session.destroy()
  }

  #open({ method, scheme, authority, target, headers, body }: UpstreamRequest): ClientHttp2Stream {
    const pseudo = { ':method': method, ':scheme': scheme, ':authority': authority, ':path': target }
    const isStream = body instanceof BodyStream
    if (!isStream && (body || headers.has('content-length'))) headers.set('content-length', String(body?.length ?? 0))
    const stream = this.#session.request(toHttp2Headers(headers, pseudo), {
      endStream: !body,
      waitForTrailers: isStream,
    })
    if (body && !isStream) stream.end(body)
    return stream
  }

  #follow(stream: ClientHttp2Stream, { request, resolve, reject }: Call): void {
    const isWhole = watchForEnd(stream)
    const wasReused = this.life.served > 1
    let body: ChunkQueue | undefined
    let answered = false
    let ownReason: Error | undefined
    const abandon = (reason: unknown): void => {
      ownReason ??= asError(reason)
      resetStream(stream)
    }
    const whyBroken = (): Error => {
      ownReason ??= this.#failureOf(stream, wasReused && !answered)
      return ownReason
    }
    const checkTrailers = (trailers: HeaderList): Error | undefined => {
      const fault = faultInTrailers(trailers, this.setup.options)
      if (fault) abandon(UpstreamFailure.badReply(fault))
      return fault ? ownReason : undefined
    }
    stream.on('error', ignoreError).on('continue', () => request.context?.sendContinue?.())
    stream.on('headers', (head, _flags, raw: string[] = []) => {
      const status = Number(head[':status'])
      if (status > 101) request.context?.interimSink?.sendInterim(status, withoutPseudoHeaders(raw))
    })
    stream.on('response', (head, flags, raw: string[] = []) => {
      const headers = withoutPseudoHeaders(raw)
      const status = Number(head[':status'])
      const fault = faultInResponse(status, headers, this.setup.options)
      if (fault) return abandon(UpstreamFailure.badReply(fault))
      answered = true
      // A stream whose response is over has no use for the rest of its request.
      const finish = (): void => void (stream.writableEnded || resetStream(stream))
      if (flags & constants.NGHTTP2_FLAG_END_STREAM) stream.resume()
      else body = bodyFrom(stream, { isWhole, whenBroken: whyBroken, release: abandon, checkTrailers })
      stream.on('end', finish)
      resolve({ status, headers, body: body ?? null })
    })
    stream.on('close', () => {
      if (!answered) reject(whyBroken())
      discard(request.body)
      this.#streamEnded()
    })
    if (request.body instanceof BodyStream) {
      // Once the upstream has closed the stream, a failure to send says nothing about its response.
      sendBody(request.body, stream, declaredLength(request.headers)).catch((error) => stream.closed || abandon(error))
    }
    request.cancellation.onCancel(abandon)
  }

  #failureOf({ rstCode }: ClientHttp2Stream, mayBeStale: boolean): UpstreamFailure {
    const refused = rstCode === constants.NGHTTP2_REFUSED_STREAM
    if (this.#spokeNonsense || rstCode === constants.NGHTTP2_PROTOCOL_ERROR)
      return new UpstreamFailure('protocol error')
    const lost = this.#session.destroyed || this.socket.destroyed
    const failure = new UpstreamFailure(
      refused ? 'remote refused stream reset' : lost ? 'connection termination' : 'remote reset',
    )
    failure.staleConnection = mayBeStale && (refused ? this.life.retiring : lost)
    this.setup.stats[lost ? 'upstream_cx_destroy_with_active_rq' : 'upstream_rq_rx_reset'].value++
    return failure
  }

  #streamEnded(): void {
    this.life.end()
    this.owner.streamEnded(this)
  }
}
