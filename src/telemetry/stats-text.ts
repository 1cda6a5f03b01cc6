import type { StatRow } from './stat-rows.ts'
import { BUCKETS } from './stats.ts'

/** Counters and gauges, as Envoy's `/stats` lists them. */
export function jsonStats(all: StatRow[]): { stats: { name: string; value: number }[] } {
  const listed = all.filter(({ kind }) => kind !== 'histogram').sort((a, b) => (a.name < b.name ? -1 : 1))
  return { stats: listed.map(({ name, value }) => ({ name, value })) }
}

export const plainText = (all: StatRow[]): string =>
  jsonStats(all)
    .stats.map(({ name, value }) => `${name}: ${value}\n`)
    .join('')

export function prometheusText(stats: StatRow[]): string {
  const families = new Map<string, string[]>()
  for (const stat of stats) {
    const name = `envoy_${stat.family.replace(/\W/g, '_')}`
    const lines = families.get(name) ?? [`# TYPE ${name} ${stat.kind}`]
    lines.push(...samples(name, stat))
    families.set(name, lines)
  }
  return [...families.keys()]
    .sort()
    .map((name) => `${families.get(name)?.join('\n')}\n`)
    .join('')
}

function samples(name: string, { kind, labels, value, counts }: StatRow): string[] {
  const pairs = labels.map(([label, text]) => `${label}="${text.replace(/["\\]/g, '\\$&')}"`)
  if (kind !== 'histogram') return [`${name}{${pairs}} ${value}`]
  let total = 0
  const buckets = counts.map((count, i) => {
    total += count
    return `${name}_bucket{${[...pairs, `le="${BUCKETS[i] ?? '+Inf'}"`]}} ${total}`
  })
  return [...buckets, `${name}_sum{${pairs}} ${value}`, `${name}_count{${pairs}} ${total}`]
}
