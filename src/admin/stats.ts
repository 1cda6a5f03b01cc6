import type { Context } from 'hono'
import { regexSource } from '../config/matchers.ts'
import type { Scope, Stat } from '../telemetry/stats.ts'
import { jsonStats, plainText, prometheusText } from '../telemetry/stats-text.ts'

export const STATS_PARAMETERS = ['usedonly', 'filter', 'format']

const isUsed = ({ value, counts }: Stat): boolean => value !== 0 || counts.some(Boolean)

export function statsPage(c: Context, { all }: Scope, format: string): Response {
  const filter = regexSource.safeParse(c.req.query('filter') ?? '').data
  if (!filter) return c.text('filter takes an RE2 regular expression\n', 400)
  for (const stat of all.values()) stat.refresh?.()
  const usedOnly = c.req.query('usedonly') !== undefined
  const stats = new Map([...all].filter(([name, stat]) => (!usedOnly || isUsed(stat)) && filter.matcher(name).find()))
  if (format === 'text') return c.text(plainText(stats))
  if (format === 'json') return c.json(jsonStats(stats))
  if (format !== 'prometheus') return c.text('format is one of text, json and prometheus\n', 400)
  return c.text(prometheusText(stats), 200, { 'content-type': 'text/plain; version=0.0.4; charset=UTF-8' })
}
