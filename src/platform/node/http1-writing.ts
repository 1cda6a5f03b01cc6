// What the two directions of HTTP/1 share.
import type { Socket } from 'node:net'
import type { BodyStream } from '../../http/body.ts'
import type { HeaderList } from '../../http/headers.ts'
import { pump } from './streams.ts'

/** More than one full chunk, so that a body's end can leave with it. */
const MAX_UNSENT_BYTES = 128 * 1024

/** HTTP/1 headers or trailers, without the empty line that ends them. */
export function headerLines({ flat }: HeaderList, skipped?: string): string {
  let lines = ''
  for (let i = 0; i < flat.length; i += 2) if (flat[i] !== skipped) lines += `${flat[i]}: ${flat[i + 1]}\r\n`
  return lines
}

export async function writeChunked(socket: Socket, body: BodyStream, withTrailers: boolean): Promise<void> {
  await pump(body, socket, undefined, (chunk) => {
    socket.cork()
    socket.write(`${chunk.length.toString(16)}\r\n`, 'latin1')
    socket.write(chunk)
    socket.write('\r\n', 'latin1')
    socket.uncork()
    return socket.writableLength < MAX_UNSENT_BYTES
  })
  socket.write(`0\r\n${withTrailers && body.trailers ? headerLines(body.trailers) : ''}\r\n`, 'latin1')
}
