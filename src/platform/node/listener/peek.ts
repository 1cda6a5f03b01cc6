import type { Socket } from 'node:net'

/**
 * Reads until `isEnough`, then puts the bytes back for the next reader. Gives undefined if the socket closes first.
 * After `timeoutMs`, it gives what has come, with `timedOut`.
 */
export function peek(
  socket: Socket,
  isEnough: (bytes: Buffer) => boolean,
  timeoutMs: number,
): Promise<{ bytes: Buffer; timedOut: boolean } | undefined> {
  return new Promise((resolve) => {
    let bytes: Buffer = Buffer.alloc(0)
    const finish = (timedOut: boolean): void => {
      clearTimeout(timer)
      socket.off('data', onData).off('end', onEnd).off('close', onClose)
      if (socket.destroyed) {
        resolve(undefined)
        return
      }
      socket.pause()
      if (bytes.length > 0) socket.unshift(bytes)
      resolve({ bytes, timedOut })
    }
    const onData = (chunk: Buffer): void => {
      bytes = bytes.length === 0 ? chunk : Buffer.concat([bytes, chunk])
      if (isEnough(bytes)) finish(false)
    }
    const onEnd = (): void => void socket.destroy()
    const onClose = (): void => finish(false)
    const timer = timeoutMs ? setTimeout(finish, timeoutMs, true) : undefined
    socket.on('data', onData).on('end', onEnd).on('close', onClose).resume()
  })
}

const MAX_HEAD_BYTES = 64 * 1024

/** Takes an HTTP/1 head, and leaves what follows. Undefined if it is too long or late, or the socket closes. */
export async function takeHead(socket: Socket, timeoutMs: number): Promise<Buffer | undefined> {
  const start = await peek(socket, (bytes) => bytes.includes('\r\n\r\n') || bytes.length > MAX_HEAD_BYTES, timeoutMs)
  const end = start?.bytes.indexOf('\r\n\r\n') ?? -1
  return end < 0 ? undefined : socket.read(end + 4)
}
