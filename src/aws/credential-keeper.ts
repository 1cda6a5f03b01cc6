import { Refusal } from '../http/local-reply.ts'
import type { Services } from '../http/manager.ts'
import { VALID_TARGET } from '../http/target.ts'
import type { Platform } from '../platform/platform.ts'
import { messageOf } from '../telemetry/logger.ts'
import { type CredentialSource, type Credentials, credentialSources, NotSetUp } from './credential-sources.ts'
import type { CredentialProviderConfig } from './schema.ts'

const LONGEST_KEPT_MS = 3_600_000
const REFRESH_AHEAD_MS = 300_000
const SHORTEST_WAIT_MS = 1000
const LONGEST_RETRY_MS = 30_000

export const UNSIGNABLE = {
  status: 503,
  details: 'aws_signing_failed',
  body: 'the request could not be signed; see the log',
}

/** Holds the current credentials, and gets the next before they expire. */
export class CredentialKeeper {
  #sources: CredentialSource[]
  readonly #platform: Platform
  #held: Credentials | undefined
  #expiresAt = 0
  #refreshing: Promise<void> | undefined
  #failedAt = -Infinity
  #timer: { cancel(): void } | undefined
  #isClosed = false

  constructor(sources: CredentialSource[], platform: Platform) {
    this.#sources = sources
    this.#platform = platform
  }

  /** Undefined when `fetch` has to be waited for. */
  get current(): Credentials | undefined {
    return this.#platform.now() < this.#expiresAt ? this.#held : undefined
  }

  /** All who wait share one attempt. If it fails, the log lists the places that were tried. */
  async fetch(): Promise<Credentials> {
    if (this.#platform.now() - this.#failedAt >= SHORTEST_WAIT_MS) await this.#refresh()
    const { current } = this
    if (current) return current
    throw new Refusal(UNSIGNABLE)
  }

  close(): void {
    this.#isClosed = true
    this.#timer?.cancel()
  }

  #refresh(): Promise<void> {
    this.#refreshing ??= this.#search().finally(() => {
      this.#refreshing = undefined
    })
    return this.#refreshing
  }

  async #search(): Promise<void> {
    const { now, log } = this.#platform
    const reasons = []
    let fault: string | undefined
    for (const [i, source] of this.#sources.entries()) {
      try {
        this.#adopt(await source.fetch())
        // A later source is another identity, which a passing fault of this one must not switch to.
        this.#sources = this.#sources.slice(0, i + 1)
        if (!fault) return
        log('warn', `the AWS credentials are from ${source.name} for now, as there are none in ${fault}`)
        this.#refreshIn(Math.min(LONGEST_RETRY_MS, (this.#expiresAt - now()) / 2))
        return
      } catch (error) {
        reasons.push(`${source.name} (${messageOf(error).slice(0, 200)})`)
        if (!(error instanceof NotSetUp)) fault ??= reasons.at(-1)
      }
    }
    this.#failedAt = now()
    log(this.current ? 'warn' : 'error', `no AWS credentials were found in: ${reasons.join('; ')}`)
    if (this.current) this.#refreshIn(Math.min(LONGEST_RETRY_MS, (this.#expiresAt - now()) / 4))
  }

  #adopt(credentials: Credentials): void {
    const { accessKeyId, secretAccessKey, sessionToken, expiration } = credentials
    const expiresAt = expiration?.getTime() ?? Infinity
    const left = expiresAt - this.#platform.now()
    if (![accessKeyId, secretAccessKey, sessionToken || 'none'].every((part) => VALID_TARGET.test(part ?? '')))
      throw new Error('they are not printable ASCII')
    if (!(left > 0)) throw new Error('they have expired')
    this.#held = credentials
    this.#expiresAt = expiresAt
    this.#refreshIn(Math.min(LONGEST_KEPT_MS, Math.max(left / 2, left - REFRESH_AHEAD_MS)))
  }

  #refreshIn(delayMs: number): void {
    this.#timer?.cancel()
    if (!this.#isClosed)
      this.#timer = this.#platform.later?.(Math.max(SHORTEST_WAIT_MS, delayMs), () => this.#refresh())
  }
}

const keepers = new WeakMap<Services['lifecycle'], Map<string, CredentialKeeper>>()

/** A gateway's filters share one keeper if they have the same settings. */
export function keeperFor(
  config: CredentialProviderConfig,
  region: string,
  { platform, lifecycle }: Services,
): CredentialKeeper {
  const own = keepers.get(lifecycle) ?? new Map<string, CredentialKeeper>()
  const key = JSON.stringify([config, region])
  const known = own.get(key)
  if (known) return known
  const keeper = new CredentialKeeper(credentialSources(config, region, platform), platform)
  keepers.set(lifecycle, own.set(key, keeper))
  lifecycle.onClose.push(async () => keeper.close())
  return keeper
}
