// A GET or HEAD: from the store, from another request's fetch, or from the origin.
import type { Flight } from '../../cache/flight.ts'
import type { Head } from '../../cache/store.ts'
import { discard, UNWANTED } from '../../http/body.ts'
import type { Next } from '../../http/filter.ts'
import { localReply } from '../../http/local-reply.ts'
import type { GatewayResponse } from '../../http/message.ts'
import { messageOf } from '../../telemetry/logger.ts'
import { answerAfterError, answerFromStore, passOn, reachesRange, withSecondFetch } from './answer.ts'
import { detail, ttl, withCacheStatus } from './cache-status.ts'
import { Refill } from './refill.ts'
import { outlivesError, type Verdict, verdictOn } from './semantics/freshness.ts'
import { type Found, type Notes, type Stored, Visit } from './visit.ts'

/** A request may wait once to learn what a reply varies on, once for its own variant, and once more for bad luck. */
const MOST_WAITS = 3

const OF_ONE_CLIENT = /^(range|if-.*|cache-control|pragma)$/

export async function serveRead(visit: Visit, next: Next): Promise<GatewayResponse> {
  const { policy, context, wishes, key, request } = visit
  const { flights } = policy.cache
  let waitsLeft = wishes.noCache || request.method === 'HEAD' ? 0 : MOST_WAITS
  let awaited: Flight | undefined
  for (;;) {
    const wasFetching = flights.has(key)
    const found = await visit.lookUp(awaited?.head?.key === key ? (awaited.head as Head<Notes>) : undefined)
    if (found.stored) {
      const age = context.platform.now() - found.stored.entry.head.notes.born
      const verdict = verdictOn(found.stored.terms, age, wishes)
      if (isServed(verdict)) {
        if (verdict === 'serve and refresh') refreshAside(visit, found, next)
        return hit(visit, found.stored, age)
      }
      // An awaited error that was itself stored is the entry just found, and no reason to serve that stale.
      if (awaited && !awaited.head && outlivesError(awaited.status, found.stored.terms, age, wishes))
        return answerAfterError(visit, found.stored, `; fwd=${verdict}; collapsed`)
      found.reason = verdict
    }
    if (wishes.onlyIfCached) {
      found.stored?.entry.close()
      policy.stats.miss.value++
      const reply = { status: 504, details: 'cache.only_if_cached', body: 'the cache has no reply that it may use' }
      return withCacheStatus(localReply(context, reply), detail('only-if-cached'))
    }
    const flight = flights.toJoin(visit.groupIn(found))
    // A fetch that ended while the store was being read has left something to find.
    const hasJustLanded = wasFetching && !flight && !flights.has(key)
    if (waitsLeft-- <= 0 || !(hasJustLanded || (flight && flight !== awaited)))
      return new Refill(visit, found, next).fetch()
    found.stored?.entry.close()
    if (!flight) continue
    const shared = await share(visit, flight, found, next)
    if (shared) return shared
    if (request.cancellation.reason) throw request.cancellation.reason
    // The reply was an error or someone's own, so waiting for the next one would make a queue.
    if (!flight.head && !flight.outdated) waitsLeft = 0
    awaited = flight
  }
}

const isServed = (verdict: Verdict): verdict is 'serve' | 'serve and refresh' => verdict.startsWith('serve')

function hit(visit: Visit, { entry, terms }: Stored, age: number): GatewayResponse {
  const left = terms.lifetime - age
  visit.policy.stats[left > 0 ? 'hit' : 'hit_stale'].value++
  return withCacheStatus(answerFromStore(visit, entry.head, entry), `; hit${ttl(left)}`)
}

/** Waits for another request's fetch. Gives undefined if its reply is not one that this request may have. */
async function share(
  visit: Visit,
  flight: Flight,
  { reason }: Found,
  next: Next,
): Promise<GatewayResponse | undefined> {
  const { request, context, wishes } = visit
  const seat = withSecondFetch(flight.join(request.cancellation), request, next)
  await seat.until(() => flight.state !== 'asking')
  const head = flight.head as Head<Notes>
  const terms = flight.isUsable && seat.isOpen ? visit.termsFor(head) : undefined
  // Its age is taken at this request's start. Time spent waiting for a slow origin is no reason to ask again.
  if (!terms || !isServed(verdictOn(terms, Math.max(0, context.startTime - head.notes.born), wishes))) {
    seat.close()
    // Once stored, it can be validated in place of being fetched.
    if (terms && flight.received === flight.length) await flight.ended()
    return undefined
  }
  if (!(await reachesRange(request, seat))) {
    seat.close()
    return passOn(request, next, 'partial')
  }
  visit.policy.stats.collapsed.value++
  return withCacheStatus(answerFromStore(visit, head, seat), `; fwd=${reason}; collapsed`)
}

/** For `stale-while-revalidate`. */
function refreshAside(visit: Visit, { first }: Found, next: Next): void {
  const { policy, context } = visit
  if (policy.cache.flights.isFetching(visit.groupIn({ first, reason: 'stale' }))) return
  const request = context.requestAside({ ...visit.request, method: 'GET' })
  request.headers.deleteWhere((name) => OF_ONE_CLIENT.test(name))
  const own = new Visit(policy, request)
  const refill = new Refill(own, { first, reason: 'stale' }, next)
  refill.flight.goOnUnattended()
  refill.seat.close()
  const refresh = async (): Promise<void> => {
    // The entry that was found is on its way to the client, so this takes one of its own.
    const found = await own.lookUp()
    discard((await refill.fetch(found)).body)
  }
  context.waitUntil(
    refresh().catch((error) => {
      refill.standDown()
      if (error !== UNWANTED) context.platform.log('warn', `a stale entry could not be refreshed: ${messageOf(error)}`)
    }),
  )
}
