import type { Socket } from 'node:net'
import type { Plain } from '../../../config/fields.ts'
import { fingerprint } from '../../../config/fingerprint.ts'
import { connectionLimitKey, RUNTIME_KEYS } from '../../../config/runtime.ts'
import { valueAt } from '../../../config/validate.ts'
import type { Gateway } from '../../../gateway/gateway.ts'
import type { Chain, Listener } from '../../../listener/listener.ts'
import { serveDnsOverTcp } from '../dns/tcp-client.ts'
import { endpointsOf } from '../endpoints.ts'
import { ignoreError } from '../streams.ts'
import { ChainServer, type Front } from './chain-server.ts'
import type { Clients } from './clients.ts'
import { peek } from './peek.ts'
import { canInspect, type Hello, inspect } from './tls-inspector.ts'

/** All that bears on a connection once and for good. A new certificate is not such a thing, but a new CA is. */
function identitiesOf({ chains, platform }: Listener, written: Plain): string[] {
  const all = [written.filter_chains ?? [], written.default_filter_chain ?? []].flat() as Plain[]
  const matching = fingerprint(
    [written.listener_filters, all.map(({ filter_chain_match }) => filter_chain_match)],
    platform,
  )
  return chains.map(({ manager, config }, i) => {
    const tls = valueAt(all[i], ['transport_socket', 'typed_config']) as Plain | undefined
    const settings = config.manager && [
      config.manager.codec_type,
      config.manager.max_request_headers_kb,
      config.manager.common_http_protocol_options,
      config.manager.http2_protocol_options,
      manager?.validator.rules.allowChunkedLength,
    ]
    const security = tls && {
      ...tls,
      common_tls_context: { ...(tls.common_tls_context as Plain), tls_certificates: undefined },
    }
    return platform.sha256(fingerprint([matching, i, security, settings], platform))
  })
}

/** Takes a listener's TCP connections, and hands each to its filter chain. */
export class ListenerServer {
  /** Shared with those that it has replaced, for their connections that are still undecided. */
  #line: { latest: ListenerServer } = { latest: this }
  readonly listener: Listener
  readonly #gateway: Gateway
  readonly #clients: Clients
  readonly #chains: Map<Chain, ChainServer>
  readonly #limitKey: string
  readonly #stats

  /** Throws if a certificate or key cannot be used. */
  constructor(gateway: Gateway, index: number, clients: Clients, front?: Front) {
    const listener = gateway.listeners[index] as Listener
    const identities = identitiesOf(
      listener,
      valueAt(gateway.config.canonical, ['static_resources', 'listeners', index]) as Plain,
    )
    this.listener = listener
    this.#gateway = gateway
    this.#clients = clients
    this.#limitKey = connectionLimitKey(listener.config.name)
    this.#chains = new Map(
      listener.chains.map((chain, i) => [chain, new ChainServer(chain, listener, identities[i] ?? '', clients, front)]),
    )
    this.#stats = {
      ...listener.stats.counters(
        'downstream_cx_total',
        'downstream_cx_destroy',
        'downstream_cx_overflow',
        'downstream_global_cx_overflow',
        'downstream_pre_cx_timeout',
        'no_filter_chain_match',
      ),
      ...listener.stats.gauges('downstream_cx_active'),
    }
  }

  /** Hands its connections to `next`. Those that do not fit there are marked to be drained. */
  giveWayTo(next: ListenerServer | undefined): void {
    const heirs = new Map([...(next ? next.#chains.values() : [])].map((each) => [each.identity, each]))
    if (next) next.#line = Object.assign(this.#line, { latest: next })
    for (const server of this.#chains.values()) {
      const heir = heirs.get(server.identity)
      if (heir) heir.succeed(server)
      else server.group.isDraining = true
    }
  }

  accept(socket: Socket): void {
    const stats = this.#stats
    const { runtime } = this.#gateway
    const { sockets } = this.#clients
    const isAllFull = sockets.size >= runtime.number(RUNTIME_KEYS.maxConnections, Infinity)
    socket.on('error', ignoreError)
    if (isAllFull || stats.downstream_cx_active.value >= runtime.number(this.#limitKey, Infinity)) {
      stats[isAllFull ? 'downstream_global_cx_overflow' : 'downstream_cx_overflow'].value++
      return void socket.destroy()
    }
    sockets.add(socket)
    stats.downstream_cx_total.value++
    stats.downstream_cx_active.value++
    socket.once('close', () => {
      sockets.delete(socket)
      stats.downstream_cx_destroy.value++
      stats.downstream_cx_active.value--
    })
    if (this.listener.dns) {
      const { drain } = serveDnsOverTcp(socket, () => this.#line.latest.listener.dns)
      this.#clients.add(socket, { manager: undefined, isDraining: false }, drain)
    } else if (this.listener.config.inspectsTls) this.#inspect(socket)
    else this.#dispatch(socket, { tls: false })
  }

  async #inspect(socket: Socket): Promise<void> {
    const { listener_filters_timeout, continue_on_listener_filters_timeout } = this.listener.config
    const start = await peek(socket, canInspect, listener_filters_timeout)
    if (start?.timedOut) this.#stats.downstream_pre_cx_timeout.value++
    if (!start || (start.timedOut && !continue_on_listener_filters_timeout)) return void socket.destroy()
    const hello = await inspect(start.bytes)
    if (!socket.destroyed) this.#line.latest.#dispatch(socket, hello)
  }

  #dispatch(socket: Socket, hello: Hello): void {
    const chain = this.listener.chainFor({ ...endpointsOf(socket), ...hello })
    if (chain) {
      this.#chains.get(chain)?.accept(socket, hello.serverName)
      return
    }
    this.#stats.no_filter_chain_match.value++
    socket.destroy()
  }
}
