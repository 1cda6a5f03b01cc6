import type { Socket } from 'node:net'
import type { Stat } from '../../telemetry/stats.ts'

/** Keeps two counters of the bytes on some sockets. Asking a socket costs too much to do on each request. */
export class ByteCounter {
  readonly #counted = new Map<Socket, { read: number; written: number }>()
  readonly #received: Stat
  readonly #sent: Stat

  constructor(received: Stat, sent: Stat) {
    this.#received = received
    this.#sent = sent
    const others = received.refresh
    received.refresh = () => {
      others?.()
      for (const socket of this.#counted.keys()) this.#update(socket)
    }
  }

  add(socket: Socket): void {
    this.#counted.set(socket, { read: 0, written: 0 })
    socket.once('close', () => {
      this.#update(socket)
      this.#counted.delete(socket)
    })
  }

  #update(socket: Socket): void {
    const before = this.#counted.get(socket)
    if (!before) return
    const now = { read: socket.bytesRead ?? before.read, written: socket.bytesWritten ?? before.written }
    this.#received.value += now.read - before.read
    this.#sent.value += now.written - before.written
    this.#counted.set(socket, now)
  }
}
