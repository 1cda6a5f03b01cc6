// Node makes a new buffer for each read, which costs a busy connection four times what moving its bytes does. Its
// `onread` option reuses one, but only a socket that is being dialled takes it. This sets the same fields later.
import type { Socket } from 'node:net'

const SMALL_BYTES = 16 * 1024
const LARGE_BYTES = 256 * 1024
const MOST_SPARE = 32

const spare = new Map<number, Buffer[]>([SMALL_BYTES, LARGE_BYTES].map((size) => [size, []]))

const take = (size: number): Buffer => spare.get(size)?.pop() ?? Buffer.allocUnsafeSlow(size)

export function giveBack(buffer: Buffer): void {
  const others = spare.get(buffer.length)
  if (others && others.length < MOST_SPARE) others.push(buffer)
}

type Internals = Record<symbol, unknown> & { _handle?: { useUserBuffer?(buffer: Buffer): void } }

/**
 * From now on each read goes to `onRead`, and not to a `data` event. It owns the buffer until it gives it back.
 * On a Node that works otherwise, nothing changes.
 */
export function reuseReads(socket: Socket, onRead: (buffer: Buffer, length: number) => void): void {
  const internals = socket as unknown as Internals
  const symbols = Object.getOwnPropertySymbols(socket)
  const [current, callback, next] = ['kBuffer', 'kBufferCb', 'kBufferGen'].map((name) =>
    symbols.find(({ description }) => description === name),
  )
  if (!current || !callback || !next || !internals._handle?.useUserBuffer || 'encrypted' in socket) return
  let hasMore = true
  const first = take(LARGE_BYTES)
  internals[current] = first
  internals[callback] = (length: number, buffer: Buffer): void => {
    hasMore = length === buffer.length
    onRead(buffer, length)
  }
  // A socket that has been emptied may stay idle, so it waits with a small buffer.
  internals[next] = (): Buffer => take(hasMore ? LARGE_BYTES : SMALL_BYTES)
  internals._handle.useUserBuffer(first)
}
