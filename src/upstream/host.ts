import type { Plain } from '../config/fields.ts'
import { isIp, joinHostPort } from '../config/hosts.ts'
import type { Metadata } from '../config/matchers.ts'
import type { Cluster } from './cluster.ts'
import type { EndpointConfig, EndpointGroup } from './endpoint-schema.ts'

/** One written endpoint. In a DNS cluster it can stand for several hosts. */
export interface Member {
  clusterName: string
  config: EndpointConfig
  group: EndpointGroup
  /** The DNS name, or the written `hostname`. */
  hostname: string
}

export class Host {
  readonly clusterName: string
  readonly config: EndpointConfig
  readonly group: EndpointGroup
  readonly hostname: string
  /** An IP address, or a name where the transport resolves it. A LOGICAL_DNS host's address follows its name. */
  address: string
  readonly port: number
  /** The active checks that it is failing. */
  readonly failedChecks = new Set<object>()
  ejected = false
  /** It is no longer in a cluster that is in use. */
  removed = false
  readonly stats = {
    cx_active: 0,
    cx_connect_fail: 0,
    cx_total: 0,
    rq_active: 0,
    rq_error: 0,
    rq_success: 0,
    rq_timeout: 0,
    rq_total: 0,
  }
  /** The host whose address this one follows. */
  #original: Host | undefined

  constructor(
    { clusterName, config, group, hostname }: Member,
    address: string,
    port = config.endpoint.address.port_value,
  ) {
    this.clusterName = clusterName
    this.config = config
    this.group = group
    this.hostname = hostname
    this.address = address
    this.port = port
  }

  /** Where to connect now. */
  get dialAddress(): string {
    return (this.#original ?? this).address
  }

  get key(): string {
    return joinHostPort(this.dialAddress, this.port)
  }

  get weight(): number {
    return this.config.load_balancing_weight
  }

  get priority(): number {
    return this.group.priority
  }

  get metadata(): Metadata | undefined {
    return this.config.metadata
  }

  /** The metadata that load balancing reads. */
  get labels(): Plain {
    return this.metadata?.['envoy.lb'] ?? {}
  }

  get markedDown(): boolean {
    return this.config.health_status !== 'UNKNOWN' && this.config.health_status !== 'HEALTHY'
  }

  get healthy(): boolean {
    return !this.ejected && this.failedChecks.size === 0 && !this.markedDown
  }

  /** The same machine on another port, with counters of its own. */
  onPort(port: number): Host {
    const twin = new Host(this, this.address, port)
    twin.#original = this
    return twin
  }
}

/** What `auto_host_rewrite` sends to `host`. Empty if it has no name. */
export function authorityOf({ hostname, port }: Host, cluster: Cluster): string {
  if (!hostname || !cluster.config.postern.port_in_host) return hostname
  const isDefaultPort = port === (cluster.transport.scheme === 'https' ? 443 : 80)
  if (!isDefaultPort) return joinHostPort(hostname, port)
  return isIp(hostname) && hostname.includes(':') ? `[${hostname}]` : hostname
}
