// A short message that the kernel takes at once needs none of a stream's bookkeeping.
import { writeSync } from 'node:fs'
import type { Socket } from 'node:net'

export const DIRECT_BYTES = 16 * 1024

const scratch = Buffer.allocUnsafeSlow(DIRECT_BYTES)
const WRITTEN = Symbol('bytes written directly')

type Internals = Socket & { _handle?: { fd?: number }; encrypted?: boolean; [WRITTEN]?: number }

/** What `socket.bytesWritten` leaves out. */
export const writtenDirectly = (socket: Internals): number => socket[WRITTEN] ?? 0

function tryWrite(socket: Internals, length: number): number {
  // Windows gives no descriptor.
  const descriptor = socket.encrypted || socket.writableLength > 0 || !socket.writable ? -1 : (socket._handle?.fd ?? -1)
  try {
    return descriptor < 0 ? 0 : writeSync(descriptor, scratch, 0, length)
  } catch {
    // The stream will wait for room, or report the error in its own way.
    return 0
  }
}

/** The two together are at most DIRECT_BYTES. */
export function writeDirectly(socket: Internals, head: string, body: Uint8Array): void {
  const length = head.length + body.length
  scratch.write(head, 'latin1')
  scratch.set(body, head.length)
  const written = tryWrite(socket, length)
  socket[WRITTEN] = writtenDirectly(socket) + written
  if (written < length) socket.write(Buffer.from(scratch.subarray(written, length)))
}
