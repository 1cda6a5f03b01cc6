import { LRUCache } from 'lru-cache'
import type { Head, Selector } from '../../../cache/store.ts'
import type { Invocation } from '../../../http/context.ts'
import { messageOf } from '../../../telemetry/logger.ts'
import { digests } from '../../common/digests.ts'
import type { Shelf } from './shelf.ts'

interface Namespace {
  get(name: string, type: 'stream'): Promise<ReadableStream<Uint8Array> | null>
  put(name: string, value: Uint8Array, options: { expirationTtl: number; metadata: Labels }): Promise<void>
  delete(name: string): Promise<void>
  list(options: { prefix: string; cursor?: string }): Promise<Page>
}

interface Page {
  keys: { name: string; metadata?: Labels }[]
  list_complete: boolean
  cursor?: string
}

/** Short hashes of an entry's tags, or `*` when there are too many for KV's 1,024 bytes. */
type Labels = { tags: string }

const MAX_TAGS = 110
const SHORTEST_SECONDS = 60
const LONGEST_SECONDS = 2 ** 31 - 1
const WRITE_INTERVAL_MS = 1100
/** A request may make 1,000 calls to KV, and the caller may need some. */
const PURGE_CALLS = 900
/** Of a name's 512 bytes. A key is ASCII. */
const READABLE_LENGTH = 400

const prefixOf = (key: string): string => `postern:${key.split('?')[0]?.slice(0, READABLE_LENGTH)}`
/** Starts with the key's host and path, so that a prefix can be listed. The query may hold a secret, and is left out. */
const nameOf = (key: string): string => `${prefixOf(key)} ${digests.sha256(key).slice(0, 32)}`
const labelOf = (tag: string): string => digests.sha256(tag).slice(0, 8)
const isTooSoon = (error: unknown): boolean => /\b429\b/.test(messageOf(error))
const pause = (ms: number): Promise<void> => new Promise((done) => setTimeout(done, ms))

/** Workers KV, which every data centre sees, a minute or so late. */
export class KvShelf implements Shelf {
  readonly #binding: string
  readonly #now: () => number
  /** KV takes one write a second to a name. These are this isolate's latest, or next. */
  readonly #turns = new LRUCache<string, { at: number; isDelete: boolean }>({ max: 2000 })

  constructor(binding: string, now: () => number) {
    this.#binding = binding
    this.#now = now
  }

  isBound(call: Invocation | undefined): boolean {
    return typeof (call?.env as Record<string, Namespace> | undefined)?.[this.#binding]?.list === 'function'
  }

  async read(key: string, call: Invocation | undefined): Promise<ReadableStream<Uint8Array> | undefined> {
    const name = nameOf(key)
    const turn = this.#turns.peek(name)
    // KV may go on giving a value that this isolate has deleted, or is about to.
    if (turn?.isDelete && this.#now() - turn.at < SHORTEST_SECONDS * 1000) return undefined
    return (await this.#namespace(call).get(name, 'stream')) ?? undefined
  }

  async write(head: Head, bytes: Uint8Array, _since: number, call: Invocation | undefined): Promise<void> {
    const name = nameOf(head.key)
    const seconds = Math.ceil((head.expiresAt - this.#now()) / 1000)
    const options = {
      expirationTtl: Math.min(LONGEST_SECONDS, Math.max(SHORTEST_SECONDS, seconds)),
      metadata: { tags: head.tags.length > MAX_TAGS ? '*' : head.tags.map(labelOf).join() },
    }
    // When a write is already waiting, this one is dropped rather than queued without end.
    if ((this.#turns.peek(name)?.at ?? 0) > this.#now()) return
    await this.#takeTurn(name, false)
    await this.#namespace(call)
      .put(name, bytes, options)
      .catch((error) => {
        // Another isolate has just stored the same reply.
        if (!isTooSoon(error)) throw error
      })
  }

  async delete(key: string, call: Invocation | undefined): Promise<boolean> {
    await this.#remove(nameOf(key), call)
    return false
  }

  /** It may remove more than is asked: all queries of a path, or an entry with very many tags. */
  async purge(selector: Selector, call: Invocation | undefined): Promise<number> {
    const prefix = prefixOf('prefix' in selector ? selector.prefix : '')
    const label = 'tag' in selector ? labelOf(selector.tag) : undefined
    const isChosen = (tags = '*'): boolean => !label || tags === '*' || tags.split(',').includes(label)
    const listed = 'prefix' in selector && selector.prefix.includes('?') ? `${prefix} ` : prefix
    let [purged, calls] = [0, 0]
    for (let page: Page | undefined; !page?.list_complete; ) {
      page = await this.#namespace(call).list({ prefix: listed, cursor: page?.cursor })
      const chosen = page.keys.filter(({ metadata }) => isChosen(metadata?.tags))
      const allowed = chosen.slice(0, PURGE_CALLS - ++calls)
      await Promise.all(allowed.map(({ name }) => this.#remove(name, call)))
      purged += allowed.length
      calls += allowed.length
      if (allowed.length < chosen.length || (calls >= PURGE_CALLS && !page.list_complete))
        throw new Error(`${purged} entries were removed, which is all that KV allows one request; purge again`)
    }
    return purged
  }

  async #remove(name: string, call: Invocation | undefined): Promise<void> {
    const namespace = this.#namespace(call)
    const next = this.#turns.peek(name)
    // A delete that has yet to run will do for this one too.
    if (next?.isDelete && next.at > this.#now()) return pause(next.at - this.#now())
    await this.#takeTurn(name, true)
    await namespace.delete(name).catch(async (error) => {
      if (!isTooSoon(error)) throw error
      await pause(WRITE_INTERVAL_MS)
      await namespace.delete(name)
    })
  }

  async #takeTurn(name: string, isDelete: boolean): Promise<void> {
    const now = this.#now()
    const at = Math.max(now, (this.#turns.peek(name)?.at ?? -Infinity) + WRITE_INTERVAL_MS)
    this.#turns.set(name, { at, isDelete })
    if (at > now) await pause(at - now)
  }

  #namespace(call: Invocation | undefined): Namespace {
    if (!this.isBound(call)) throw new Error(`the Worker has no KV binding named ${this.#binding}`)
    return (call as { env: Record<string, Namespace> }).env[this.#binding] as Namespace
  }
}
