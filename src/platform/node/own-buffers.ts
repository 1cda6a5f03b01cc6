// Node makes a new 64 KiB buffer for each read. Its `onread` option reuses one, but only a socket that is being dialled
// takes it. This sets the same fields later.
import type { Socket } from 'node:net'

type Internals = Record<symbol, unknown> & { _handle?: { useUserBuffer?(buffer: Buffer): void } }

/** For reads whose bytes are used or copied before the next one. */
export const SHARED_BUFFER = Buffer.allocUnsafeSlow(64 * 1024)

/**
 * From now on each read goes into `first`, or what `next` last gave, and to `onRead` in place of a `data` event.
 * Nothing may wait in the socket's own buffer. With TLS, or on a Node that works otherwise, nothing changes.
 */
export function readInto(
  socket: Socket,
  first: Buffer,
  onRead: (length: number, buffer: Buffer) => void,
  next?: () => Buffer,
): void {
  const internals = socket as unknown as Internals
  const symbols = Object.getOwnPropertySymbols(socket)
  const [buffer, callback, generator] = ['kBuffer', 'kBufferCb', 'kBufferGen'].map((name) =>
    symbols.find(({ description }) => description === name),
  )
  if (!buffer || !callback || !generator || !internals._handle?.useUserBuffer || 'encrypted' in socket) return
  internals[buffer] = first
  internals[callback] = onRead
  internals[generator] = next ?? null
  internals._handle.useUserBuffer(first)
}
