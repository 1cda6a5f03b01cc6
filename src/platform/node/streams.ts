// Bodies to and from Node's streams.
import type { Socket } from 'node:net'
import type { Readable, Writable } from 'node:stream'
import type { BodyStream } from '../../http/body.ts'
import { ChunkQueue } from '../../http/chunk-queue.ts'
import type { HeaderList } from '../../http/headers.ts'

export const ignoreError = (): void => {}

/** Queues what `source` gives, and pauses it while the reader lags. The caller ends or fails the queue. */
export function queueFrom(source: Readable, release: (reason: Error) => void): ChunkQueue {
  const queue = new ChunkQueue({ resume: () => source.resume(), release })
  source.on('data', (chunk: Uint8Array) => queue.push(chunk) || source.pause())
  source.resume()
  return queue
}

/** All that comes in on a socket. Giving it up closes the socket. */
export function bytesFrom(socket: Socket, whenBroken: () => Error): ChunkQueue {
  const queue = queueFrom(socket, () => socket.destroy())
  socket.on('end', () => queue.end()).on('close', () => queue.fail(whenBroken()))
  return queue
}

export function declaredLength(headers: HeaderList): number | undefined {
  const length = headers.get('content-length')
  return length === undefined ? undefined : Number(length)
}

function drained(sink: Writable): Promise<void> {
  if (sink.destroyed) return Promise.reject(new Error('the connection has closed'))
  return new Promise((resolve) => {
    const done = (): void => {
      sink.off('drain', done).off('close', done)
      resolve()
    }
    sink.on('drain', done).on('close', done)
  })
}

/** Writes a body at the sink's pace, and leaves the sink open. Rejects if the body breaks, or is not `length` long. */
export async function pump(
  body: BodyStream,
  sink: Writable,
  length?: number,
  write = (chunk: Uint8Array): boolean => sink.write(chunk),
): Promise<void> {
  let sent = 0
  for (let chunk = await body.read(); chunk; chunk = await body.read()) {
    if (chunk.length === 0) continue
    sent += chunk.length
    // The last byte would tell the receiver that the body is whole, so it waits until that is known.
    if (length !== undefined && sent >= length && (sent > length || (await hasMore(body)))) {
      throw new Error('the body is longer than its Content-Length')
    }
    if (!write(chunk)) await drained(sink)
  }
  if (length !== undefined && sent !== length) throw new Error('the body is shorter than its Content-Length')
}

async function hasMore(body: BodyStream): Promise<boolean> {
  for (let chunk = await body.read(); chunk; chunk = await body.read()) if (chunk.length > 0) return true
  return false
}

/** Closing a socket with unread bytes resets it, and the peer may lose what it was last sent. So this waits a while. */
export function closeGently(socket: Socket, lingerMs: number): void {
  socket.end(() => {
    const timer = setTimeout(() => socket.destroy(), lingerMs).unref()
    socket.once('close', () => clearTimeout(timer))
  })
  socket.resume()
}
