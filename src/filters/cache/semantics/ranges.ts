// RFC 9110 §14.
import type { HeaderList } from '../../../http/headers.ts'
import { parseHttpDate } from './dates.ts'

/** From `start`, up to but not including `end`. */
export type Span = { start: number; end: number }

/** §13.1.5: only a strong validator will do. */
function passesIfRange(condition: string | undefined, reply: HeaderList, now: number): boolean {
  if (condition === undefined) return true
  if (condition.startsWith('"')) return condition === reply.get('etag')
  const [modified, date] = [reply.get('last-modified'), reply.get('date')].map((text) => parseHttpDate(text, now))
  return modified !== undefined && parseHttpDate(condition, now) === modified && (date ?? now) >= modified + 1000
}

/** The part of a 200 that a GET asks for. Undefined is all of it, which is also the answer to several ranges. */
export function spanOf(
  request: HeaderList,
  reply: HeaderList,
  length: number,
  now: number,
): Span | 'unsatisfiable' | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(request.get('range') ?? '') ?? []
  if ((!first && !last) || !passesIfRange(request.get('if-range'), reply, now)) return undefined
  if (first && last && Number(last) < Number(first)) return undefined
  // No Content-Range can name a part of nothing.
  if (!first && length === 0 && Number(last) > 0) return undefined
  const start = first ? Number(first) : Math.max(0, length - Number(last))
  const end = first && last ? Math.min(length, Number(last) + 1) : length
  return start < length ? { start, end } : 'unsatisfiable'
}
