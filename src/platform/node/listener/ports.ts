// Listening sockets. One outlives a reload if the new config has its address too.
import { createServer, type Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { SocketAddress } from '../../../config/address.ts'
import type { Listener } from '../../../listener/listener.ts'
import { bind } from '../bind.ts'
import { ignoreError } from '../streams.ts'
import type { ListenerServer } from './listener-server.ts'

const MAX_HELD = 4096
const LULL_MS = 25
const MOST_LULLS = 10

export interface Port {
  readonly number: number
  /** Whether work that came through it is still under way. Connections are counted apart. */
  readonly isBusy: boolean
  /** Nothing is served before the first call. */
  use(server: ListenerServer): void
  /** Takes no new clients. Those that came just before are served after `release`. */
  stop(): Promise<void>
  release?(): void
  close(): void
}

export class TcpPort implements Port {
  number = 0
  readonly isBusy = false
  readonly #socket = createServer({ noDelay: true, allowHalfOpen: true, pauseOnConnect: true }, (each) =>
    this.#take(each),
  )
  #server: ListenerServer | undefined
  #stopping: Promise<void> | undefined
  /** While this is set, connections are accepted and not yet served. */
  #held: Socket[] | undefined = []

  async listen({ config, platform }: Listener, address: SocketAddress): Promise<this> {
    this.number = await bind(this.#socket, address, `listener ${config.name}`, config.tcp_backlog_size)
    this.#socket.on('error', (error) => platform.log('error', `listener ${config.name}: ${error.message}`))
    return this
  }

  use(server: ListenerServer): void {
    this.#server = server
    if (!this.#stopping) this.release()
  }

  stop(): Promise<void> {
    this.#stopping ??= this.#closeInLull()
    return this.#stopping
  }

  close(): void {
    if (this.#socket.listening) this.#socket.close()
    for (const socket of this.#held?.splice(0) ?? []) socket.destroy()
  }

  #take(socket: Socket): void {
    if (!this.#held) this.#server?.accept(socket)
    else if (this.#held.length < MAX_HELD) this.#held.push(socket.on('error', ignoreError))
    else socket.destroy()
  }

  release(): void {
    const held = this.#held ?? []
    this.#held = undefined
    for (const socket of held) if (!socket.destroyed) this.#take(socket)
  }

  /** Closing resets whatever waits to be accepted. So for a moment this only accepts, which empties that queue. */
  async #closeInLull(): Promise<void> {
    const held: Socket[] = []
    this.#held = held
    for (let lulls = 0, seen = -1; lulls < MOST_LULLS && held.length > seen; lulls++) {
      seen = held.length
      await sleep(LULL_MS)
    }
    if (this.#socket.listening) this.#socket.close()
  }
}
