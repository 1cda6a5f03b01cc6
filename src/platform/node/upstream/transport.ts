import type { Socket } from 'node:net'
import type { Sources } from '../../../config/data-source.ts'
import type { BodyStream } from '../../../http/body.ts'
import type { Cancellation } from '../../../http/cancellation.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { Host } from '../../../upstream/host.ts'
import type { Destination, Transport, TransportSetup, UpstreamRequest } from '../../../upstream/transport.ts'
import { type ByteCounter, byteCounterFor } from '../byte-counter.ts'
import { bytesFrom } from '../streams.ts'
import { Dialler, type Opener, type TlsNames } from './dial.ts'
import { Pool, type PoolProtocol } from './pool.ts'
import { RawConnections } from './raw-connections.ts'
import { checkRequestLine } from './request-writer.ts'

/** With `auto_sni`, clients choose the names, and each name takes a pool. */
const MAX_POOLS_PER_HOST = 256

/** A cluster's connections on Node. */
export class SocketTransport implements Transport {
  readonly scheme: 'http' | 'https'
  readonly #setup: TransportSetup
  readonly #dialler: Dialler
  readonly #bytes: ByteCounter
  readonly #raw: RawConnections
  readonly #pools = new Map<Host, Pool[]>()

  constructor(setup: TransportSetup, sources: Sources, open?: Opener) {
    this.scheme = setup.tls ? 'https' : 'http'
    this.#setup = setup
    this.#dialler = new Dialler(setup, sources, open)
    this.#raw = new RawConnections(this.#dialler, setup.stats)
    this.#bytes = byteCounterFor(setup.stats.upstream_cx_rx_bytes_total, setup.stats.upstream_cx_tx_bytes_total)
  }

  send(request: UpstreamRequest, destination: Destination): Promise<GatewayResponse> {
    return new Promise((resolve, reject) => {
      if (request.cancellation.reason) throw request.cancellation.reason
      checkRequestLine(request)
      const names = this.#dialler.namesFor(destination.host, request)
      this.#poolFor(destination, this.#protocolFor(request), names).send({ request, resolve, reject })
    })
  }

  converse(host: Host, greeting: Uint8Array | undefined, cancellation: Cancellation): Promise<BodyStream> {
    return new Promise((resolve, reject) => {
      const dial = this.#dialler.dial(host, this.#dialler.namesFor(host), {}, (socket) => {
        if (socket instanceof Error) return reject(socket)
        cancellation.onCancel(() => socket.destroy())
        if (greeting) socket.write(greeting)
        resolve(bytesFrom(socket, () => new UpstreamFailure('connection termination')))
      })
      cancellation.onCancel(dial.abort)
    })
  }

  connect(destination: Destination, cancellation: Cancellation): Promise<Socket | UpstreamFailure> {
    return this.#raw.connect(destination, cancellation)
  }

  drain(host: Host, abort = false): void {
    if (abort) this.#raw.abort(host)
    for (const pool of this.#pools.get(host) ?? []) pool.drain(abort)
  }

  close(): void {
    this.#raw.abort()
    for (const host of this.#pools.keys()) this.drain(host, true)
  }

  #protocolFor({ upgrade, context }: UpstreamRequest): PoolProtocol {
    const { protocol } = this.#setup.options
    // Only HTTP/1 has upgrades.
    if (upgrade) return 'http1'
    if (protocol !== 'downstream') return protocol
    return context?.protocol === 'HTTP/2' ? 'http2' : 'http1'
  }

  #poolFor(destination: Destination, protocol: PoolProtocol, names: TlsNames | undefined): Pool {
    const { host } = destination
    const pools = this.#pools.get(host) ?? []
    for (const pool of pools) {
      const { setup } = pool
      const sameNames =
        setup.names?.serverName === names?.serverName && setup.names?.expectedName === names?.expectedName
      if (sameNames && setup.protocol === protocol && setup.destination.breakers === destination.breakers) return pool
    }
    if (pools.length >= MAX_POOLS_PER_HOST) this.#evictIdlePool(host, pools)
    const pool: Pool = new Pool({
      transport: this.#setup,
      dialler: this.#dialler,
      bytes: this.#bytes,
      destination,
      protocol,
      names,
      onEmpty: () => this.#forget(host, pool),
    })
    this.#pools.set(host, [...(this.#pools.get(host) ?? []), pool])
    return pool
  }

  #evictIdlePool(host: Host, pools: Pool[]): void {
    const idle = pools.find(({ isBusy }) => !isBusy)
    if (!idle) {
      this.#setup.stats.upstream_cx_pool_overflow.value++
      throw new UpstreamFailure('overflow')
    }
    idle.drain(true)
    this.#forget(host, idle)
  }

  #forget(host: Host, pool: Pool): void {
    const others = this.#pools.get(host)?.filter((each) => each !== pool) ?? []
    if (others.length > 0) this.#pools.set(host, others)
    else this.#pools.delete(host)
  }
}
