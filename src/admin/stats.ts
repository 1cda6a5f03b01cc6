import type { Context } from 'hono'
import { regexSource } from '../config/matchers.ts'
import { mergeStats, type StatRow, statRows } from '../telemetry/stat-rows.ts'
import { Scope } from '../telemetry/stats.ts'
import { jsonStats, plainText, prometheusText } from '../telemetry/stats-text.ts'
import type { AdminBackend } from './backend.ts'

export const STATS_PARAMETERS = ['usedonly', 'filter', 'format']

const isUsed = ({ value, counts }: StatRow): boolean => value !== 0 || counts.some(Boolean)

export async function allStats(backend: AdminBackend): Promise<StatRow[]> {
  const { state, startedAt, workers } = backend.server()
  const scope = new Scope()
  const { live, uptime, concurrency } = scope.child('server').gauges('live', 'uptime', 'concurrency')
  live.value = Number(state === 'LIVE')
  uptime.value = Math.floor((Date.now() - startedAt) / 1000)
  concurrency.value = workers?.length ?? 1
  return mergeStats([statRows(scope), ...(await backend.stats())])
}

export async function statsPage(c: Context, backend: AdminBackend, format: string): Promise<Response> {
  const filter = regexSource.safeParse(c.req.query('filter') ?? '').data
  if (!filter) return c.text('filter takes an RE2 regular expression\n', 400)
  const usedOnly = c.req.query('usedonly') !== undefined
  const stats = (await allStats(backend)).filter((row) => (!usedOnly || isUsed(row)) && filter.matcher(row.name).find())
  if (format === 'text') return c.text(plainText(stats))
  if (format === 'json') return c.json(jsonStats(stats))
  if (format !== 'prometheus') return c.text('format is one of text, json and prometheus\n', 400)
  return c.text(prometheusText(stats), 200, { 'content-type': 'text/plain; version=0.0.4; charset=UTF-8' })
}
