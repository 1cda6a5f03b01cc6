// Writes a request in HTTP/1.1. The framing always comes from the body itself, never from a header alone.
import type { Socket } from 'node:net'
import { BodyStream } from '../../../http/body.ts'
import { HEADER_NAME } from '../../../http/headers.ts'
import { VALID_AUTHORITY, VALID_TARGET } from '../../../http/target.ts'
import type { UpstreamRequest } from '../../../upstream/transport.ts'
import { headerLines, writeChunked } from '../http1-writing.ts'
import { declaredLength, pump } from '../streams.ts'

const EXPECTS_BODY = new Set(['POST', 'PUT', 'PATCH'])

/** Filters set these three directly, so this is the last place to stop one that would break the request line. */
export function checkRequestLine({ method, target, authority }: UpstreamRequest): void {
  if (!HEADER_NAME.test(method) || !VALID_TARGET.test(target) || !VALID_AUTHORITY.test(authority)) {
    throw new Error('a filter left the request with a method, target or host that is not valid')
  }
}

/** Gives a promise only when the body is a stream, which then still has to be sent. */
export function writeRequest(
  socket: Socket,
  request: UpstreamRequest,
  withTrailers: boolean,
): Promise<void> | undefined {
  const { method, target, authority, headers, body, upgrade } = request
  if (headers.has('transfer-encoding')) headers.delete('transfer-encoding')
  let head = `${method} ${target} HTTP/1.1\r\nhost: ${authority}\r\n${headerLines(headers, 'content-length')}`
  if (upgrade) head += `connection: upgrade\r\nupgrade: ${upgrade}\r\n`
  if (body instanceof BodyStream) {
    const length = declaredLength(headers)
    socket.write(
      `${head}${length === undefined ? 'transfer-encoding: chunked' : `content-length: ${length}`}\r\n\r\n`,
      'latin1',
    )
    return length === undefined ? writeChunked(socket, body, withTrailers) : pump(body, socket, length)
  }
  if (body || EXPECTS_BODY.has(method) || headers.has('content-length'))
    head += `content-length: ${body?.length ?? 0}\r\n`
  if (body) socket.cork()
  socket.write(`${head}\r\n`, 'latin1')
  if (body) {
    socket.write(body)
    socket.uncork()
  }
  return undefined
}
