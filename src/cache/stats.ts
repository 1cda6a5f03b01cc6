import type { Scope, Stat } from '../telemetry/stats.ts'

/** The gauges of a store that knows its own size. Gives the counter of its evictions. */
export function createSizeStats(scope: Scope, limit: number, size: () => { bytes: number; count: number }): Stat {
  const { size_bytes, size_count, size_limit_bytes } = scope.gauges('size_bytes', 'size_count', 'size_limit_bytes')
  size_limit_bytes.value = Number.isFinite(limit) ? limit : 0
  size_bytes.refresh = () => {
    const { bytes, count } = size()
    size_bytes.value = bytes
    size_count.value = count
  }
  return scope.counters('evictions').evictions
}
