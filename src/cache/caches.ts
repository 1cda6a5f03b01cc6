import { quoteAll } from '../config/problems.ts'
import { toByteString } from '../http/byte-string.ts'
import type { Invocation } from '../http/context.ts'
import { targetOf } from '../http/fetch-messages.ts'
import type { Platform } from '../platform/platform.ts'
import type { Scope } from '../telemetry/stats.ts'
import { type Address, Cache } from './cache.ts'
import { type StoreConfig, storeKind } from './schema.ts'

/** One URL with all its variants, every URL that starts with `prefix`, or every reply with this `Cache-Tag`. */
export type Purge = { url: string } | { prefix: string } | { tag: string }

export class InvalidPurge extends TypeError {}

const PURGE_KINDS = ['url', 'prefix', 'tag']

/** The target is taken as written and as a URL parser spells it, since a client may have sent either. */
function addressesOf(written: string): Address[] {
  const [, origin, rest = ''] = /^(https?:\/\/[^/?#]+)([^#]*)/i.exec(written) ?? []
  if (!origin || !URL.canParse(written)) throw new InvalidPurge('expected a URL that starts with http:// or https://')
  const url = new URL(written)
  const { host } = url
  const targets = new Set([rest.startsWith('/') ? rest : `/${rest}`, targetOf(url).replace(/#.*/, '')])
  // Behind a proxy that ends TLS, the gateway may not see the scheme that its users do.
  return ['http', 'https'].flatMap((scheme) => [...targets].map((target) => ({ scheme, authority: host, target })))
}

/** Every cache of a gateway. Filters whose stores have the same settings share one. */
export class Caches {
  readonly #all = new Map<string, Cache>()
  readonly #platform: Platform
  readonly #stats: Scope

  /** Those of the config before this one, until this one has started. */
  #earlier: Map<string, Cache>

  constructor(platform: Platform, stats: Scope, previous?: Caches) {
    this.#earlier = previous ? previous.#all : new Map()
    this.#platform = platform
    this.#stats = stats.child('cache')
  }

  open({ store, edge_store, kv_binding }: StoreConfig): Cache {
    const config = { store, edge_store, kv_binding }
    const identity = JSON.stringify(config)
    let cache = this.#all.get(identity) ?? this.#earlier.get(identity)
    if (!cache) {
      const kind = this.#platform.name === 'workers' ? 'edge' : storeKind(config)
      const taken = this.all.map(({ name }) => name)
      let name: string = kind
      for (let i = 2; taken.includes(name); i++) name = `${kind}_${i}`
      cache = new Cache(name, config, this.#platform, this.#stats.labelled('envoy_cache_name', name))
    }
    if (!this.#all.has(identity)) cache.users++
    this.#all.set(identity, cache)
    return cache
  }

  get all(): Cache[] {
    return [...this.#all.values()]
  }

  async start(): Promise<void> {
    this.#earlier = new Map()
    await Promise.all(this.all.map((cache) => cache.start()))
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map((cache) => cache.release()))
  }

  /** Gives how many entries are known to be gone. Rejects if any store could not be purged. */
  async purge(what: Purge, call: Invocation | undefined): Promise<number> {
    const [first, ...others] = Object.entries(what ?? {})
    const [kind = '', value] = first ?? []
    if (others.length > 0 || !PURGE_KINDS.includes(kind) || typeof value !== 'string' || !value)
      throw new InvalidPurge(`name one of ${quoteAll(PURGE_KINDS)} to purge`)
    const addresses = kind === 'tag' ? [] : addressesOf(value)
    const purges = [...this.#all.values()].map((cache) => {
      if (kind === 'url') return cache.purgeAddresses(addresses, call)
      if (kind === 'tag') return cache.purge([{ tag: toByteString(value.trim()).toLowerCase() }], call)
      const prefixes = [...cache.keyMakers.values()].flatMap((maker) => addresses.map((each) => maker.prefixOf(each)))
      return cache.purge(
        [...new Set(prefixes)].map((prefix) => ({ prefix })),
        call,
      )
    })
    await Promise.allSettled(purges)
    return (await Promise.all(purges)).reduce((sum, count) => sum + count, 0)
  }
}
