import type { Socket } from 'node:net'
import type { Cancellation } from '../../../http/cancellation.ts'
import type { ClusterStats } from '../../../upstream/cluster-stats.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { Host } from '../../../upstream/host.ts'
import {
  beginRequest,
  countConnectFailure,
  countConnection,
  countWaiting,
  type Destination,
  endRequest,
} from '../../../upstream/transport.ts'
import type { Dialler } from './dial.ts'

/** A cluster's connections for the TCP proxy. As in Envoy, each counts as a request too. */
export class RawConnections {
  readonly #dialler: Dialler
  readonly #stats: ClusterStats
  readonly #open = new Map<Socket, Host>()

  constructor(dialler: Dialler, stats: ClusterStats) {
    this.#dialler = dialler
    this.#stats = stats
  }

  async connect(destination: Destination, cancellation: Cancellation): Promise<Socket | UpstreamFailure> {
    const stats = this.#stats
    const { connections, pending } = destination.breakers
    if (!connections.hasRoom || !pending.hasRoom) {
      stats[connections.hasRoom ? 'upstream_rq_pending_overflow' : 'upstream_cx_overflow'].value++
      return new UpstreamFailure('overflow')
    }
    const started = performance.now()
    countConnection(destination, stats, 1)
    countWaiting(destination, stats, 1)
    const socket = await this.#dial(destination.host, cancellation)
    countWaiting(destination, stats, -1)
    if (socket instanceof Error) {
      countConnection(destination, stats, -1)
      if (cancellation.reason) stats.upstream_rq_cancelled.value++
      else countConnectFailure(destination, stats, socket)
      return socket as UpstreamFailure
    }
    stats.upstream_cx_connect_ms.record(performance.now() - started)
    return this.#adopt(socket, destination)
  }

  /** Without a host, all of them. */
  abort(host?: Host): void {
    for (const [socket, owner] of this.#open) if (!host || owner === host) socket.destroy()
  }

  #dial(host: Host, cancellation: Cancellation): Promise<Socket | Error> {
    return new Promise((done) =>
      cancellation.onCancel(this.#dialler.dial(host, this.#dialler.namesFor(host), {}, done).abort),
    )
  }

  #adopt(socket: Socket, destination: Destination): Socket | UpstreamFailure {
    const stats = this.#stats
    try {
      beginRequest(destination, stats)
    } catch (overflow) {
      socket.destroy()
      countConnection(destination, stats, -1)
      return overflow as UpstreamFailure
    }
    socket.allowHalfOpen = true
    this.#open.set(socket, destination.host)
    return socket.once('close', () => {
      this.#open.delete(socket)
      endRequest(destination, stats)
      countConnection(destination, stats, -1)
    })
  }
}
