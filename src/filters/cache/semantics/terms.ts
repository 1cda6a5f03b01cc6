// Whether a shared cache may store a reply, and on what terms (RFC 9111 §3 and §4.2.1).
import { type HeaderList, splitTokens } from '../../../http/headers.ts'
import { parseHttpDate } from './dates.ts'
import { type Directives, deltaMs, responseDirectives } from './directives.ts'

export interface Rules {
  any_status: boolean
  heuristic_freshness: boolean
  store_cookies: boolean
  default_ttl?: number
  stale_if_error?: number
  targeted_headers: readonly string[]
  allowsVary(name: string): boolean
}

export interface Reply {
  status: number
  headers: HeaderList
  /** Whether the origin set a cookie that goes on to the client. */
  setsCookie: boolean
  receivedAt: number
}

/** Times are in milliseconds. */
export interface Terms {
  lifetime: number
  /** Whether the origin said how long, as opposed to a guess or a default. */
  isExplicit: boolean
  /** It is never served stale, whoever asks. */
  mustRevalidate: boolean
  staleWhileRevalidate: number
  staleIfError: number
  /** It may go to, or come from, a request with `Authorization` (§3.5). */
  isForAuthorized: boolean
  vary: string[]
  tags: string[]
  /** Fields that only the first client gets. */
  withheld: string[]
}

/** Why a reply is not stored, in words for `Cache-Status`. */
export type Objection = string

/** Envoy's list without 206, which is also RFC 9110's list of those that may be given a heuristic lifetime. */
const CACHEABLE_BY_DEFAULT = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 451, 501])

/** These answer one request's own conditions, not the resource. */
const NEVER_STORED = new Set([206, 304, 412, 416])

/** The final statuses that RFC 9110 and RFC 7725 define, for `must-understand`. */
const UNDERSTOOD = /^(20[0-5]|30[0-378]|40\d|41[0-7]|42[126]|451|50[0-5])$/

const HEURISTIC_SHARE = 0.1
const LONGEST_HEURISTIC_MS = 86_400_000

export const COOKIE_HEADERS = ['set-cookie', 'set-cookie2']

function explicitLifetime(directives: Directives, expires: string | undefined, date: number): number | undefined {
  const age = directives.get('s-maxage') ?? directives.get('max-age')
  if (age !== undefined) return deltaMs(age) ?? 0
  return expires === undefined ? undefined : Math.max(0, (parseHttpDate(expires, date) ?? 0) - date)
}

function guessedLifetime(
  { status, headers }: Reply,
  isPublic: boolean,
  date: number,
  rules: Rules,
): number | undefined {
  if (!isPublic && !CACHEABLE_BY_DEFAULT.has(status)) return undefined
  const modified = rules.heuristic_freshness ? parseHttpDate(headers.get('last-modified'), date) : undefined
  if (modified === undefined) return rules.default_ttl
  return Math.min(LONGEST_HEURISTIC_MS, Math.max(0, date - modified) * HEURISTIC_SHARE)
}

function objectionTo({ status }: Reply, directives: Directives, rules: Rules): Objection | undefined {
  if (status < 200 || NEVER_STORED.has(status)) return `status ${status} is never stored`
  if (directives.has('must-understand')) {
    if (!UNDERSTOOD.test(String(status))) return 'must-understand'
  } else if (directives.has('no-store')) return 'no-store'
  if (directives.get('private') === '') return 'private'
  return rules.any_status || CACHEABLE_BY_DEFAULT.has(status) ? undefined : `status ${status} needs any_status`
}

export function termsOf(reply: Reply, rules: Rules): Terms | Objection {
  const { headers, receivedAt } = reply
  const { directives, expires } = responseDirectives(headers, rules.targeted_headers)
  const objection = objectionTo(reply, directives, rules)
  if (objection) return objection

  const noCache = directives.get('no-cache') === ''
  const date = parseHttpDate(headers.get('date'), receivedAt) ?? receivedAt
  const explicit = explicitLifetime(directives, expires, date)
  const lifetime = explicit ?? guessedLifetime(reply, directives.has('public'), date, rules)
  if (lifetime === undefined && !(noCache && CACHEABLE_BY_DEFAULT.has(reply.status))) return 'no freshness information'

  const vary = [...new Set(headers.tokens('vary'))].sort()
  if (vary.includes('*')) return 'Vary: *'
  const unlisted = vary.find((name) => !rules.allowsVary(name))
  if (unlisted) return `Vary: ${unlisted} is not in allowed_vary_headers`

  const named = splitTokens([directives.get('no-cache'), directives.get('private')].join().toLowerCase())
  if (reply.setsCookie && !rules.store_cookies && !named.includes('set-cookie')) return 'Set-Cookie needs store_cookies'

  const has = (...names: string[]): boolean => names.some((name) => directives.has(name))
  // §5.2.2.10: `s-maxage` includes `proxy-revalidate`.
  const mustRevalidate = noCache || has('must-revalidate', 'proxy-revalidate', 's-maxage')
  const whenStale = (name: string, fallback = 0): number =>
    mustRevalidate ? 0 : (deltaMs(directives.get(name)) ?? fallback)
  return {
    lifetime: noCache ? 0 : (lifetime ?? 0),
    isExplicit: explicit !== undefined,
    mustRevalidate,
    staleWhileRevalidate: whenStale('stale-while-revalidate'),
    staleIfError: whenStale('stale-if-error', rules.stale_if_error),
    isForAuthorized: has('public', 's-maxage', 'must-revalidate'),
    vary,
    tags: headers.tokens('cache-tag'),
    withheld: rules.store_cookies ? named : [...named, ...COOKIE_HEADERS],
  }
}
