import * as z from 'zod'
import { annotate, compiled, isPlain } from './fields.ts'

const SECONDS_PER_UNIT: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600 }

/** Timers overflow past this, about 24 days, and then fire at once. */
const LONGEST_MS = 2 ** 31 - 1

/** Rewrites `250ms`, `2m` or `1h` in seconds. Anything else is returned as it came. */
function inSeconds(value: unknown): unknown {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?(ms|s|m|h)$/.exec(String(value).trim()) ?? []
  const factor = SECONDS_PER_UNIT[unit]
  return factor ? `${Number((Number(amount) * factor).toFixed(9))}s` : value
}

function toMilliseconds(source: string): number {
  if (!/^\d+(\.\d{1,9})?s$/.test(source)) {
    const fixed = inSeconds(/^\d+(\.\d+)?$/.test(source) ? `${source}s` : source)
    throw new Error(`expected a duration in seconds, such as \`${fixed === source ? '0.25s' : fixed}\``)
  }
  const exact = Number(source.slice(0, -1)) * 1000
  // Zero means "never", so a tiny duration must not round to it.
  return exact && Math.min(Math.max(Math.round(exact), 1), LONGEST_MS)
}

function fromParts(value: unknown): unknown {
  if (!isPlain(value) || Object.keys(value).some((key) => key !== 'seconds' && key !== 'nanos')) return value
  return `${Number(value.seconds ?? 0) + Number(value.nanos ?? 0) / 1e9}s`
}

/** Written in seconds, as `1.5s`, and read as milliseconds. */
export const duration = annotate(compiled(toMilliseconds), { title: 'duration', respell: fromParts })

export const positiveDuration = duration.refine((ms) => ms !== 0, 'expected more than 0s')

/** The short form also takes `250ms`, `2m` and `1h`. */
export const friendlyDuration = annotate(z.string().pipe(duration), { title: 'duration', respell: inSeconds })
