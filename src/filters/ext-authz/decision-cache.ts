import { LRUCache } from 'lru-cache'
import type { RequestContext } from '../../http/context.ts'
import { pathOf } from '../../http/target.ts'
import type { Platform } from '../../platform/platform.ts'
import { LONGEST_CALL_MS } from '../../service/call.ts'
import type { DecisionCacheConfig } from './schema.ts'
import type { Check, Subject, Verdict } from './verdict.ts'

const MAX_BYTES = 32 * 1024 * 1024
const ENTRY_OVERHEAD = 400
/** How long after a check's timeout its waiters give up. Workers can stop the request that makes it without a word. */
const GRACE_MS = 1000

const ID_HEADER =
  /^((x-)?request-id|x-(correlation|client-trace|amzn-trace)-id|trace(parent|state)|b3|x-b3-.*|x-cloud-trace-context|uber-trace-id|sentry-trace|cf-ray)$/
const ADDRESS_HEADER = /^(x-forwarded-for|x-envoy-external-address|x-real-ip|cf-connecting-ip)$/

/** A cookie is one client's own, even if two clients' checks are equal. */
function setsCookie(verdict: Verdict): boolean {
  if (verdict.kind === 'ok') return verdict.response.some(({ name }) => name === 'set-cookie')
  return verdict.answer?.headers.includes('set-cookie') ?? false
}

const sizeOf = (verdict: Verdict): number =>
  ENTRY_OVERHEAD +
  2 * JSON.stringify(verdict, (_, part) => (part instanceof Uint8Array ? 0 : part)).length +
  (verdict.kind === 'ok' ? 0 : (verdict.answer?.body.length ?? 0))

interface Pending {
  deadline: number
  waiters: ((verdict: Verdict | undefined) => void)[]
}

/** Recent verdicts, and the checks under way, by a hash of what was asked. */
export class DecisionCache {
  readonly #config: DecisionCacheConfig
  readonly #platform: Platform
  readonly #verdicts: LRUCache<string, { verdict: Verdict; expiresAt: number }>
  readonly #pending: LRUCache<string, Pending>
  readonly #counts: Record<DecisionCacheConfig['key_without'][number], boolean>

  constructor(config: DecisionCacheConfig, platform: Platform) {
    const counts = (part: DecisionCacheConfig['key_without'][number]): boolean => !config.key_without.includes(part)
    this.#config = config
    this.#platform = platform
    this.#verdicts = new LRUCache({
      max: config.max_entries,
      maxSize: MAX_BYTES,
      sizeCalculation: ({ verdict }) => sizeOf(verdict),
    })
    this.#pending = new LRUCache({ max: 10_000 })
    this.#counts = {
      METHOD: counts('METHOD'),
      HOST: counts('HOST'),
      PATH: counts('PATH'),
      QUERY: counts('QUERY'),
      CLIENT_ADDRESS: counts('CLIENT_ADDRESS'),
      BODY: counts('BODY'),
    }
  }

  /** `service` tells apart the services that routes name. */
  keyOf(
    service: number,
    { request, body, packsBytes }: Subject,
    { headers, added, hasAddress, extras }: Check,
  ): string {
    const { sha256 } = this.#platform
    const { method, scheme, authority, target, context } = request
    const counts = this.#counts
    // A request with none of them has shown some other credential, or none, and must not share with all such.
    const { key_headers } = this.#config
    const only = key_headers?.some((name) => headers.get(name)) ? key_headers : undefined
    const isKept = (name: string): boolean => {
      if (only) return only.includes(name)
      return (
        !ID_HEADER.test(name) &&
        (counts.CLIENT_ADDRESS || !ADDRESS_HEADER.test(name)) &&
        (counts.BODY || name !== 'content-length')
      )
    }
    const parts = [
      service,
      counts.METHOD && method,
      counts.HOST && [scheme, authority],
      counts.PATH && (counts.QUERY ? target : pathOf(target)),
      counts.CLIENT_ADDRESS && hasAddress && [context.client.address, context.connection.remote.address],
      counts.BODY && body && [sha256(body.bytes), body.isWhole, packsBytes],
      headers.flat.filter((_, i, flat) => isKept(flat[i - (i % 2)] as string)),
      added.flat.filter((_, i, flat) => !ID_HEADER.test(flat[i - (i % 2)] as string)),
      extras,
    ]
    return sha256(JSON.stringify(parts))
  }

  get(key: string): Verdict | undefined {
    const entry = this.#verdicts.get(key)
    return entry && entry.expiresAt > this.#platform.now() ? entry.verdict : undefined
  }

  /** Waits for an equal check that is under way, if there is one. It gives undefined if its verdict is not for sharing. */
  join(key: string): Promise<Verdict | undefined> | undefined {
    const pending = this.#pending.get(key)
    const left = pending ? pending.deadline - this.#platform.now() : 0
    if (!pending || left <= 0) return undefined
    // Workers need each request to have a promise and a timer of its own.
    let timer: ReturnType<typeof setTimeout>
    return new Promise<Verdict | undefined>((resolve) => {
      timer = setTimeout(resolve, left, undefined)
      pending.waiters.push(resolve)
    }).finally(() => clearTimeout(timer))
  }

  /** Lets others wait for `asking`, which never rejects, and keeps what comes of it. */
  lead(
    key: string,
    asking: Promise<Verdict>,
    timeout: number,
    context: RequestContext,
    isValid: (verdict: Verdict) => boolean,
  ): Promise<Verdict> {
    const { ttl, denied_ttl = ttl } = this.#config
    const askedAt = this.#platform.now()
    const pending: Pending = { deadline: askedAt + (timeout || LONGEST_CALL_MS) + GRACE_MS, waiters: [] }
    this.#pending.set(key, pending)
    const answered = asking.then((verdict) => {
      const shared = setsCookie(verdict) ? undefined : verdict
      const lifetime = { ok: ttl, denied: denied_ttl, error: 0 }[verdict.kind]
      const isPassing = verdict.kind === 'denied' && verdict.answer.status === 429
      if (shared && lifetime && !isPassing && isValid(verdict))
        this.#verdicts.set(key, { verdict, expiresAt: askedAt + lifetime })
      if (this.#pending.peek(key) === pending) this.#pending.delete(key)
      for (const wake of pending.waiters) wake(shared)
      return verdict
    })
    context.waitUntil(answered)
    return answered
  }
}
