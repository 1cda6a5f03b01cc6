import type { Socket } from 'node:net'
import type { Endpoint } from '../../../http/context.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import type { TransportSetup, UpstreamRequest } from '../../../upstream/transport.ts'
import { ConnectionLife } from '../connection-life.ts'

/** A request with the promise that waits for its response. */
export interface Call {
  request: UpstreamRequest
  resolve(response: GatewayResponse): void
  reject(error: Error): void
}

/** What a connection tells its pool. */
export interface ConnectionOwner {
  /** A request that was started is over, well or badly. */
  streamEnded(connection: Connection): void
  /** `hasRoom` may have changed for another reason. */
  roomChanged(connection: Connection): void
  /** The upstream has closed one kept-alive connection, and is likely to have closed the older ones too. */
  foundStale(): void
}

/** One connection to a host, in either version of HTTP. */
export abstract class Connection {
  readonly socket: Socket
  readonly life: ConnectionLife
  protected readonly setup: TransportSetup
  protected readonly owner: ConnectionOwner
  protected readonly local: Endpoint

  constructor(socket: Socket, setup: TransportSetup, owner: ConnectionOwner) {
    const { stats } = setup
    this.socket = socket
    this.setup = setup
    this.owner = owner
    this.local = { address: socket.localAddress ?? '', port: socket.localPort ?? 0 }
    const lifeStats = {
      idle: stats.upstream_cx_idle_timeout,
      aged: stats.upstream_cx_max_duration_reached,
      spent: stats.upstream_cx_max_requests,
    }
    this.life = new ConnectionLife(setup.options.common, lifeStats, { close: () => this.close() })
  }

  abstract get hasRoom(): boolean

  /** Sends the request. The owner hears `streamEnded` exactly once for it. */
  abstract start(call: Call): void

  /** Closes a connection with no request on it. */
  protected abstract close(): void
}
