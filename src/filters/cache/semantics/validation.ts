// Conditional requests, in both directions (RFC 9111 §4.3), and which fields are kept (§3.1 and §3.2).
import { HeaderList } from '../../../http/headers.ts'
import { parseHttpDate } from './dates.ts'

/** About one hop or one fetch. `age` and `content-length` are worked out anew for each use. */
const NOT_STORED = new Set(
  `age content-length te trailer proxy-authenticate proxy-authentication-info proxy-authorization
  x-envoy-upstream-service-time x-envoy-attempt-count`.split(/\s+/),
)

/** These describe the stored bytes, which a 304 does not change. */
const NOT_UPDATED = new Set(
  'content-length content-encoding content-range content-md5 content-digest repr-digest digest etag'.split(' '),
)

export function storedFields(headers: HeaderList, withheld: readonly string[]): string[] {
  const kept = headers.clone()
  kept.deleteWhere((name) => NOT_STORED.has(name) || withheld.includes(name))
  return kept.flat
}

export function updatedFields(stored: HeaderList, update: HeaderList): HeaderList {
  const added = [...update].filter(([name]) => !NOT_UPDATED.has(name))
  const replaced = new Set(added.map(([name]) => name))
  return new HeaderList([...[...stored].filter(([name]) => !replaced.has(name)), ...added].flat())
}

export const hasValidator = (headers: HeaderList): boolean => headers.has('etag') || headers.has('last-modified')

export const isConditional = (request: HeaderList): boolean =>
  request.has('if-none-match') || request.has('if-modified-since')

/** Puts a stored reply's validators in place of the client's own. */
export function askIfChanged(request: HeaderList, stored: HeaderList): void {
  const [tag, modified] = [stored.get('etag'), stored.get('last-modified')]
  request.deleteWhere((name) => name === 'if-none-match' || name === 'if-modified-since')
  if (tag) request.append('if-none-match', tag)
  if (modified) request.append('if-modified-since', modified)
}

/** Whether a 200 to a HEAD describes the stored reply (§4.3.5). Without any validator, nothing shows that it does. */
export function describesSame(head: HeaderList, stored: HeaderList, length: number): boolean {
  const agrees = (name: string, value = stored.get(name)): boolean => !head.has(name) || head.get(name) === value
  return hasValidator(head) && agrees('etag') && agrees('last-modified') && agrees('content-length', String(length))
}

/** An entity tag has no escapes, so this is not a list of quoted strings. */
const opaqueTags = (field: string): string[] =>
  (field.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? []).map((tag) => tag.replace(/^W\//, ''))

/** Whether the client's own copy is current (§4.3.2). */
export function isNotModified(request: HeaderList, reply: HeaderList, now: number): boolean {
  const tags = request.get('if-none-match')
  if (tags !== undefined) return tags === '*' || opaqueTags(tags).includes(reply.get('etag')?.replace(/^W\//, '') ?? '')
  const since = parseHttpDate(request.get('if-modified-since'), now)
  return since !== undefined && (parseHttpDate(reply.get('last-modified') ?? reply.get('date'), now) ?? now) <= since
}
