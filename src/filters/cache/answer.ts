import { allowSecondFetch, edited } from '../../cache/replies.ts'
// Makes one client's response from a reply that the cache holds, or is receiving.
import type { Seat } from '../../cache/seat.ts'
import type { Content, Head } from '../../cache/store.ts'
import { type Body, discard } from '../../http/body.ts'
import type { Next } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { sliceBody } from '../../http/slice-body.ts'
import { detail, ttl, withCacheStatus } from './cache-status.ts'
import { spanOf } from './semantics/ranges.ts'
import { isConditional, isNotModified } from './semantics/validation.ts'
import type { Notes, Stored, Visit } from './visit.ts'

/** A range further than this past what has arrived is asked of the origin, and not waited for. */
const NEAR_BYTES = 4 * 1024 * 1024

const describesContent = (name: string): boolean => name.startsWith('content-') && name !== 'content-location'

export const contentOf = (body: Body, length: number | undefined): Content => ({
  length,
  body: (start, end) => (start === undefined || end === undefined ? body : sliceBody(body, start, end)),
  close: () => discard(body),
})

/** Applies the client's conditions and range. Takes over `headers` and `content`. */
export function answer(
  request: GatewayRequest,
  status: number,
  headers: HeaderList,
  content: Content,
): GatewayResponse {
  const response = edited({ status, headers, body: null }, request)
  const { length } = content
  if (
    status < 300 &&
    isConditional(request.headers) &&
    isNotModified(request.headers, headers, request.context.startTime)
  ) {
    content.close()
    headers.deleteWhere(describesContent)
    response.status = 304
    return response
  }
  const mayBePartial =
    status === 200 && request.method === 'GET' && length !== undefined && request.headers.has('range')
  const span = mayBePartial ? spanOf(request.headers, headers, length, request.context.startTime) : undefined
  if (span === 'unsatisfiable') {
    content.close()
    // Freshness would let a cache further on keep this for the whole resource.
    headers.deleteWhere((name) => describesContent(name) || name.endsWith('cache-control') || name === 'expires')
    headers.append('content-range', `bytes */${length}`)
    response.status = 416
    return response
  }
  if (span) {
    headers.deleteWhere((name) => name === 'content-md5' || name === 'content-digest')
    headers.set('content-range', `bytes ${span.start}-${span.end - 1}/${length}`)
    response.status = 206
  }
  if (length !== undefined) headers.setOwn('content-length', String(span ? span.end - span.start : length))
  if (request.method === 'HEAD') content.close()
  else response.body = content.body(span?.start, span?.end)
  return response
}

export function answerFromStore({ request, context }: Visit, head: Head<Notes>, content: Content): GatewayResponse {
  const headers = new HeaderList(head.headers.slice())
  headers.setOwn('age', String(Math.max(0, Math.floor((context.platform.now() - head.notes.born) / 1000))))
  context.details = 'cache.response_from_cache_filter'
  context.flags.push('RFCF')
  return answer(request, head.status, headers, content)
}

export function answerAfterError(visit: Visit, { entry, terms }: Stored, cacheStatus: string): GatewayResponse {
  const left = entry.head.notes.born + terms.lifetime - visit.context.platform.now()
  visit.policy.stats.hit_stale.value++
  return withCacheStatus(answerFromStore(visit, entry.head, entry), cacheStatus + ttl(left) + detail('stale-if-error'))
}

/** Whether the range that a request wants, if any, can come from a body of which `received` bytes have arrived. */
export function isWithinReach(
  { headers, context }: GatewayRequest,
  reply: HeaderList,
  length: number | undefined,
  received: number,
): boolean {
  const span = length === undefined ? undefined : spanOf(headers, reply, length, context.startTime)
  return typeof span !== 'object' || span.start - received <= NEAR_BYTES
}

/** The same for a seat. A range of a body with no stated length has to wait for its end. */
export async function reachesRange(request: GatewayRequest, seat: Seat): Promise<boolean> {
  const { flight } = seat
  if (!request.headers.has('range') || flight.head?.status !== 200 || flight.whole) return true
  // Players start with this one, which a 200 answers as well.
  if (request.headers.get('range') === 'bytes=0-') return true
  await seat.until(() => flight.length !== undefined || flight.state !== 'filling')
  const isCutShort = flight.length === undefined
  return !isCutShort && isWithinReach(request, new HeaderList(flight.head.headers), flight.length, flight.received)
}

/** Sends a request on as it is, and leaves the store alone. */
export async function passOn(
  request: GatewayRequest,
  next: Next,
  reason: string,
  why?: string,
): Promise<GatewayResponse> {
  const response = await next(request)
  return withCacheStatus(response, `; fwd=${reason}${why ? detail(why) : ''}`)
}

/** The flight has the whole body, whatever part of it this request asked for. */
export const withSecondFetch = (seat: Seat, request: GatewayRequest, next: Next): Seat =>
  allowSecondFetch(seat, request, next, (name) => name === 'range' || name.startsWith('if-'))
