import type { Entry, Head } from '../../cache/store.ts'
import type { RequestContext } from '../../http/context.ts'
import { HeaderList } from '../../http/headers.ts'
import type { GatewayRequest } from '../../http/message.ts'
import type { Route } from '../../routing/route.ts'
import type { ForwardReason } from './cache-status.ts'
import { partitionOf } from './keys.ts'
import type { Policy } from './policy.ts'
import { NO_WISHES, type Wishes, wishesOf } from './semantics/directives.ts'
import { COOKIE_HEADERS, type Objection, type Terms, termsOf } from './semantics/terms.ts'
import { varyingValues } from './semantics/vary.ts'

/** What this filter keeps with an entry. It is part of the stored format. */
export interface Notes {
  /** When its age was zero. */
  born: number
  partition: string
  vary: string[]
  /** A hash of the request's values for `vary`. */
  variant: string
  /**
   * A URL's first variant is stored under the URL's own key, and the others under keys with this in them. So one
   * lookup finds the usual case, and deleting one key makes every variant unreachable.
   */
  family: string
}

export interface Stored {
  entry: Entry<Notes>
  terms: Terms
}

export interface Found {
  /** The head under the URL's own key, whichever variant it is. */
  first?: Head<Notes>
  /** Its holder must use or close the entry. */
  stored?: Stored
  reason: ForwardReason
}

/** One request as the cache sees it: its key, its variant, and which entries it may have. */
export class Visit {
  readonly policy: Policy
  readonly request: GatewayRequest
  readonly context: RequestContext
  readonly route: Route
  readonly key: string
  readonly partition: string
  readonly wishes: Wishes
  readonly isAuthorized: boolean
  #asSent: HeaderList | undefined

  constructor(policy: Policy, request: GatewayRequest) {
    this.policy = policy
    this.request = request
    this.context = request.context
    this.route = request.context.route as Route
    this.key = policy.keys.keyOf(request)
    this.partition = partitionOf(request, this.route)
    this.wishes = policy.ignoresWishes ? NO_WISHES : wishesOf(request.headers)
    this.isAuthorized = request.headers.has('authorization')
  }

  /** `expected` is a first variant that another request is about to store. */
  async lookUp(expected?: Head<Notes>): Promise<Found> {
    const { cache } = this.policy
    let entry = await cache.get<Notes>(this.key, this.context.invocation)
    const first = entry?.head ?? expected
    if (first && !this.matches(first)) {
      entry?.close()
      entry = await cache.get<Notes>(this.variantKey(first), this.context.invocation)
    }
    const terms = entry && this.termsFor(entry.head)
    if (entry && terms) return { first, stored: { entry, terms }, reason: 'stale' }
    entry?.close()
    return { first, reason: entry ? 'miss' : first ? 'vary-miss' : 'uri-miss' }
  }

  matches({ notes }: Head<Notes>): boolean {
    return notes.partition === this.partition && notes.variant === this.variantOn(notes.vary)
  }

  /** The terms on which this request may have a stored reply, if it may. */
  termsFor(head: Head<Notes>): Terms | undefined {
    if (!this.matches(head)) return undefined
    let known = this.policy.knownTerms.get(head)
    if (known?.route !== this.route) {
      const terms = this.assess(head.status, new HeaderList(head.headers), head.storedAt)
      const stillFits = typeof terms === 'string' || terms.vary.join() === head.notes.vary.join()
      known = { route: this.route, terms: stillFits ? terms : 'its Vary has changed' }
      this.policy.knownTerms.set(head, known)
    }
    const { terms } = known
    return typeof terms === 'string' || (this.isAuthorized && !terms.isForAuthorized) ? undefined : terms
  }

  /** Goes by the headers as the route will leave them, so that a route can set `Cache-Control` for its origin. */
  assess(status: number, fromOrigin: HeaderList, receivedAt: number): Terms | Objection {
    const { context, route } = this
    const { response } = context
    const headers = route.editsResponses ? fromOrigin.clone() : fromOrigin
    context.response = { status, headers, body: null }
    route.editResponse(headers, context)
    context.response = response
    // These speak to this cache, so a route that hides them from clients does not silence them.
    for (const name of [...this.policy.targeted_headers, 'cache-tag'].filter((each) => !headers.has(each)))
      for (const line of fromOrigin.getAll(name)) headers.append(name, line)
    const setsCookie = COOKIE_HEADERS.some((name) => fromOrigin.has(name) && headers.has(name))
    return termsOf({ status, headers, setsCookie, receivedAt }, this.policy)
  }

  variantOn(vary: readonly string[]): string {
    if (vary.length === 0) return ''
    // The origin varies on what it gets, and the route may add to that.
    if (!this.#asSent) {
      this.#asSent = this.request.headers.clone()
      this.route.editRequest(this.#asSent, this.context)
    }
    return this.context.platform.sha256(varyingValues(vary, this.#asSent)).slice(0, 32)
  }

  variantKey({ notes }: Head<Notes>): string {
    return `${this.key} ${notes.family} ${this.partition} ${this.variantOn(notes.vary)}`
  }

  /** Requests of one group can be expected to get the same reply. */
  groupIn({ first }: Found): string {
    return `${this.key} ${this.partition} ${this.variantOn(first?.notes.vary ?? [])} ${this.isAuthorized}`
  }

  /** Where a reply to this request goes, among the URL's variants. */
  placeFor(vary: readonly string[], first: Head<Notes> | undefined): { key: string; family: string } {
    const variesAlike = first?.notes.vary.join() === vary.join()
    if (!first || (first.notes.partition === this.partition && !variesAlike))
      return { key: this.key, family: this.context.platform.uuid().slice(-12) }
    return { key: this.matches(first) ? this.key : this.variantKey(first), family: first.notes.family }
  }
}
