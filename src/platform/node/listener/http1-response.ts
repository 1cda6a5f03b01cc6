// Writes a response in HTTP/1.1. The exchange has already made its length agree with a body that is all here.
import { STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import { asError, BodyStream } from '../../../http/body.ts'
import type { RawRequest } from '../../../http/context.ts'
import type { HeaderList } from '../../../http/headers.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import { DIRECT_BYTES, writeDirectly } from '../direct-write.ts'
import { headerLines, writeChunked } from '../http1-writing.ts'
import { declaredLength, pump } from '../streams.ts'

const statusLines: string[] = []
function statusLine(status: number): string {
  statusLines[status] ??= `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Unknown'}\r\n`
  return statusLines[status]
}

const today = { second: 0, line: '' }
function dateLine(): string {
  const second = Math.floor(Date.now() / 1000)
  if (second !== today.second) Object.assign(today, { second, line: `date: ${new Date().toUTCString()}\r\n` })
  return today.line
}

/** HTTP/1.0 has no other way to end a body without a length. */
export const endsWithClose = ({ headers, body }: GatewayResponse, { protocol }: RawRequest): boolean =>
  protocol === 'HTTP/1.0' && body !== null && !headers.has('content-length')

export function writeBareHead(socket: Socket, status: number, headers: HeaderList): void {
  socket.write(`${statusLine(status)}${headerLines(headers)}\r\n`, 'latin1')
}

function writeWhole(socket: Socket, head: string, body: Uint8Array, tail: string): void {
  if (head.length + body.length <= DIRECT_BYTES && !tail) {
    writeDirectly(socket, head, body)
    return
  }
  socket.cork()
  socket.write(head, 'latin1')
  socket.write(body)
  if (tail) socket.write(tail, 'latin1')
  socket.uncork()
}

/** Gives a promise only when the body is a stream, which then still has to be sent. */
export function writeResponse(
  socket: Socket,
  { status, headers, body }: GatewayResponse,
  { protocol }: RawRequest,
  closes: boolean,
  withTrailers: boolean,
): Promise<void> | undefined {
  const length = body ? declaredLength(headers) : undefined
  if (length !== undefined && !(Number.isSafeInteger(length) && length >= 0))
    throw new Error('its Content-Length is not valid')
  const isChunked = body !== null && length === undefined && protocol === 'HTTP/1.1'
  let head = statusLine(status) + headerLines(headers)
  if (!headers.has('date')) head += dateLine()
  if (closes) head += 'connection: close\r\n'
  else if (protocol === 'HTTP/1.0') head += 'connection: keep-alive\r\n'
  head += isChunked ? 'transfer-encoding: chunked\r\n\r\n' : '\r\n'

  if (body instanceof BodyStream) {
    // What the body has ready by the next tick leaves with the head, in one system call.
    socket.cork()
    process.nextTick(() => socket.uncork())
    socket.write(head, 'latin1')
    return (isChunked ? writeChunked(socket, body, withTrailers) : pump(body, socket, length)).catch((error) => {
      // A client that has gone is not the body's fault, and the socket's own close says so.
      if (!socket.destroyed) body.abort(asError(error))
      throw error
    })
  }
  if (!body?.length) socket.write(isChunked ? `${head}0\r\n\r\n` : head, 'latin1')
  else if (isChunked) writeWhole(socket, `${head}${body.length.toString(16)}\r\n`, body, '\r\n0\r\n\r\n')
  else writeWhole(socket, head, body, '')
  return undefined
}
