// Turns a query into its reply, whether UDP, TCP or HTTPS brought it.
import { readSource } from '../config/data-source.ts'
import { checked } from '../config/side-file.ts'
import type { Services } from '../http/manager.ts'
import type { Platform } from '../platform/platform.ts'
import type { Stat } from '../telemetry/stats.ts'
import { FLAGS, RCODES, TYPES } from './codec.ts'
import { Forwarder } from './forwarder.ts'
import { bareReply, emptyReply, isQuery, type Query, type Reply, readQuery, writeReply } from './message.ts'
import type { DnsConfig } from './schema.ts'
import { createDnsStats, type DnsStats } from './stats.ts'
import { Table } from './table.ts'
import { type DnsTableConfig, dnsTable } from './table-schema.ts'

export interface Answered {
  packet: Buffer
  /** For how many seconds it may be kept. */
  ttl: number
}

const NOT_IMPLEMENTED = emptyReply(RCODES.NOTIMP)
const REFUSED = emptyReply(RCODES.REFUSED)
const BAD_VERSION = emptyReply(RCODES.BADVERS)

function tableOf({ server_config }: DnsConfig, platform: Platform): DnsTableConfig {
  const source = server_config?.external_dns_table
  if (!source) return server_config?.inline_dns_table ?? dnsTable.parse({})
  const document = platform.parseFile(readSource(source, platform.sources), source.filename ?? 'external_dns_table')
  return checked(dnsTable, document, platform.log).parsed
}

export class DnsServer {
  readonly stats: DnsStats
  readonly #platform: Platform
  readonly #table: Table
  readonly #forwarder: Forwarder | undefined
  readonly #wantsForwarding: boolean
  readonly #takesOtherTypes: boolean
  readonly #byType: Map<number, Record<'queries' | 'local' | 'cluster', Stat>>

  constructor(config: DnsConfig, { platform, stats: scope, clusters }: Services) {
    const { client_config: forwarding } = config
    const table = tableOf(config, platform)
    const stats = createDnsStats(scope.root.child('dns_filter').labelled('envoy_dns_filter_prefix', config.stat_prefix))
    this.stats = stats
    this.#platform = platform
    this.#table = new Table(table, clusters, config.postern?.cluster_names ?? false)
    this.#wantsForwarding = forwarding !== undefined
    this.#takesOtherTypes = forwarding?.forward_other_types ?? false
    if (forwarding && platform.nameServers)
      this.#forwarder = new Forwarder(forwarding, table.external_retry_count, platform, platform.nameServers, stats)
    const countersOf = (kind: 'a' | 'aaaa' | 'srv') => ({
      queries: stats[`${kind}_record_queries`],
      local: stats[`local_${kind}_record_answers`],
      cluster: stats[`cluster_${kind}_record_answers`],
    })
    this.#byType = new Map([
      [TYPES.A, countersOf('a')],
      [TYPES.AAAA, countersOf('aaaa')],
      [TYPES.SRV, countersOf('srv')],
    ])
  }

  /** Gives nothing for a packet that must not be answered. Only a forwarded query takes a promise. */
  answer(packet: Buffer, source: string, isDatagram: boolean): Answered | Promise<Answered> | undefined {
    const { stats } = this
    stats.downstream_rx_queries.value++
    stats.downstream_rx_bytes.record(packet.length)
    if (!isQuery(packet)) {
      stats.downstream_rx_invalid_queries.value++
      return undefined
    }
    if (packet.readUInt16BE(2) & FLAGS.OPCODE) {
      stats.unsupported_queries.value++
      return this.#sent(bareReply(packet, RCODES.NOTIMP), 0)
    }
    const query = readQuery(packet)
    if (typeof query === 'string') {
      stats.downstream_rx_invalid_queries.value++
      stats[query].value++
      return this.#sent(bareReply(packet, RCODES.FORMERR), 0)
    }
    const forwarder = this.#forwarder?.serves(source) ? this.#forwarder : undefined
    const reply = this.#ownReply(query)
    if (reply) return this.#finish(query, reply, forwarder, isDatagram, 0)
    if (forwarder) return this.#forward(query, forwarder, isDatagram)
    stats.external_refused_queries.value++
    return this.#finish(query, REFUSED, forwarder, isDatagram, 0)
  }

  /** Undefined if the name is for a resolver to answer. */
  #ownReply({ name, type, isInternet, edns }: Query): Reply | undefined {
    const { stats } = this
    const counters = this.#byType.get(type)
    if (edns) stats.queries_with_additional_rrs.value++
    if (edns?.version) return BAD_VERSION
    if (!isInternet || !(counters || this.#takesOtherTypes) || type === TYPES.AXFR || type === TYPES.IXFR) {
      stats.unsupported_queries.value++
      return NOT_IMPLEMENTED
    }
    if (counters) counters.queries.value++
    const entry = this.#table.find(name)
    const isOurs = entry !== undefined || this.#table.isKnown(name)
    if (isOurs) stats.known_domain_queries.value++
    else if (this.#wantsForwarding) return undefined
    if (!entry) return emptyReply(this.#table.isParent(name) ? RCODES.NOERROR : RCODES.NXDOMAIN, isOurs ? FLAGS.AA : 0)
    const reply = this.#table.replyFor(entry, type)
    if (counters) counters[entry.isLive ? 'cluster' : 'local'].value += reply.counts[0]
    return reply
  }

  async #forward(query: Query, forwarder: Forwarder, isDatagram: boolean): Promise<Answered> {
    const { stats } = this
    const kind = query.type === TYPES.A ? 'a_record' : query.type === TYPES.AAAA ? 'aaaa_record' : 'unsupported'
    const start = this.#platform.now()
    stats[`external_${kind}_queries`].value++
    const reply = await forwarder.resolve(query)
    stats.externally_resolved_queries.value++
    stats[`external_${kind}_answers`].value += reply.counts[0]
    return this.#finish(query, reply, forwarder, isDatagram, this.#platform.now() - start)
  }

  #finish(query: Query, reply: Reply, forwarder: Forwarder | undefined, isDatagram: boolean, tookMs: number): Answered {
    if (reply.counts[0] === 0) this.stats.unanswered_queries.value++
    this.stats.downstream_rx_query_latency.record(tookMs)
    return this.#sent(writeReply(query, reply, forwarder ? FLAGS.RA : 0, isDatagram), reply.ttl)
  }

  #sent(packet: Buffer, ttl: number): Answered {
    this.stats.downstream_tx_responses.value++
    this.stats.downstream_tx_bytes.record(packet.length)
    return { packet, ttl }
  }
}
