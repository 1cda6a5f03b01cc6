import { isIp } from '../config/hosts.ts'
import type { Metadata } from '../config/matchers.ts'
import { FilterChain } from '../http/filter-chain.ts'
import type { Services } from '../http/manager.ts'
import type { Exit, GatewayRequest, GatewayResponse } from '../http/message.ts'
import type { Platform } from '../platform/platform.ts'
import type { Scope } from '../telemetry/stats.ts'
import type { Picker, Selection } from './balancing/policies.ts'
import { type BalancerSetup, createPriorityPicker } from './balancing/priorities.ts'
import { createSubsetPicker } from './balancing/subsets.ts'
import { type Breakers, breakersFor, unlimitedBreakers } from './circuit-breakers.ts'
import type { ClusterConfig } from './cluster-schema.ts'
import { type ClusterStats, createClusterStats } from './cluster-stats.ts'
import { DnsWatch } from './dns-watch.ts'
import { type EndpointGroup, loadAssignment } from './endpoint-schema.ts'
import { type Callee, createHandlerTransport } from './handler-transport.ts'
import { ActiveChecks } from './health/active-checks.ts'
import { Outliers } from './health/outliers.ts'
import { Host, type Member } from './host.ts'
import { httpOptionsOf } from './protocol-schema.ts'
import type { Destination, Transport, TransportSetup } from './transport.ts'

/** A group of hosts: who they are, how they fare, and which one is next. Making one opens nothing; `start` does. */
export class Cluster {
  readonly config: ClusterConfig
  readonly name: string
  readonly statName: string
  readonly metadata: Metadata | undefined
  readonly scope: Scope
  readonly stats: ClusterStats
  readonly breakers: Record<'DEFAULT' | 'HIGH', Breakers>
  readonly transport: Transport
  readonly outliers: Outliers | undefined
  /** The cluster's upstream filters, if it has any. */
  filters: FilterChain | undefined
  hosts: Host[] = []
  /** Grows with each change of hosts or health. */
  version = 0
  readonly #platform: Platform
  readonly #members = new Map<Member, Host[]>()
  readonly #checks: ActiveChecks[]
  readonly #balancing: BalancerSetup
  readonly #running: { close(): void }[] = []
  #starting: Promise<unknown> | undefined
  #isRetired = false
  #sweeping: { cancel(): void } | undefined
  /** Made again after each change of hosts or health. */
  #picker: Picker | undefined

  constructor(config: ClusterConfig, services: Services) {
    const { platform, runtime } = services
    this.config = config
    this.name = config.name
    this.statName = config.alt_stat_name ?? config.name
    this.metadata = config.metadata
    this.#platform = platform
    const scope = services.stats.child('cluster').labelled('envoy_cluster_name', this.statName)
    const stats = createClusterStats(scope)
    this.scope = scope
    this.stats = stats
    // A Worker's request can be stopped without notice, which would leave its count standing for good.
    const breakers = (priority: 'DEFAULT' | 'HIGH'): Breakers =>
      platform.name === 'workers' ? unlimitedBreakers() : breakersFor(priority, config.circuit_breakers, scope)
    this.breakers = { DEFAULT: breakers('DEFAULT'), HIGH: breakers('HIGH') }

    const options = httpOptionsOf(config)
    const setup: TransportSetup = {
      clusterName: config.name,
      connectTimeout: config.connect_timeout,
      tls: config.transport_socket,
      options,
      stats,
    }
    const callee = calleeOf(config, platform)
    this.transport = callee ? createHandlerTransport(callee, setup, platform) : platform.createTransport(setup)
    this.filters = this.#filtersWith(services)
    this.outliers =
      config.outlier_detection &&
      new Outliers(config.outlier_detection, platform, scope, (host) => this.#healthChanged(host))
    const onResult = (host: Host, passed: boolean, changed: boolean): void => {
      if (passed && host.failedChecks.size === 0) this.outliers?.passedActiveCheck(host)
      if (!changed) return
      platform.log(
        passed ? 'info' : 'warn',
        `cluster ${this.name}: ${host.key} ${passed ? 'passes' : 'fails'} its health check`,
      )
      this.#healthChanged(host)
    }
    this.#checks = platform.later
      ? config.health_checks.map(
          (check) => new ActiveChecks(check, { platform, stats: scope, transport: setup, onResult }),
        )
      : []
    const overprovisioning = config.load_assignment.policy.overprovisioning_factor
    this.#balancing = { config, runtime, stats, overprovisioning, random: () => platform.random() }
    for (const member of membersOf(config, callee ? standIn() : config.load_assignment.endpoints))
      this.#members.set(member, [])
  }

  /** Resolves once each name has been looked up and each host checked, whatever came of it. */
  async start(): Promise<void> {
    this.#starting ??= this.#warmUp()
    await this.#starting
  }

  /** Makes it ready for a new config that has it unchanged. The function that this gives hands it over. */
  prepareFor(services: Services): () => void {
    const filters = this.#filtersWith(services)
    return () => {
      this.filters = filters
      this.#balancing.runtime = services.runtime
      this.recount()
    }
  }

  #filtersWith(services: Services): FilterChain | undefined {
    const { filters } = httpOptionsOf(this.config)
    return filters.length > 0
      ? new FilterChain(filters, { ...services, stats: this.scope, isUpstream: true })
      : undefined
  }

  async #warmUp(): Promise<void> {
    this.#keepSweeping()
    const ready = [...this.#members.keys()].map((member) => {
      const { address } = member.config.endpoint.address
      if (isIp(address) || !this.#platform.resolve) return this.#setAddresses(member, [address])
      const watch = new DnsWatch(address, {
        clusterName: this.name,
        options: this.config,
        platform: this.#platform,
        stats: this.stats,
        onAddresses: (addresses) => this.#setAddresses(member, addresses),
      })
      this.#running.push(watch)
      return watch.refresh()
    })
    await Promise.all(ready)
  }

  pick(selection: Selection): Host | undefined {
    this.outliers?.sweep()
    const subsets = this.config.lb_subset_config
    this.#picker ??= subsets?.subset_selectors.length
      ? createSubsetPicker(this.hosts, subsets, this.#balancing)
      : createPriorityPicker(this.hosts, this.#balancing)
    return this.#picker(selection)
  }

  /** Hands a request that has passed every filter to the transport. */
  send(request: GatewayRequest, destination: Destination): Promise<GatewayResponse> {
    const { lastSteps } = request
    if (!lastSteps) return this.transport.send(request, destination)
    const exit: Exit = { cluster: this, host: destination.host, send: (last) => this.transport.send(last, destination) }
    return lastSteps.replace?.(request, exit) ?? lastSteps.seal?.(request, exit) ?? exit.send(request)
  }

  /** Stops its lookups and checks. What is under way on its connections goes on. */
  retire(): void {
    this.#isRetired = true
    this.#sweeping?.cancel()
    for (const part of [...this.#running, ...this.#checks]) part.close()
    for (const host of this.hosts) {
      host.removed = true
      this.transport.drain(host)
      this.outliers?.forget(host)
    }
  }

  close(): void {
    this.retire()
    this.transport.close()
  }

  async #setAddresses(member: Member, found: string[]): Promise<void> {
    const before = this.#members.get(member) ?? []
    const addresses = this.config.type === 'LOGICAL_DNS' ? found.slice(0, 1) : found
    // A logical host keeps its connections and its health when its name moves.
    if (this.config.type === 'LOGICAL_DNS' && before[0] && addresses[0]) {
      if (before[0].address !== addresses[0]) this.version++
      before[0].address = addresses[0]
    }
    const removed = before.filter(({ address }) => !addresses.includes(address))
    const added = addresses
      .filter((each) => !before.some(({ address }) => address === each))
      .map((address) => new Host(member, address))
    if (removed.length + added.length === 0) return
    for (const host of removed) {
      host.removed = true
      this.transport.drain(host)
      this.outliers?.forget(host)
      for (const checks of this.#checks) checks.forget(host)
    }
    for (const host of added) this.outliers?.watch(host)
    const checked = added.flatMap((host) => this.#checks.map((checks) => checks.watch(host)))
    this.#members.set(member, [...before.filter((host) => !removed.includes(host)), ...added])
    this.hosts = [...this.#members.values()].flat()
    this.stats.membership_change.value++
    this.recount()
    await Promise.all(checked)
  }

  #healthChanged(host: Host): void {
    if (!host.healthy) this.transport.drain(host, this.config.close_connections_on_host_health_failure)
    this.recount()
  }

  /** Call after any change that bears on balancing. */
  recount(): void {
    this.version++
    this.#picker = undefined
    // Its successor has the gauges now.
    if (this.#isRetired) return
    this.stats.membership_total.value = this.hosts.length
    this.stats.membership_healthy.value = this.hosts.filter(({ healthy }) => healthy).length
  }

  /** Picking sweeps too. This keeps the gauges true while there is no traffic. */
  #keepSweeping(): void {
    const interval = this.config.outlier_detection?.interval
    if (!interval || !this.#platform.later) return
    this.outliers?.sweep()
    this.#sweeping = this.#platform.later(interval + 1, () => this.#keepSweeping())
  }
}

function calleeOf(
  { postern: { handler, service }, load_assignment }: ClusterConfig,
  platform: Platform,
): Callee | undefined {
  if (handler) return { handler }
  const hasHosts = load_assignment.endpoints.some(({ lb_endpoints }) => lb_endpoints.length > 0)
  return service && (platform.name === 'workers' || !hasHosts) ? { service } : undefined
}

/** Code has no address, but balancing and stats need a host. */
function standIn(): EndpointGroup[] {
  const endpoint = { address: { socket_address: { address: '0.0.0.0', port_value: 0 } } }
  return loadAssignment.parse({ endpoints: [{ lb_endpoints: [{ endpoint }] }] }).endpoints
}

function membersOf({ name, type }: ClusterConfig, groups: EndpointGroup[]): Member[] {
  return groups.flatMap((group) =>
    group.lb_endpoints.map((config) => {
      const { hostname, address } = config.endpoint
      return {
        clusterName: name,
        config,
        group,
        hostname: hostname ?? (type === 'STATIC' || !address.port_value ? '' : address.address),
      }
    }),
  )
}
