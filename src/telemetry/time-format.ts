const pad = (value: number, width = 2): string => String(value).padStart(width, '0')
const utcPart = (date: Date, start: number, end: number): string => date.toUTCString().slice(start, end)

const FIELDS: Record<string, (date: Date) => string> = {
  Y: (date) => String(date.getUTCFullYear()),
  y: (date) => pad(date.getUTCFullYear() % 100),
  m: (date) => pad(date.getUTCMonth() + 1),
  d: (date) => pad(date.getUTCDate()),
  H: (date) => pad(date.getUTCHours()),
  M: (date) => pad(date.getUTCMinutes()),
  S: (date) => pad(date.getUTCSeconds()),
  F: (date) => date.toISOString().slice(0, 10),
  T: (date) => date.toISOString().slice(11, 19),
  a: (date) => utcPart(date, 0, 3),
  b: (date) => utcPart(date, 8, 11),
  s: (date) => String(Math.floor(date.getTime() / 1000)),
  z: () => '+0000',
  Ez: () => '+00:00',
  Z: () => 'UTC',
  '%': () => '%',
}

const fraction = (time: number, digits: number): string => pad(Math.floor((time % 1000) * 1e6), 9).slice(0, digits)

function field(name: string): (time: number) => string {
  if (/^\d?f$/.test(name)) return (time) => fraction(time, Number.parseInt(name, 10) || 9)
  if (/^E\dS$/.test(name)) return (time) => `${pad(new Date(time).getUTCSeconds())}.${fraction(time, Number(name[1]))}`
  const show = FIELDS[name]
  if (show) return (time) => show(new Date(time))
  throw new Error(`unknown time field %${name}; use %3f, %E3S or one of %${Object.keys(FIELDS).join(' %')}`)
}

/** Compiles a strftime pattern, in UTC. With no pattern, times are ISO 8601 with milliseconds. */
export function timeFormatter(pattern: string): (time: number) => string {
  if (!pattern) return (time) => new Date(time).toISOString()
  const parts = pattern.split(/%(\d?f|E\dS|Ez|.?)/).map((part, i) => (i % 2 ? field(part) : () => part))
  return (time) => parts.map((part) => part(time)).join('')
}
