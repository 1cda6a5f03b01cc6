import type { Socket } from 'node:net'
import type { Stat } from '../../telemetry/stats.ts'
import { writtenDirectly } from './direct-write.ts'

/** Keeps two counters of the bytes on some sockets. Asking a socket costs too much to do on each request. */
export class ByteCounter {
  readonly #counted = new Map<Socket, { read: number; written: number }>()
  readonly #received: Stat
  readonly #sent: Stat

  constructor(received: Stat, sent: Stat) {
    this.#received = received
    this.#sent = sent
    received.refresh = () => {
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
    const now = { read: socket.bytesRead ?? before.read, written: (socket.bytesWritten ?? 0) + writtenDirectly(socket) }
    this.#received.value += now.read - before.read
    this.#sent.value += now.written - before.written
    this.#counted.set(socket, now)
  }
}

const counters = new WeakMap<Stat, ByteCounter>()

/** One for each pair of stats, however many chains and clusters feed it or have fed it. */
export function byteCounterFor(received: Stat, sent: Stat): ByteCounter {
  const counter = counters.get(received) ?? new ByteCounter(received, sent)
  counters.set(received, counter)
  return counter
}
