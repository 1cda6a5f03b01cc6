import { LRUCache } from 'lru-cache'
import type { Sources } from '../../../config/data-source.ts'
import { joinHostPort } from '../../../config/hosts.ts'
import { discard } from '../../../http/body.ts'
import type { GatewayResponse } from '../../../http/message.ts'
import { Host } from '../../../upstream/host.ts'
import type { Destination, Transport, TransportSetup, UpstreamRequest } from '../../../upstream/transport.ts'
import { SocketTransport } from '../upstream/transport.ts'
import { parseTarget, type Target } from './target.ts'
import { refusedByProxy, type WayOut } from './way-out.ts'

/** Connections are kept to this many origins. */
const MAX_ORIGINS = 512

/** Sends each request to the host that it names, whichever one its cluster chose. */
export class OriginTransport implements Transport {
  readonly scheme = 'https'
  readonly #wayOut: WayOut
  readonly #secure: Transport
  readonly #plain: Transport
  /** Plain HTTP goes to an upstream proxy with its whole URL, since many allow CONNECT only to port 443. */
  readonly #relayed: Transport
  readonly #hosts = new LRUCache<string, Host>({ max: MAX_ORIGINS, dispose: (host) => this.drain(host) })

  /** `setup` has the TLS settings for HTTPS origins. */
  constructor(setup: TransportSetup, sources: Sources, wayOut: WayOut) {
    const plain: TransportSetup = { ...setup, tls: undefined, options: { ...setup.options, protocol: 'http1' } }
    const toOrigin = wayOut.toOrigin.bind(wayOut)
    this.#wayOut = wayOut
    this.#secure = new SocketTransport(setup, sources, toOrigin)
    this.#plain = new SocketTransport(plain, sources, toOrigin)
    this.#relayed = new SocketTransport(plain, sources, wayOut.toProxy.bind(wayOut))
  }

  async send(request: UpstreamRequest, { host: placeholder, breakers }: Destination): Promise<GatewayResponse> {
    const { scheme, authority, target, upgrade } = request
    const { proxy } = this.#wayOut
    const destination = { host: this.#hostFor(parseTarget(scheme, authority) as Target, placeholder), breakers }
    if (request.context) request.context.host = destination.host
    if (scheme === 'https') return this.#secure.send(request, destination)
    if (!proxy || upgrade) return this.#plain.send(request, destination)
    const headers = request.headers.clone()
    if (proxy.authorization) headers.set('proxy-authorization', proxy.authorization)
    const response = await this.#relayed.send(
      { ...request, headers, target: `http://${authority}${target}` },
      destination,
    )
    if (response.status !== 407) return response
    // Our client would take it for a challenge of ours.
    discard(response.body)
    throw refusedByProxy('407')
  }

  drain(host: Host, abort?: boolean): void {
    for (const transport of [this.#secure, this.#plain, this.#relayed]) transport.drain(host, abort)
  }

  close(): void {
    for (const transport of [this.#secure, this.#plain, this.#relayed]) transport.close()
  }

  #hostFor({ hostname, port }: Target, { clusterName, config, group }: Host): Host {
    const key = joinHostPort(hostname, port)
    let host = this.#hosts.get(key)
    if (!host) {
      host = new Host({ clusterName, config, group, hostname }, hostname, port)
      this.#hosts.set(key, host)
    }
    return host
  }
}
