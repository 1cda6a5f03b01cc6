import type { Flight } from '../../cache/flight.ts'
import { allowSecondFetch, edited, lengthOf } from '../../cache/replies.ts'
import type { Content, Draft, Head } from '../../cache/store.ts'
import { BodyStream, discard } from '../../http/body.ts'
import type { Next } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import { localReply } from '../../http/local-reply.ts'
import { type GatewayRequest, type GatewayResponse, statusAllowsBody } from '../../http/message.ts'
import { hostOf } from './gid.ts'
import { HeldEnd } from './held-end.ts'
import { tillTime } from './periods.ts'
import { isControl, type Policy, type Wishes } from './policy.ts'
import { keyOf, type RequestRecord, recordOf } from './record.ts'

export const NOT_STORED = {
  status: 504,
  details: 'scraper_cache.offline',
  body: 'offline, and no stored reply fits this request\n',
}

/** These choose the form of the reply. One that the GID leaves out is not sent, so the entry suits every request. */
const SHAPES_REPLY = /^(range|if-.*|accept-encoding)$/

export interface Signed {
  request: GatewayRequest
  body: Uint8Array | undefined
  gid: string
  wishes: Wishes
}

/** One request's way to a reply: from the store, from an equal request's fetch, or from the origin. */
export class Lookup {
  readonly #policy: Policy
  readonly #signed: Signed
  readonly #request: GatewayRequest
  readonly #next: Next
  readonly #key: string

  constructor(policy: Policy, signed: Signed, next: Next) {
    this.#policy = policy
    this.#signed = signed
    this.#request = signed.request
    this.#next = next
    this.#key = keyOf(signed.gid)
  }

  async answer(): Promise<GatewayResponse> {
    const { cache, stats, options, ignored } = this.#policy
    const { context, headers } = this.#request
    const wasFetching = cache.flights.has(this.#key)
    let stored = await this.#fromStore()
    // A fetch that ended while the store was being read has left something to find.
    if (!stored && wasFetching && !cache.flights.has(this.#key)) stored = await this.#fromStore()
    if (stored) return stored
    headers.deleteWhere((name) => SHAPES_REPLY.test(name) && ignored.header(name))
    const flight = options.offline ? undefined : cache.flights.toJoin(this.#key)
    const shared = flight && (!flight.head || this.#accepts(flight.head)) && (await this.#share(flight))
    if (shared) return shared
    stats.miss.value++
    return options.offline ? localReply(context, NOT_STORED) : this.#fetch()
  }

  #accepts({ status, storedAt }: Head): boolean {
    const { maxAge, servesFailures } = this.#signed.wishes
    const age = Math.max(0, this.#request.context.platform.now() - storedAt)
    return age < maxAge && (servesFailures || this.#policy.isSuccess(status))
  }

  async #fromStore(): Promise<GatewayResponse | undefined> {
    const { cache, stats } = this.#policy
    const { context } = this.#request
    const entry = this.#signed.wishes.maxAge > 0 ? await cache.get(this.#key, context.invocation) : undefined
    if (!entry || !this.#accepts(entry.head)) return void entry?.close()
    stats.hit.value++
    context.details = 'scraper_cache.hit'
    context.flags.push('RFCF')
    return this.#reply(entry.head, entry, true)
  }

  /** Gives undefined if a later filter refused the other request. This one then tries for itself. */
  async #share(flight: Flight): Promise<GatewayResponse | undefined> {
    const { cancellation, context } = this.#request
    const seat = allowSecondFetch(flight.join(cancellation), this.#request, this.#next)
    await seat.until(() => flight.state !== 'asking')
    if (cancellation.reason) throw cancellation.reason
    if (!flight.head) {
      seat.close()
      return flight.failure && localReply(context, flight.failure)
    }
    this.#policy.stats.collapsed.value++
    context.details = 'scraper_cache.collapsed'
    return this.#reply(flight.head, seat, !flight.sharedOnly && this.#signed.wishes.maxAge > 0)
  }

  async #fetch(): Promise<GatewayResponse> {
    const { cache, isSuccess } = this.#policy
    const request = this.#request
    const { context } = request
    const flight = cache.flights.start(this.#key, this.#key, context)
    const seat = allowSecondFetch(flight.join(request.cancellation), request, this.#next)
    const standDown = (): void => {
      flight.disband()
      seat.close()
    }
    let response: GatewayResponse
    try {
      context.repliedLocally = false
      const headers = request.headers.clone()
      response = await this.#next({ ...request, headers, cancellation: flight.cancellation, unedited: true })
    } catch (error) {
      standDown()
      throw error
    }
    if (context.repliedLocally) {
      const { details, localReplyBody: body, flags } = context
      if (response.status >= 500) flight.failure = { status: response.status, details, body, flag: flags.at(-1) }
      standDown()
      return response
    }
    if (request.method === 'HEAD' || !statusAllowsBody(response.status)) {
      discard(response.body)
      response.body = null
    }
    const head = this.#headFor(response)
    const length = lengthOf(response)
    const sharedOnly = !isSuccess(head.status) && !this.#signed.wishes.servesFailures
    const draft = this.#draftFor(head, length)
    flight.fill({
      head,
      body: response.body,
      length,
      maxBytes: cache.store.maxBodyBytes,
      draft,
      sharedOnly,
      givesWay: !isSuccess(head.status),
    })
    const reply = this.#reply(head, seat, false)
    const stored = (): Promise<void> => cache.soon(flight.ended(), context)
    if (reply.body instanceof BodyStream) reply.body = new HeldEnd(seat, stored)
    else await stored()
    return reply
  }

  #headFor({ status, headers }: GatewayResponse): Head<RequestRecord> {
    const { request, body, gid } = this.#signed
    const now = request.context.platform.now()
    headers.deleteWhere((name) => isControl(name) || name === 'x-envoy-upstream-service-time')
    return {
      key: this.#key,
      tags: [gid, hostOf(request)],
      storedAt: now,
      expiresAt: now + this.#policy.ttl,
      status,
      headers: headers.flat.slice(),
      notes: recordOf(request, body),
    }
  }

  /** A failure looks for a stored success at the last moment, since another process may have just stored one. */
  #draftFor(head: Head, length: number | undefined): Draft {
    const { cache, isSuccess } = this.#policy
    const { invocation } = this.#request.context
    const draft = cache.store.begin(head, invocation, length)
    if (isSuccess(head.status)) return draft
    const commit = draft.commit.bind(draft)
    async function commitUnlessSuccess(): Promise<void> {
      // A store that cannot be read might hold one, so that error stops the write too.
      const current = await cache.store.get(head.key, invocation)
      current?.close()
      if (!current || !isSuccess(current.head.status)) await commit()
    }
    return Object.assign(draft, { commit: commitUnlessSuccess })
  }

  #reply({ status, headers: fields, storedAt }: Head, content: Content, isFromCache: boolean): GatewayResponse {
    const headers = new HeaderList(fields.slice())
    const hasBody = this.#request.method !== 'HEAD' && statusAllowsBody(status)
    if (!hasBody) content.close()
    else if (content.length !== undefined) headers.setOwn('content-length', String(content.length))
    if (isFromCache) headers.setOwn('x-dh-cache-created-at', tillTime(storedAt))
    return edited({ status, headers, body: hasBody ? content.body() : null }, this.#request)
  }
}
