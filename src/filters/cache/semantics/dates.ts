const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ')
const TIME = '(?<hour>\\d\\d):(?<minute>\\d\\d):(?<second>\\d\\d)'
const DAY_NAME = '(?:mon|tue|wed|thu|fri|sat|sun)'

/** RFC 9110 §5.6.7, in any letter case as RFC 9111 §4.2 asks. `Date.parse` would take `0` for a year. */
const FORMATS = [
  `${DAY_NAME}, (?<day>\\d\\d) (?<month>\\w{3}) (?<year>\\d{4}) ${TIME} GMT`,
  `${DAY_NAME}[a-z]{3,6}, (?<day>\\d\\d)-(?<month>\\w{3})-(?<year>\\d\\d) ${TIME} GMT`,
  `${DAY_NAME} (?<month>\\w{3}) (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((format) => new RegExp(`^${format}$`, 'i'))

/** Milliseconds since 1970, or undefined for what is not an HTTP date. `now` decides the century of a short year. */
export function parseHttpDate(text: string | undefined, now: number): number | undefined {
  const parts = text && FORMATS.find((format) => format.test(text))?.exec(text)?.groups
  if (!parts) return undefined
  const [day = 0, hour = 0, minute = 0, second = 0] = [parts.day, parts.hour, parts.minute, parts.second].map(Number)
  const month = MONTHS.indexOf(String(parts.month).toLowerCase())
  const latest = new Date(now).getUTCFullYear() + 50
  const year = parts.year?.length === 2 ? latest - ((latest - Number(parts.year)) % 100) : Number(parts.year)
  const dayExists = month >= 0 && new Date(Date.UTC(year, month, day)).getUTCDate() === day
  return dayExists && hour < 24 && minute < 60 && second <= 60
    ? Date.UTC(year, month, day, hour, minute, second)
    : undefined
}
