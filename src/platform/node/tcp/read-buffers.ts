// Buffers for connections that move much. A new one for each read would cost four times what moving the bytes does.
import type { Socket } from 'node:net'
import { readInto } from '../own-buffers.ts'

const SMALL_BYTES = 16 * 1024
const LARGE_BYTES = 256 * 1024
const MOST_SPARE = 32

const spare = new Map<number, Buffer[]>([SMALL_BYTES, LARGE_BYTES].map((size) => [size, []]))

const take = (size: number): Buffer => spare.get(size)?.pop() ?? Buffer.allocUnsafeSlow(size)

export function giveBack(buffer: Buffer): void {
  const others = spare.get(buffer.length)
  if (others && others.length < MOST_SPARE) others.push(buffer)
}

/** `onRead` owns each buffer until it gives it back. */
export function reuseReads(socket: Socket, onRead: (buffer: Buffer, length: number) => void): void {
  let hasMore = true
  function lend(length: number, buffer: Buffer): void {
    hasMore = length === buffer.length
    onRead(buffer, length)
  }
  // A socket that has been emptied may stay idle, so it waits with a small buffer.
  readInto(socket, take(LARGE_BYTES), lend, () => take(hasMore ? LARGE_BYTES : SMALL_BYTES))
}
