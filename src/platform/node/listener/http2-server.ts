import { constants, type IncomingHttpHeaders, performServerHandshake, type ServerHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { asError, BodyStream } from '../../../http/body.ts'
import type { ConnectionInfo, RawRequest } from '../../../http/context.ts'
import { Exchange } from '../../../http/exchange.ts'
import type { HeaderList } from '../../../http/headers.ts'
import type { HttpManager } from '../../../http/manager.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import type { ConnectionLife } from '../connection-life.ts'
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
import { clientLife } from './client-life.ts'
import type { ClientGroup } from './clients.ts'
import { closeWhenHeadStalls } from './stalled-head.ts'

const CUT_SHORT = new Error('the client reset its stream')

export function serveHttp2(socket: Socket, info: ConnectionInfo, group: ClientGroup<HttpManager>): { drain(): void } {
  const { config, stats } = group.manager
  const options = config.http2_protocol_options
  const limits = sessionOptions(
    options,
    config.common_http_protocol_options.max_headers_count,
    config.max_request_headers_kb * 1024,
  )
  const session = performServerHandshake(socket, limits)
  // HTTP/2 has no use for half a connection, and the session does not notice one.
  socket.once('end', () => socket.destroy())
  stats.downstream_cx_http2_total.value++
  session.setLocalWindowSize(options.initial_connection_window_size)
  session.on('error', ({ code }: NodeJS.ErrnoException) => {
    if (code?.startsWith('ERR_HTTP2')) stats.downstream_cx_protocol_error.value++
  })
  const closeSoon = (): void => void setTimeout(() => socket.destroy(), config.delayed_close_timeout).unref()
  session.once('close', closeSoon)
  // A turn later, so that the stream which reached a limit is answered before its GOAWAY.
  const life: ConnectionLife = clientLife(socket, group.manager, {
    close: closeSoon,
    onRetire: () => setImmediate(() => session.close()),
  })
  closeWhenHeadStalls(session, socket, life, group.manager)

  session.on('stream', (stream: ServerHttp2Stream, head: IncomingHttpHeaders, flags: number, raw: string[] = []) => {
    stream.on('error', ignoreError)
    const request = rawRequest(stream, head, flags, raw, (trailers) => exchange.acceptTrailers(trailers))
    let sent = false
    const exchange: Exchange = new Exchange(group.manager, info, request, {
      resetsMalformed: true,
      respond: (response) =>
        respond(stream, response, () => {
          sent = true
          // RFC 9113 §8.1: this tells a client that is still sending that it may stop.
          if (request.body && !stream.readableEnded) setImmediate(() => stream.destroyed || stream.close())
          stream.resume()
        }),
      reset: () => resetStream(stream),
      sendContinue: () => stream.closed || stream.additionalHeaders({ ':status': 100 }),
      sendInterim: (status, headers) =>
        stream.closed || stream.destroyed || stream.additionalHeaders(toHttp2Headers(headers, { ':status': status })),
    })
    life.begin()
    if (request.body) stream.on('end', () => stream.rstCode || exchange.context.endRequest())
    stream.on('close', () => {
      exchange.finish(sent && !stream.rstCode, socket.destroyed || session.destroyed ? 'DC' : 'DR')
      life.end()
    })
    exchange.start()
  })
  return { drain: () => life.retire() }
}

function rawRequest(
  stream: ServerHttp2Stream,
  head: IncomingHttpHeaders,
  flags: number,
  raw: string[],
  accepts: (trailers: HeaderList) => boolean,
): RawRequest {
  const headers = withoutPseudoHeaders(raw)
  const authority = head[':authority']
  // RFC 9113 §8.3.1 has the pseudo-header win, and §8.2.3 has cookies joined for HTTP/1.
  if (authority) headers.set('host', authority)
  const cookies = headers.getAll('cookie')
  if (cookies.length > 1) headers.set('cookie', cookies.join('; '))
  const hasBody = !(flags & constants.NGHTTP2_FLAG_END_STREAM)
  return {
    protocol: 'HTTP/2',
    method: head[':method'] ?? '',
    target: head[':path'] ?? authority ?? '',
    headers,
    body: hasBody
      ? bodyFrom(stream, {
          isWhole: watchForEnd(stream),
          whenBroken: () => CUT_SHORT,
          release: () => stream.resume(),
          checkTrailers: (trailers) => (accepts(trailers) ? undefined : CUT_SHORT),
        })
      : null,
  }
}

function respond(stream: ServerHttp2Stream, { status, headers, body }: GatewayResponse, onSent: () => void): void {
  if (stream.destroyed || stream.closed) return
  const isStream = body instanceof BodyStream
  stream.respond(toHttp2Headers(headers, { ':status': status }), { endStream: !body, waitForTrailers: isStream })
  if (!body) {
    onSent()
    return
  }
  if (!isStream) return void stream.end(body, onSent)
  stream.once('wantTrailers', () => setImmediate(onSent))
  sendBody(body, stream, declaredLength(headers)).catch((error) => {
    // If the client has gone, the stream's own close says so.
    if (stream.closed || stream.destroyed) return
    body.abort(asError(error))
    resetStream(stream)
  })
}
