// One direction of a proxied connection.
import type { Socket } from 'node:net'
import { noteStreamed } from '../heap.ts'
import { closeGently } from '../streams.ts'

const LINGER_MS = 2000

export interface Flow {
  count(bytes: number): void
  paused(): void
  resumed(): void
}

/** Where the socket allows it, the peer sees a reset. Over TLS it sees an end without `close_notify`. */
export function reset(socket: Socket): void {
  if ('encrypted' in socket || socket.destroyed || socket.writableEnded) socket.destroy()
  else socket.resetAndDestroy()
}

/** Passes on `from`'s bytes and its end, and stops reading while more than `limit` waits for `to`. */
export function relay(from: Socket, to: Socket, limit: number, flow: Flow): void {
  let isPaused = false
  const resume = (): void => {
    if (!isPaused) return
    isPaused = false
    flow.resumed()
    from.resume()
  }
  from.on('data', (chunk: Buffer) => {
    if (to.destroyed) return
    flow.count(chunk.length)
    noteStreamed(chunk.length)
    if (to.write(chunk) || to.writableLength < limit || isPaused) return
    isPaused = true
    flow.paused()
    from.pause()
  })
  to.on('drain', resume).on('close', resume)
  if (from.readableEnded) to.end()
  else from.on('end', () => to.end())
  from.resume()
}

/** `from` has closed. What was read from it still goes to `to`, which then ends as `from` did. */
export function flushAndClose(from: Socket, to: Socket): void {
  if (to.destroyed) return
  if (from.readableEnded) {
    if (!to.readableEnded) closeGently(to, LINGER_MS)
  } else if (to.writableLength === 0) reset(to)
  else to.write(Buffer.alloc(0), () => reset(to))
}
