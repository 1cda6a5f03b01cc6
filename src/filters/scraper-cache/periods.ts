const MINUTE = 60_000
const DAY = 24 * 60 * MINUTE

/** Till's names for lengths of time, in milliseconds. */
export const PERIODS = {
  minute: MINUTE,
  hour: 60 * MINUTE,
  day: DAY,
  week: 7 * DAY,
  fortnight: 14 * DAY,
  month: 30 * DAY,
  year: 365 * DAY,
}

/** An entry is served while its age is below this. */
export const FRESHNESS = { now: 0, ...PERIODS, any: Infinity }

/** Stores keep an entry's expiry as JSON, which has no Infinity. */
export const TTLS = { ...PERIODS, forever: 1000 * PERIODS.year }

/** As Go prints a time, which is Till's format: `2021-07-31 11:01:50.162934 +0000 UTC`. */
export function tillTime(ms: number): string {
  const seconds = Math.floor(ms / 1000)
  const microseconds = String(Math.floor((ms - seconds * 1000) * 1000)).padStart(6, '0')
  return `${new Date(seconds * 1000).toISOString().slice(0, 19).replace('T', ' ')}.${microseconds} +0000 UTC`
}
