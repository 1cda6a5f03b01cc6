import { setTimeout as sleep } from 'node:timers/promises'
import type { SocketAddress } from '../../config/address.ts'
import { joinHostPort } from '../../config/hosts.ts'
import { Gateway } from '../../gateway/gateway.ts'
import type { LoadedConfig } from '../../gateway/load-full-form.ts'
import { servesDnsOverTcp } from '../../gateway/socket-review.ts'
import { addressesOf } from '../../listener/schema.ts'
import type { Stat } from '../../telemetry/stats.ts'
import type { Platform } from '../platform.ts'
import type { Front } from './listener/chain-server.ts'
import { Clients, GRACE_MS } from './listener/clients.ts'
import { ListenerServer } from './listener/listener-server.ts'
import { type Port, TcpPort } from './listener/ports.ts'
import { UdpPort } from './udp/udp-port.ts'

export interface BoundAddress {
  listener: string
  protocol: 'TCP' | 'UDP'
  address: string
}

/** Which of the workers this process is. */
export interface Place {
  index: number
  count: number
}

/** One config, with its sockets. */
interface Generation {
  gateway: Gateway
  servers: ListenerServer[]
  ports: Map<string, { port: Port; server: ListenerServer; bound: BoundAddress }>
}

const CHECK_DRAIN_MS = 20

/** Serves one config after another. Each is prepared, opened, and then committed or abandoned. */
export class GatewayServer {
  readonly #platform: Platform
  readonly #place: Place
  readonly #front: Front | undefined
  readonly #clients = new Clients()
  #current: Generation | undefined
  #next: Generation | undefined
  #isDraining = false
  /** A new cache points the gauges of its name at itself, which must be undone if it never serves. */
  #refreshers: [Stat, Stat['refresh']][] = []

  constructor(platform: Platform, place: Place = { index: 0, count: 1 }, front?: Front) {
    this.#platform = platform
    this.#place = place
    this.#front = front
  }

  /** The one that serves, or at first the one that is about to. */
  get gateway(): Gateway | undefined {
    return (this.#current ?? this.#next)?.gateway
  }

  /** Builds all that the config asks for and checks its certificates. Opens nothing. */
  prepare(config: LoadedConfig): void {
    this.#refreshers = [...(this.gateway?.stats.all.values() ?? [])].flatMap((stat) =>
      stat.refresh ? [[stat, stat.refresh]] : [],
    )
    const gateway = new Gateway(config, this.#platform, this.#current?.gateway)
    this.#next = { gateway, servers: [], ports: new Map() }
    this.#next.servers = gateway.listeners.map((_, i) => new ListenerServer(gateway, i, this.#clients, this.#front))
  }

  /** Warms up the clusters, and binds the addresses that are new. */
  async open(): Promise<BoundAddress[]> {
    const next = this.#next as Generation
    await next.gateway.start()
    if (this.#isDraining) throw new Error('the gateway is stopping')
    for (const server of next.servers) {
      const { config } = server.listener
      for (const address of addressesOf(config)) {
        if (config.udp && !this.#holdsSessionsOf(address)) continue
        const port_value = await this.#openPort(next, server, address)
        if (servesDnsOverTcp(config, next.gateway.config.served))
          await this.#openPort(next, server, { ...address, port_value, protocol: 'TCP' })
      }
    }
    return [...next.ports.values()].map(({ bound }) => bound)
  }

  async commit(): Promise<void> {
    const [previous, next] = [this.#current, this.#next as Generation]
    this.#current = next
    this.#next = undefined
    this.#refreshers = []
    for (const { port, server } of next.ports.values()) port.use(server)
    if (!previous) return
    next.gateway.runtime.overrides.clear()
    next.gateway.runtime.modify(previous.gateway.runtime.overrides)
    next.gateway.succeed(previous.gateway)
    const successors = new Map<ListenerServer, ListenerServer>()
    const gone = [...previous.ports].filter(([key]) => !next.ports.has(key)).map(([, { port }]) => port)
    for (const [key, { server }] of previous.ports) {
      const heir = next.ports.get(key)?.server
      if (heir && ![...successors.values()].includes(heir)) successors.set(server, heir)
    }
    for (const server of previous.servers) server.giveWayTo(successors.get(server))
    this.#clients.drain()
    await Promise.all(gone.map((port) => port.stop()))
    for (const port of gone) {
      port.release?.()
      port.close()
    }
  }

  async abandon(): Promise<void> {
    const [current, next] = [this.#current, this.#next]
    for (const [stat, refresh] of this.#refreshers.splice(0)) stat.refresh = refresh
    if (!current || !next) return
    this.#next = undefined
    for (const [key, { port }] of next.ports) if (!current.ports.has(key)) port.close()
    await next.gateway.abandon(current.gateway)
  }

  /** Closes the ports. All workers do this before any tells a client to go, or that one might come straight back. */
  async stopAccepting(): Promise<void> {
    this.#isDraining = true
    await Promise.all([...(this.#current?.ports.values() ?? [])].map(({ port }) => port.stop()))
  }

  /** Takes no new clients, and waits for the work that is under way. Says whether all of it ended in time. */
  async drain(limitMs: number): Promise<boolean> {
    const ports = [...(this.#current?.ports.values() ?? [])].map(({ port }) => port)
    const requests = [...(this.gateway?.stats.all.values() ?? [])].filter(
      ({ family }) => family === 'cluster.upstream_rq_active',
    )
    const start = performance.now()
    await this.stopAccepting()
    for (const port of ports) port.release?.()
    this.#clients.drain(true)
    for (let waited = 0; waited < limitMs; waited = performance.now() - start) {
      await sleep(CHECK_DRAIN_MS)
      const maySpeak = waited < GRACE_MS && this.#clients.sockets.size > 0
      if (
        !maySpeak &&
        !this.#clients.areServed &&
        !ports.some(({ isBusy }) => isBusy) &&
        !requests.some(({ value }) => value > 0)
      )
        return true
    }
    return !this.#clients.areServed
  }

  async close(): Promise<void> {
    await this.abandon()
    const last = this.#current ?? this.#next
    for (const { port } of last?.ports.values() ?? []) port.close()
    for (const socket of this.#clients.sockets) socket.destroy()
    // The requests that were just cut off are logged when their sockets report it.
    await sleep(10)
    await last?.gateway.close()
  }

  /** All of a UDP address's sessions are in one worker, so that each client finds its own. */
  #holdsSessionsOf({ port_value }: SocketAddress): boolean {
    return port_value % this.#place.count === this.#place.index
  }

  async #openPort(next: Generation, server: ListenerServer, at: SocketAddress): Promise<number> {
    const { name, udp } = server.listener.config
    const key = JSON.stringify([at.protocol, at.address, at.port_value || name, at.ipv4_compat, udp !== undefined])
    const port =
      this.#current?.ports.get(key)?.port ??
      (await (at.protocol === 'UDP'
        ? new UdpPort(server.listener, at).listen()
        : new TcpPort().listen(server.listener, at)))
    const bound = { listener: name, protocol: at.protocol, address: joinHostPort(at.address, port.number) }
    next.ports.set(key, { port, server, bound })
    return port.number
  }
}
