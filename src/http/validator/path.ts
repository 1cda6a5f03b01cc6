// Path normalisation, as Envoy does it. These take a path without its query.
import { decodeEscape } from '../target.ts'

const UNRESERVED = /[\w.~-]/
const NEEDS_WORK = /[%\\"<>^`{|}]|\/\./

/** Decodes what needs no escape and escapes what does. Other escapes stay as written. */
function normaliseEscapes(path: string): string {
  return path.replace(/%[0-9a-f]{2}|["<>^`{|}]/gi, (found) => {
    if (found.length === 1) return `%${found.charCodeAt(0).toString(16).toUpperCase()}`
    const character = decodeEscape(found)
    return UNRESERVED.test(character) ? character : found
  })
}

/** In `%%32%65`, decoding would spell a new escape, `%2e`. Escaping the first `%` prevents that. */
function defuseNestedEscapes(path: string): string {
  const digit = '(?:[0-9a-f]|%(?:3[0-9]|[46][1-6]))'
  return path.replace(new RegExp(`%(?![0-9a-f]{2})(?=${digit}{2})`, 'gi'), '%25')
}

/** RFC 3986 §5.2.4. `..;x` counts as `..`, as Java servers read it. */
function removeDotSegments(path: string): string {
  const kept: string[] = []
  let endsInFolder = false
  for (const segment of path.slice(1).split('/')) {
    const dots = /^(\.\.?)(;|$)/.exec(segment)?.[1]
    endsInFolder = dots !== undefined
    if (dots === '..') kept.pop()
    else if (!dots) kept.push(segment)
  }
  if (endsInFolder) kept.push('')
  return `/${kept.join('/')}`
}

/** Gives undefined for a path that holds an escaped NUL. */
export function normalisePath(path: string): string | undefined {
  if (!NEEDS_WORK.test(path)) return path
  if (path.includes('%00')) return undefined
  return removeDotSegments(normaliseEscapes(defuseNestedEscapes(path)).replaceAll('\\', '/'))
}

export const mergeSlashes = (path: string): string => (path.includes('//') ? path.replace(/\/{2,}/g, '/') : path)

export const hasEscapedSlash = (path: string): boolean => /%2f|%5c/i.test(path)

export const unescapeSlashes = (path: string): string => path.replace(/%2f/gi, '/').replace(/%5c/gi, '\\')
