// Asks other resolvers, and keeps their answers for as long as they allow.
import ipaddr from 'ipaddr.js'
import { LRUCache } from 'lru-cache'
import { isIp } from '../config/hosts.ts'
import { Cancellation } from '../http/cancellation.ts'
import type { NameServers, Platform } from '../platform/platform.ts'
import { FLAGS, HEADER_BYTES, RCODES } from './codec.ts'
import { emptyReply, type Query, type Reply } from './message.ts'
import { aged, answers, type Relayed, relayedReply, upstreamQuery } from './relayed.ts'
import type { ForwardingConfig } from './schema.ts'
import type { DnsStats } from './stats.ts'

const MAX_CACHE_BYTES = 16 * 1024 * 1024
const NEARBY = new Set(['loopback', 'private', 'uniqueLocal', 'linkLocal'])
const FAILURE = emptyReply(RCODES.SERVFAIL)

export class Forwarder {
  readonly config: ForwardingConfig
  readonly #retries: number
  readonly #platform: Platform
  readonly #servers: NameServers
  readonly #stats: DnsStats
  readonly #cache: LRUCache<string, Relayed> | undefined
  readonly #lookups = new Map<string, Promise<Relayed | undefined>>()
  /** Judging an address costs more than answering it. */
  readonly #sources = new LRUCache<string, boolean>({ max: 1024 })
  /** The one that answered last is first. */
  #resolvers: string[]
  #waiting = 0

  constructor(config: ForwardingConfig, retries: number, platform: Platform, servers: NameServers, stats: DnsStats) {
    this.config = config
    this.#retries = retries
    this.#platform = platform
    this.#servers = servers
    this.#stats = stats
    this.#resolvers = config.resolvers.length > 0 ? config.resolvers : servers.ofSystem()
    const sizeCalculation = ({ reply }: Relayed, key: string): number => reply.records.length + key.length
    if (config.cache_entries)
      this.#cache = new LRUCache({ max: config.cache_entries, maxSize: MAX_CACHE_BYTES, sizeCalculation })
  }

  /** An open resolver can be aimed at anyone, by forging their address. */
  serves(source: string): boolean {
    let allowed = this.#sources.get(source)
    if (allowed !== undefined) return allowed
    allowed =
      this.config.allowed_sources?.some((range) => range.contains(source)) ??
      (isIp(source) && NEARBY.has(ipaddr.process(source).range()))
    this.#sources.set(source, allowed)
    return allowed
  }

  resolve(query: Query): Reply | Promise<Reply> {
    const packet = upstreamQuery(query)
    // The bytes themselves, because two names can read alike, as `a.b` does with its dot inside a label.
    const key = packet.toString('latin1', 2)
    const kept = this.#cache?.get(key)
    const fresh = kept && aged(kept, this.#platform.now())
    if (fresh) {
      this.#stats.external_cache_hits.value++
      return fresh
    }
    if (this.#waiting < this.config.max_pending_lookups) return this.#wait(key, packet, query.end)
    this.#stats.external_lookup_overflow.value++
    return FAILURE
  }

  async #wait(key: string, packet: Buffer, end: number): Promise<Reply> {
    const lookup = this.#lookups.get(key) ?? this.#lookUp(key, packet, end).finally(() => this.#lookups.delete(key))
    this.#lookups.set(key, lookup)
    this.#waiting++
    const found = await lookup
    this.#waiting--
    return found?.reply ?? FAILURE
  }

  async #lookUp(key: string, packet: Buffer, end: number): Promise<Relayed | undefined> {
    for (let round = 0; round <= this.#retries; round++) {
      const found = await this.#askInTurn(packet, end)
      if (found?.reply.ttl) this.#cache?.set(key, found)
      if (found) return found
    }
    this.#stats.external_lookup_failures.value++
    return undefined
  }

  /** Each resolver has its share of the timeout to itself. A slow one is still heard while the next is asked. */
  #askInTurn(packet: Buffer, end: number): Promise<Relayed | undefined> {
    const { timeout } = this.config
    const unasked = [...this.#resolvers]
    const share = timeout / unasked.length
    const cancellation = new Cancellation()
    return new Promise((resolve) => {
      let turn: ReturnType<typeof setTimeout> | undefined
      let left = unasked.length
      const finish = (found?: Relayed): void => {
        clearTimeout(deadline)
        clearTimeout(turn)
        resolve(found)
        cancellation.cancel(new Error('the lookup is over'))
      }
      const deadline = setTimeout(finish, timeout)
      const askNext = async (): Promise<void> => {
        const resolver = unasked.shift()
        if (!resolver) return
        clearTimeout(turn)
        turn = setTimeout(askNext, share)
        const found = await this.#ask(resolver, packet, end, cancellation).catch(() => undefined)
        if (cancellation.reason) return
        if (found) this.#resolvers = [resolver, ...this.#resolvers.filter((each) => each !== resolver)]
        if (found || --left === 0) finish(found)
        else askNext()
      }
      askNext()
    })
  }

  async #ask(
    resolver: string,
    template: Buffer,
    end: number,
    cancellation: Cancellation,
  ): Promise<Relayed | undefined> {
    const packet = Buffer.from(template)
    crypto.getRandomValues(packet.subarray(0, 2))
    const accepts = (reply: Buffer): boolean => reply.length >= HEADER_BYTES && answers(reply, packet, end)
    let reply = await this.#servers.askByUdp(resolver, packet, accepts, cancellation)
    if (reply.readUInt16BE(2) & FLAGS.TC) reply = await this.#servers.askByTcp(resolver, packet, cancellation)
    return accepts(reply) ? relayedReply(reply, end, this.#platform.now()) : undefined
  }
}
