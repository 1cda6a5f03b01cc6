import type { Flight } from '../../cache/flight.ts'
import { edited, lengthOf } from '../../cache/replies.ts'
import type { Seat } from '../../cache/seat.ts'
import { discard } from '../../http/body.ts'
import type { Next } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { answer, answerAfterError, contentOf, isWithinReach, passOn, reachesRange, withSecondFetch } from './answer.ts'
import { detail, ttl, withCacheStatus } from './cache-status.ts'
import { isShareable, outlivesError } from './semantics/freshness.ts'
import type { Objection } from './semantics/terms.ts'
import { askIfChanged, describesSame, hasValidator, isConditional, updatedFields } from './semantics/validation.ts'
import { type Candidate, changesNothing, draftFor, headFor } from './storing.ts'
import type { Found, Stored, Visit } from './visit.ts'

/** Errors that pass, such as a 429 or a 403 for one client, leave the old entry to its own expiry. */
const supersedes = (status: number): boolean =>
  (status < 400 && status !== 304 && status !== 206) || status === 404 || status === 410

/** One request's trip to the origin, and what the store and the client get from it. */
export class Refill {
  readonly flight: Flight
  readonly seat: Seat
  readonly #visit: Visit
  readonly #next: Next
  readonly #group: string
  #found: Found
  #askedAt: number
  #status = ''
  #rangeWasRemoved = false

  /** Others can wait for it from this moment. */
  constructor(visit: Visit, found: Found, next: Next) {
    const { request, context, policy, key } = visit
    const canValidate = found.stored && hasValidator(new HeaderList(found.stored.entry.head.headers))
    // A HEAD, or a client's own condition, may bring back no body for the others.
    const bringsBody = request.method !== 'HEAD' && (canValidate || !isConditional(request.headers))
    this.#visit = visit
    this.#found = found
    this.#next = next
    this.#group = visit.groupIn(found)
    this.#askedAt = context.platform.now()
    this.flight = policy.cache.flights.start(key, bringsBody ? this.#group : undefined, context)
    this.seat = withSecondFetch(this.flight.join(request.cancellation), request, next)
  }

  async fetch(found = this.#found): Promise<GatewayResponse> {
    const { context } = this.#visit
    this.#found = found
    try {
      context.repliedLocally = false
      return await this.accept(await this.#next(this.#outbound()))
    } catch (error) {
      found.stored?.entry.close()
      this.standDown()
      throw error
    }
  }

  /** Takes the origin's reply, without the route's edits. */
  async accept(response: GatewayResponse): Promise<GatewayResponse> {
    const { request, context, policy, wishes } = this.#visit
    const { stored, reason } = this.#found
    const { status, headers } = response
    const now = context.platform.now()
    this.flight.status = status
    this.#status = `; fwd=${reason}${context.repliedLocally ? '' : `; fwd-status=${status}`}`
    if (stored && outlivesError(status, stored.terms, now - stored.entry.head.notes.born, wishes)) {
      discard(response.body)
      this.standDown()
      return answerAfterError(this.#visit, stored, this.#status)
    }
    // RFC 9110 §6.6.1.
    if (!headers.has('date')) headers.append('date', new Date(now).toUTCString())
    if (stored && !context.repliedLocally && this.#confirms(response, stored)) {
      discard(response.body)
      policy.stats.validated.value++
      const { entry } = stored
      const fields = updatedFields(new HeaderList(entry.head.headers), headers)
      return this.#consider({ status: entry.head.status, headers: fields, content: entry }, now)
    }
    stored?.entry.close()
    policy.stats.miss.value++
    if (!context.repliedLocally && request.method !== 'HEAD' && status !== 304)
      return this.#consider({ status, headers, content: contentOf(response.body, lengthOf(response)) }, now)
    this.#leaveToClient()
    if (!context.repliedLocally) await this.#forgetIfSuperseded(status)
    return withCacheStatus(context.repliedLocally ? response : edited(response, request), this.#status)
  }

  standDown(): void {
    this.flight.disband()
    this.seat.close()
  }

  #outbound(): GatewayRequest {
    const { request, policy } = this.#visit
    const stored = this.#found.stored && new HeaderList(this.#found.stored.entry.head.headers)
    const headers = request.headers.clone()
    if (stored && hasValidator(stored)) askIfChanged(headers, stored)
    // The whole body is asked for, so that the entry fills, unless it has just proved unfit to store.
    this.#rangeWasRemoved =
      headers.has('range') &&
      request.method === 'GET' &&
      (Boolean(stored) || !policy.cache.flights.isUnshared(this.#group))
    if (this.#rangeWasRemoved) headers.deleteWhere((name) => name === 'range' || name === 'if-range')
    return { ...request, headers, cancellation: this.flight.cancellation, unedited: true }
  }

  #confirms({ status, headers }: GatewayResponse, { entry }: Stored): boolean {
    const fields = new HeaderList(entry.head.headers)
    if (status === 304) return hasValidator(fields)
    const isHead = this.#visit.request.method === 'HEAD'
    return isHead && status === 200 && entry.head.status === 200 && describesSame(headers, fields, entry.length)
  }

  async #consider(candidate: Candidate, now: number): Promise<GatewayResponse> {
    const { request, context, policy } = this.#visit
    const { status, headers, content } = candidate
    const terms = this.#visit.assess(status, headers, now)
    const head =
      typeof terms === 'string' ? terms : headFor(this.#visit, candidate, terms, this.#found, this.#askedAt, now)
    if (typeof head === 'string' || typeof terms === 'string') return this.#decline(candidate, head as Objection)

    const old = this.#found.stored?.entry
    policy.cache.flights.noteSharing(this.#group, isShareable(terms, this.#askedAt - head.notes.born))
    if (content === old && changesNothing(old.head, head, terms)) {
      this.standDown()
      return withCacheStatus(answer(request, status, headers, content), this.#status)
    }
    const draft = draftFor(this.#visit, head, content.length, old?.head)
    this.flight.fill({ head, body: content.body(), length: content.length, maxBytes: policy.maxBodyBytes, draft })
    // The client's leaving must now close its seat, and not the body that others read.
    context.response = { status, headers, body: this.seat }
    if (request.method === 'HEAD' || request.headers.has('range') || isConditional(request.headers))
      this.flight.goOnUnattended()
    if (!(await reachesRange(request, this.seat))) return this.#askForRange()
    const left = head.notes.born + terms.lifetime - now
    return withCacheStatus(answer(request, status, headers, this.seat), `${this.#status}${ttl(left)}; stored`)
  }

  async #decline({ status, headers, content }: Candidate, objection: Objection): Promise<GatewayResponse> {
    const { request, policy } = this.#visit
    policy.stats.uncacheable.value++
    if (status < 500 && status !== 206) policy.cache.flights.noteSharing(this.#group, false)
    this.#leaveToClient()
    await this.#forgetIfSuperseded(status)
    const isOurs = content === this.#found.stored?.entry
    if (this.#rangeWasRemoved && status === 200 && !isOurs && !isWithinReach(request, headers, content.length, 0)) {
      content.close()
      return this.#askForRange()
    }
    // Unless the request was changed, the origin has had its say on the conditions and the range.
    const response =
      this.#rangeWasRemoved || this.#found.stored
        ? answer(request, status, headers, content)
        : edited({ status, headers, body: content.body() }, request)
    return withCacheStatus(response, this.#status + detail(objection))
  }

  /** Lets the waiting requests go their own ways. */
  #leaveToClient(): void {
    this.standDown()
    this.#visit.request.cancellation.onCancel((reason) => this.flight.cancellation.cancel(reason))
  }

  async #forgetIfSuperseded(status: number): Promise<void> {
    const { policy, context, isAuthorized } = this.#visit
    const head = this.#found.stored?.entry.head
    if (head && supersedes(status) && !isAuthorized)
      await policy.cache.soon(policy.cache.forget(head.key, context.invocation), context)
  }

  #askForRange(): Promise<GatewayResponse> {
    this.seat.close()
    return passOn(this.#visit.request, this.#next, 'partial')
  }
}
