// Stats as plain data, which can cross to another process and be added up.
import type { Scope, Stat } from './stats.ts'

export interface StatRow extends Pick<Stat, 'kind' | 'family' | 'labels' | 'value' | 'counts'> {
  name: string
}

export function statRows({ all }: Scope): StatRow[] {
  for (const stat of all.values()) stat.refresh?.()
  return Array.from(all, ([name, { kind, family, labels, value, counts }]) => ({
    name,
    kind,
    family,
    labels,
    value,
    counts: [...counts],
  }))
}

/** Gauges of which every worker has the whole, not a part. */
const SAME_IN_EACH =
  /\.membership_\w+$|\.health_check\.healthy$|\.ejections_active$|_open$|^cache\.disk|_(incoming|allowed)_size$/

export function mergeStats(lists: StatRow[][]): StatRow[] {
  const merged = new Map<string, StatRow>()
  for (const row of lists.flat()) {
    const other = merged.get(row.name)
    const isWhole = other && row.kind === 'gauge' && SAME_IN_EACH.test(row.name)
    const value = isWhole ? Math.max(row.value, other.value) : row.value + (other?.value ?? 0)
    merged.set(
      row.name,
      other ? { ...row, value, counts: row.counts.map((count, i) => count + (other.counts[i] ?? 0)) } : row,
    )
  }
  return [...merged.values()]
}
