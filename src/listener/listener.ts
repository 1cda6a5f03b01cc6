import { joinHostPort } from '../config/hosts.ts'
import { demandsCertificate } from '../config/tls.ts'
import { DnsServer } from '../dns/server.ts'
import type { Endpoint } from '../http/context.ts'
import { HttpManager, type Services } from '../http/manager.ts'
import type { Platform } from '../platform/platform.ts'
import { TcpProxy } from '../tcp/proxy.ts'
import type { Scope } from '../telemetry/stats.ts'
import { UdpProxy } from '../udp/proxy.ts'
import { type ConnectionFacts, chooseChain } from './chain-match.ts'
import type { ChainConfig, ChainMatch, ListenerConfig } from './schema.ts'

export interface Chain {
  config: ChainConfig
  match: ChainMatch
  manager: HttpManager | undefined
  tcp: TcpProxy | undefined
}

/** A listener's filters, ready for whichever runtime brings the connections. */
export class Listener {
  readonly config: ListenerConfig
  readonly stats: Scope
  /** The default chain, if there is one, is last. */
  readonly chains: Chain[]
  readonly platform: Platform
  readonly udp: UdpProxy | undefined
  readonly dns: DnsServer | undefined
  readonly #matched: Chain[]
  readonly #fallback: Chain | undefined
  /** The usual case: one chain that takes everything. */
  readonly #only: Chain | undefined

  constructor(config: ListenerConfig, services: Services, { hasSockets }: { hasSockets: boolean }) {
    const label = config.stat_prefix ?? joinHostPort(config.address.address, config.address.port_value)
    this.config = config
    this.stats = services.stats.child('listener').labelled('envoy_listener_address', label)
    const shared = {
      stats: this.stats,
      bufferLimit: config.per_connection_buffer_limit_bytes,
      isOutbound: config.traffic_direction === 'OUTBOUND',
    }
    const build = (chain: ChainConfig): Chain => ({
      config: chain,
      match: chain.filter_chain_match,
      manager: chain.manager && new HttpManager(chain.manager, services, shared),
      tcp: chain.tcp && hasSockets ? new TcpProxy(chain.tcp, chain.earlierFilters, services) : undefined,
    })
    this.platform = services.platform
    this.udp = config.udp && new UdpProxy(config.udp, services)
    this.dns = config.dns && new DnsServer(config.dns, services)
    this.#matched = config.filter_chains.map(build)
    this.#fallback = config.default_filter_chain && build(config.default_filter_chain)
    this.chains = this.#fallback ? [...this.#matched, this.#fallback] : this.#matched
    this.#only = this.chains.length === 1 ? this.chains.find(({ match }) => matchesAll(match)) : undefined
  }

  chainFor(facts: ConnectionFacts): Chain | undefined {
    return this.#only ?? chooseChain(this.#matched, facts) ?? this.#fallback
  }

  /**
   * The chain for a request whose connection someone else has accepted, as Cloudflare does. The URL's host stands for
   * the SNI name. A chain that judges client certificates is never given, as nothing here has seen one.
   */
  managerBehindProxy(remote: Endpoint, url: URL): HttpManager | undefined {
    const { address, port_value } = this.config.address
    // A listener with no plain chain serves plain requests too, so that it can be tried on a laptop.
    const served = this.chains.filter(({ manager }) => manager)
    const tls = url.protocol === 'https:' ? served.some(isSecure) : served.every(isSecure)
    const chain = this.chainFor({
      remote,
      local: { address, port: port_value },
      tls,
      serverName: url.hostname,
      alpn: ['http/1.1', 'h2'],
    })
    return demandsCertificate(chain?.config.transport_socket) ? undefined : chain?.manager
  }
}

const isSecure = ({ config }: Chain): boolean => config.transport_socket !== undefined

const matchesAll = (match: ChainMatch): boolean =>
  Object.values(match).every((value) => value === 'ANY' || (Array.isArray(value) && value.length === 0))
