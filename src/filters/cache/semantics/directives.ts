import { parseDictionary } from 'structured-headers'
import type { HeaderList } from '../../../http/headers.ts'

/** By name, in lower case. A directive without an argument has an empty one. */
export type Directives = ReadonlyMap<string, string>

/** RFC 9111 §1.2.2. */
const MOST_SECONDS = 2 ** 31
const TAKE_SECONDS = new Set(['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error'])
const TAKE_FIELDS = new Set(['no-cache', 'private'])

/** The members of a comma-separated field. A comma inside quotes does not count. */
export const listMembers = (field: string): string[] =>
  (field.match(/(?:[^,"]|"(?:\\.|[^"\\])*")+|"[^,]*/g) ?? []).map((member) => member.trim()).filter(Boolean)

function parseCacheControl(field: string): Directives {
  const directives = new Map<string, string>()
  for (const member of listMembers(field)) {
    const [, written = '', rest = ''] = /^([^=\s;]*)(.*)$/s.exec(member) ?? []
    const name = written.toLowerCase()
    const quoted = /^="(.*)"$/s.exec(rest)?.[1]?.replace(/\\(.)/g, '$1')
    // With a fault after its name, a directive still forbids what it forbids, and grants no time.
    const argument = quoted ?? (/^=[^"]+$/.test(rest) ? rest.slice(1) : '')
    const earlier = directives.get(name)
    if (earlier === undefined) directives.set(name, argument)
    else if (TAKE_FIELDS.has(name)) directives.set(name, earlier && argument && `${earlier},${argument}`)
  }
  return directives
}

/** RFC 9213 §2.1. Undefined for a field that is empty or not a Structured Field, which is then ignored. */
function parseTargeted(field: string): Directives | undefined {
  try {
    const members = [...parseDictionary(field)]
    const valid = members.flatMap(([name, [value]]): [string, string][] => {
      if (TAKE_SECONDS.has(name)) return Number.isInteger(value) ? [[name, String(value)]] : []
      return value === false ? [] : [[name, typeof value === 'string' ? value : '']]
    })
    return members.length > 0 ? new Map(valid) : undefined
  } catch {
    return undefined
  }
}

/** The first of the `targeted` fields that is valid speaks alone: it silences `Cache-Control` and `Expires`. */
export function responseDirectives(
  headers: HeaderList,
  targeted: readonly string[],
): { directives: Directives; expires: string | undefined } {
  for (const name of targeted) {
    const directives = headers.has(name) && parseTargeted(headers.getAll(name).filter(Boolean).join())
    if (directives) return { directives, expires: undefined }
  }
  return { directives: parseCacheControl(headers.get('cache-control') ?? ''), expires: headers.get('expires') }
}

/** A count of seconds, in milliseconds. Undefined if it is missing or not one. */
export const deltaMs = (argument: string | undefined): number | undefined =>
  argument !== undefined && /^\d+$/.test(argument) ? Math.min(Number(argument), MOST_SECONDS) * 1000 : undefined

/** What a request asks of a cache (RFC 9111 §5.2.1). Times are in milliseconds. */
export interface Wishes {
  noStore?: boolean
  noCache?: boolean
  onlyIfCached?: boolean
  maxAge?: number
  minFresh?: number
  maxStale?: number
  staleIfError?: number
}

export const NO_WISHES: Wishes = {}

export function wishesOf(headers: HeaderList): Wishes {
  const field = headers.get('cache-control')
  if (field === undefined) return headers.tokens('pragma').includes('no-cache') ? { noCache: true } : NO_WISHES
  const directives = parseCacheControl(field)
  const maxAge = deltaMs(directives.get('max-age'))
  return {
    noStore: directives.has('no-store'),
    noCache: directives.has('no-cache') || maxAge === 0,
    onlyIfCached: directives.has('only-if-cached'),
    maxAge,
    minFresh: deltaMs(directives.get('min-fresh')),
    maxStale: directives.get('max-stale') === '' ? Infinity : deltaMs(directives.get('max-stale')),
    staleIfError: deltaMs(directives.get('stale-if-error')),
  }
}
