import type { Socket } from 'node:net'
import type { HttpManager } from '../../../http/manager.ts'

/** How long an idle connection is kept once it should go. Closing it at once could cross with its next request. */
export const GRACE_MS = 1000

/** Every client's socket in this process. */
export class Clients {
  readonly sockets = new Set<Socket>()
  /** Those that are past TLS, with how to ask each to finish. */
  readonly #served = new Map<Socket, { group: ClientGroup; drain: (() => void) | undefined }>()
  #isDraining = false

  get areServed(): boolean {
    return this.#served.size > 0
  }

  /** Without `drain`, a connection goes on until it ends by itself. */
  add(socket: Socket, group: ClientGroup, drain?: () => void): void {
    if (socket.destroyed) return
    this.#served.set(socket, { group, drain })
    socket.once('close', () => this.#served.delete(socket))
    if (this.#isDraining || group.isDraining) drain?.()
  }

  /** Asks the connections of groups that are draining to finish, or with `all`, every one. */
  drain(all = false): void {
    this.#isDraining ||= all
    for (const served of this.#served.values()) {
      if (!all && !served.group.isDraining) continue
      served.drain?.()
      served.drain = undefined
    }
  }
}

/** One filter chain's connections. A reload gives them a new manager, or drains them if they no longer fit. */
export interface ClientGroup<Manager = HttpManager | undefined> {
  manager: Manager
  isDraining: boolean
}
