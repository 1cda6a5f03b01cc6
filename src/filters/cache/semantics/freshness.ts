// How old a stored reply is, and what that allows (RFC 9111 §4.2, RFC 5861). Times are in milliseconds.
import type { HeaderList } from '../../../http/headers.ts'
import { parseHttpDate } from './dates.ts'
import { deltaMs, type Wishes } from './directives.ts'
import type { Terms } from './terms.ts'

/** A stale reply is still of use to validate, or to a request with `max-stale`. */
const KEEP_WITH_VALIDATOR_MS = 86_400_000
const KEEP_WITHOUT_MS = 60_000

/** When the reply's age was zero (§4.2.3), so that its age is `now` minus this. */
export function birthOf(headers: HeaderList, askedAt: number, receivedAt: number): number {
  // §5.1: the first member counts, and one that is not valid is ignored.
  const stated = deltaMs(headers.get('age')?.split(',')[0]?.trim()) ?? 0
  // A date has no fraction of a second, so it is compared with a time that has none.
  const second = Math.floor(receivedAt / 1000) * 1000
  const apparent = second - (parseHttpDate(headers.get('date'), receivedAt) ?? second)
  return Math.min(receivedAt - apparent, askedAt - stated)
}

/**
 * - serve: as it is.
 * - serve and refresh: it is stale, within `stale-while-revalidate`.
 * - stale, request: not before the origin is asked, because of the reply or of the request.
 */
export type Verdict = 'serve' | 'serve and refresh' | 'stale' | 'request'

export function verdictOn(terms: Terms, age: number, wishes: Wishes): Verdict {
  const left = terms.lifetime - age
  const { noCache, maxAge = Infinity, minFresh = -Infinity, maxStale } = wishes
  const suits = !noCache && age <= maxAge && left >= minFresh
  if (left > 0 && terms.lifetime > 0) return suits ? 'serve' : 'request'
  if (!suits || terms.mustRevalidate) return 'stale'
  // §5.2.1.1: a client that limits the age wants nothing stale, unless it says so.
  const tolerated = maxStale ?? (maxAge === Infinity ? Infinity : -1)
  if (-left > tolerated) return 'stale'
  if (terms.staleWhileRevalidate > Math.max(0, -left)) return 'serve and refresh'
  return maxStale === undefined ? 'stale' : 'serve'
}

/** RFC 5861 §4. */
export function outlivesError(status: number, terms: Terms, age: number, wishes: Wishes): boolean {
  const isError = status === 500 || (status >= 502 && status <= 504)
  const allowed = wishes.staleIfError ?? (wishes.noCache ? 0 : terms.staleIfError)
  return isError && !terms.mustRevalidate && allowed > Math.max(0, age - terms.lifetime)
}

/** Whether a reply this old can answer another request without the origin. */
export const isShareable = (terms: Terms, age: number): boolean => age < terms.lifetime + terms.staleWhileRevalidate

/** How much longer a reply is worth keeping. 0 if it never could be used. */
export function timeToKeep(terms: Terms, age: number, hasValidator: boolean): number {
  const { lifetime, staleWhileRevalidate, staleIfError } = terms
  const grace = Math.max(staleWhileRevalidate, staleIfError)
  if (lifetime + grace === 0 && !hasValidator) return 0
  return Math.max(0, lifetime - age) + Math.max(grace, hasValidator ? KEEP_WITH_VALIDATOR_MS : KEEP_WITHOUT_MS)
}
