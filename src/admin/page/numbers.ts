import { BUCKETS } from '../../telemetry/stats.ts'

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 })

export const count = (value: number): string =>
  compact.format(value < 10 ? Number(value.toFixed(1)) : Math.round(value))

export const percent = (share: number): string => `${Number((100 * share).toFixed(1))}%`

export const milliseconds = (ms: number): string => (ms < 1000 ? `${count(ms)} ms` : `${count(ms / 1000)} s`)

export function bytes(value: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, value)) / 10))
  return `${count(value / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`
}

export function age(ms: number): string {
  const seconds = Math.max(0, ms / 1000)
  if (seconds < 120) return `${Math.floor(seconds)} s`
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`
}

/** An estimate, on a straight line through the bucket that holds it. Undefined without samples. */
export function quantile(counts: number[], share: number): number | undefined {
  let left = share * counts.reduce((sum, each) => sum + each, 0)
  for (const [i, samples] of counts.entries()) {
    const [from, to] = [BUCKETS[i - 1] ?? 0, BUCKETS[i]]
    if (samples > 0 && left <= samples) return to === undefined ? from : from + ((to - from) * left) / samples
    left -= samples
  }
  return undefined
}
