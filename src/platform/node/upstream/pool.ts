import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import {
  beginRequest,
  countConnectFailure,
  countConnection,
  countWaiting,
  type Destination,
  endRequest,
  type TransportSetup,
} from '../../../upstream/transport.ts'
import type { ByteCounter } from '../byte-counter.ts'
import type { Call, Connection, ConnectionOwner } from './connection.ts'
import type { Dial, Dialler, TlsNames } from './dial.ts'
import { Http1Connection } from './http1-connection.ts'
import { Http2Connection } from './http2-connection.ts'

export type PoolProtocol = 'http1' | 'http2' | 'alpn'

const ALPN: Record<PoolProtocol, string[]> = { http1: ['http/1.1'], http2: ['h2'], alpn: ['h2', 'http/1.1'] }

export interface PoolSetup {
  transport: TransportSetup
  dialler: Dialler
  bytes: ByteCounter
  destination: Destination
  protocol: PoolProtocol
  names: TlsNames | undefined
  /** It has no connection and no request left. */
  onEmpty(): void
}

/** Connections to one host that any of its requests may use. As in Envoy, a request takes the first to come free. */
export class Pool implements ConnectionOwner {
  readonly setup: PoolSetup
  readonly #open = new Set<Connection>()
  readonly #dialling = new Set<Dial>()
  /** Connections that had room when last seen, the most recently used on top. */
  #ready: Connection[] = []
  /** In order of arrival. */
  readonly #waiting = new Set<Call>()

  constructor(setup: PoolSetup) {
    this.setup = setup
  }

  get isBusy(): boolean {
    return this.#waiting.size > 0 || [...this.#open].some(({ life }) => life.active > 0)
  }

  send(call: Call): void {
    const connection = this.#connectionWithRoom()
    if (connection) {
      this.#start(call, connection)
      return
    }
    const { stats } = this.setup.transport
    if (!this.setup.destination.breakers.pending.hasRoom) {
      stats.upstream_rq_pending_overflow.value++
      call.reject(new UpstreamFailure('overflow'))
      this.#dialIfNeeded()
      return
    }
    this.#waiting.add(call)
    this.#countWaiting(1)
    call.request.cancellation.onCancel((reason) => {
      if (!this.#stopWaiting(call)) return
      stats.upstream_rq_cancelled.value++
      call.reject(reason)
    })
    this.#dialIfNeeded()
  }

  /** Open connections close when their requests end, or at once with `abort`. */
  drain(abort: boolean): void {
    for (const connection of this.#open) {
      if (abort) connection.socket.destroy()
      else connection.life.retire()
    }
    if (abort) for (const dial of this.#dialling) dial.abort()
  }

  streamEnded(connection: Connection): void {
    endRequest(this.setup.destination, this.setup.transport.stats)
    if (connection.life.active === 0) connection.socket.unref()
    this.roomChanged(connection)
  }

  roomChanged(connection: Connection): void {
    // An HTTP/1 connection leaves the list when it is taken, so only the other kind can be on it already.
    const listed = connection instanceof Http2Connection && this.#ready.includes(connection)
    if (connection.hasRoom && !listed) this.#ready.push(connection)
    if (this.#waiting.size > 0) this.#serveWaiting()
  }

  foundStale(): void {
    for (const { life } of this.#open) if (life.active === 0) life.retire()
  }

  #connectionWithRoom(): Connection | undefined {
    for (let top = this.#ready.at(-1); top; top = this.#ready.at(-1)) {
      if (top.hasRoom) return top
      this.#ready.pop()
    }
    return undefined
  }

  #start(call: Call, connection: Connection): void {
    try {
      beginRequest(this.setup.destination, this.setup.transport.stats)
    } catch (overflow) {
      call.reject(overflow as Error)
      return
    }
    if (connection instanceof Http1Connection) this.#ready.pop()
    connection.socket.ref()
    connection.start(call)
  }

  #serveWaiting(): void {
    for (const call of this.#waiting) {
      const connection = this.#connectionWithRoom()
      if (!connection) break
      this.#stopWaiting(call)
      this.#start(call, connection)
    }
    this.#dialIfNeeded()
  }

  #dialIfNeeded(): void {
    const { transport, destination, protocol } = this.setup
    const { http2, common } = transport.options
    const each =
      protocol === 'http2' ? Math.min(http2.max_concurrent_streams, common.max_requests_per_connection || Infinity) : 1
    while (this.#waiting.size > this.#dialling.size * each) {
      if (!destination.breakers.connections.hasRoom) {
        transport.stats.upstream_cx_overflow.value++
        // Every pool may have one connection, or another host's could starve it for good.
        if (this.#open.size + this.#dialling.size > 0) return
      }
      this.#dial()
    }
    if (this.#open.size + this.#dialling.size === 0) this.setup.onEmpty()
  }

  #dial(): void {
    const { transport, destination, dialler, names, protocol } = this.setup
    const started = performance.now()
    const options = { alpn: ALPN[protocol], borrowed: protocol === 'http1' }
    const dial = dialler.dial(destination.host, names, options, (outcome) => {
      this.#dialling.delete(dial)
      if (outcome instanceof Error) {
        this.#countConnection(-1)
        this.#failWaiting(outcome)
        this.#dialIfNeeded()
        return
      }
      transport.stats.upstream_cx_connect_ms.record(performance.now() - started)
      this.#adopt(outcome)
    })
    this.#dialling.add(dial)
    this.#countConnection(1)
  }

  #adopt(socket: Socket): void {
    const { transport, protocol, bytes } = this.setup
    const isHttp2 = protocol === 'http2' || (protocol === 'alpn' && (socket as TLSSocket).alpnProtocol === 'h2')
    transport.stats[isHttp2 ? 'upstream_cx_http2_total' : 'upstream_cx_http1_total'].value++
    bytes.add(socket)
    socket.once('close', () => {
      this.#countConnection(-1)
      connection.life.dispose()
      this.#open.delete(connection)
      this.#ready = this.#ready.filter((each) => each !== connection)
      this.#dialIfNeeded()
    })
    const connection = new (isHttp2 ? Http2Connection : Http1Connection)(socket, transport, this)
    this.#open.add(connection)
    socket.unref()
    this.roomChanged(connection)
  }

  #failWaiting(failure: Error): void {
    const { stats } = this.setup.transport
    countConnectFailure(this.setup.destination, stats, failure)
    // The host is in trouble, so each request is better off hearing that now and trying another.
    for (const call of this.#waiting) {
      this.#stopWaiting(call)
      stats.upstream_rq_pending_failure_eject.value++
      call.reject(failure)
    }
  }

  #stopWaiting(call: Call): boolean {
    const wasWaiting = this.#waiting.delete(call)
    if (wasWaiting) this.#countWaiting(-1)
    return wasWaiting
  }

  #countWaiting(change: 1 | -1): void {
    countWaiting(this.setup.destination, this.setup.transport.stats, change)
  }

  #countConnection(change: 1 | -1): void {
    countConnection(this.setup.destination, this.setup.transport.stats, change)
  }
}
