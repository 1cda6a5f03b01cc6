// One direction of a proxied connection.
import type { Socket } from 'node:net'
import { noteStreamed } from '../heap.ts'
import { giveBack, reuseReads } from './read-buffers.ts'

const LINGER_MS = 5000
const LONGEST_LINGER_MS = 60_000
/** One read this large marks a connection that moves much. */
const BULK_BYTES = 32 * 1024
/** Tiny chunks take far more memory than their bytes. */
const MAX_QUEUED_CHUNKS = 4096
const NOTHING = Buffer.alloc(0)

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

/** Node 20 can report a reset that follows data as a plain end. An empty write brings out which it was. */
function unlessReset(socket: Socket, onEnd: () => void): void {
  if (!socket.writable || socket.writableLength > 0 || 'encrypted' in socket) onEnd()
  else socket.write(NOTHING, (error?: NodeJS.ErrnoException | null) => error?.code === 'ECONNRESET' || onEnd())
}

/** To close while the peer still sends would reset it, and lose what it has yet to read. */
function linger(socket: Socket): void {
  socket.end(() => {
    let [heard, waited] = [socket.bytesRead, 0]
    const timer = setInterval(() => {
      waited += LINGER_MS
      if (socket.bytesRead === heard || waited >= LONGEST_LINGER_MS) socket.destroy()
      heard = socket.bytesRead
    }, LINGER_MS)
    if (socket.destroyed) clearInterval(timer)
    else socket.once('close', () => clearInterval(timer))
  })
  socket.resume()
}

/** Passes on `from`'s bytes and its end, and stops reading while more than `limit` waits for `to`. */
export function relay(from: Socket, to: Socket, limit: number, flow: Flow): void {
  let isPaused = false
  let isBulk = false
  let queuedChunks = 0

  function resume(): void {
    isPaused = false
    flow.resumed()
    from.resume()
  }

  function pass(chunk: Buffer, written?: (error?: Error | null) => void): void {
    if (to.destroyed) return
    flow.count(chunk.length)
    to.write(chunk, written)
    queuedChunks = to.writableLength === 0 ? 0 : queuedChunks + 1
    if (to.writableLength < limit && queuedChunks < MAX_QUEUED_CHUNKS) return
    from.pause()
    if (isPaused) return
    isPaused = true
    queuedChunks = 0
    flow.paused()
    to.write(NOTHING, resume)
  }

  function passBorrowed(buffer: Buffer, length: number): void {
    const chunk = buffer.subarray(0, length)
    // A few bytes that have to wait must not hold a whole buffer.
    if (to.writableLength > 0 && length < buffer.length / 2) {
      pass(Buffer.from(chunk))
      giveBack(buffer)
    } else pass(chunk, (error) => error ?? giveBack(buffer))
  }

  from.on('data', (chunk: Buffer) => {
    noteStreamed(chunk.length)
    pass(chunk)
    if (isBulk || chunk.length < BULK_BYTES || from.readableLength > 0) return
    isBulk = true
    reuseReads(from, passBorrowed)
  })
  if (from.readableEnded) to.end()
  else from.on('end', () => unlessReset(from, () => to.end()))
  from.resume()
}

/** The other side has closed. What was read from it still goes to `to`, which then ends as that side did. */
export function flushAndClose(to: Socket): void {
  if (to.destroyed) return
  if (to.writableEnded) {
    if (!to.readableEnded) linger(to)
  } else if (to.writableLength === 0) reset(to)
  else to.write(NOTHING, () => reset(to))
}
