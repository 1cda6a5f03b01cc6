// What the page asks for each second: running totals, from which it works out rates.
import type { StatRow } from '../telemetry/stat-rows.ts'
import type { ServerState } from './backend.ts'
import type { ClusterView } from './clusters.ts'

const MOST_CLUSTERS = 200
const MOST_HOSTS = 64

export interface Live {
  /** In milliseconds since 1970. */
  time: number
  server: ServerState
  http: Record<'completed' | 'serverErrors' | 'clientErrors' | 'active' | 'connections', number> & { latency: number[] }
  cache: { hits: number; misses: number; stores: { name: string; bytes: number; count: number; limit: number }[] }
  hasScraper: boolean
  clusters: (ClusterView & { healthy: number; total: number })[]
  clusterCount: number
  sockets: SocketView[]
}

export interface SocketView {
  kind: 'TCP' | 'UDP' | 'DNS'
  name: string
  /** Connections, datagrams or queries. */
  events: number
  bytes: number
  failures: number
}

/** By kind: the stats' family, and what is added up for each column. */
const SOCKET_STATS = {
  TCP: [
    'tcp',
    ['downstream_cx_total'],
    ['downstream_cx_rx_bytes_total', 'downstream_cx_tx_bytes_total'],
    ['downstream_cx_no_route'],
  ],
  UDP: [
    'udp',
    ['downstream_sess_rx_datagrams'],
    ['downstream_sess_rx_bytes', 'downstream_sess_tx_bytes'],
    ['downstream_sess_no_route', 'downstream_sess_tx_errors'],
  ],
  DNS: [
    'dns_filter',
    ['downstream_rx_queries'],
    ['downstream_rx_bytes', 'downstream_tx_bytes'],
    ['downstream_rx_invalid_queries', 'external_lookup_failures', 'external_lookup_overflow'],
  ],
} as const

export function liveView(rows: StatRow[], clusters: ClusterView[], server: ServerState): Live {
  const byFamily = new Map<string, StatRow[]>()
  for (const row of rows)
    if (!row.family.startsWith('cluster.')) byFamily.set(row.family, [...(byFamily.get(row.family) ?? []), row])
  const labelOf = (row: StatRow): string => row.labels[0]?.[1] ?? ''
  const labelsIn = (family: string): string[] => byFamily.get(family)?.map(labelOf) ?? []
  const sum = (prefix: string, names: readonly string[], label?: string): number =>
    names
      .flatMap((name) => byFamily.get(`${prefix}.${name}`) ?? [])
      .reduce((total, row) => total + (label === undefined || labelOf(row) === label ? row.value : 0), 0)
  const latencies = byFamily.get('http.downstream_rq_time') ?? []
  const withHealth = clusters.map((cluster) => ({
    ...cluster,
    limits: [],
    healthy: cluster.hosts.filter(({ faults }) => faults.length === 0).length,
    total: cluster.hosts.length,
    hosts: cluster.hosts.toSorted((a, b) => b.faults.length - a.faults.length).slice(0, MOST_HOSTS),
  }))
  return {
    time: Date.now(),
    server,
    http: {
      completed: sum('http', ['downstream_rq_completed']),
      serverErrors: sum('http', ['downstream_rq_xx'], '5'),
      clientErrors: sum('http', ['downstream_rq_xx'], '4'),
      active: sum('http', ['downstream_rq_active']),
      connections: sum('listener', ['downstream_cx_active']),
      latency: (latencies[0]?.counts ?? []).map((_, i) =>
        latencies.reduce((total, { counts }) => total + (counts[i] ?? 0), 0),
      ),
    },
    cache: {
      hits: sum('http.cache', ['hit', 'hit_stale', 'collapsed']) + sum('http.scraper_cache', ['hit', 'collapsed']),
      misses: sum('http.cache', ['miss', 'validated']) + sum('http.scraper_cache', ['miss']),
      stores: labelsIn('cache.writes').map((name) => ({
        name,
        bytes: sum('cache', ['size_bytes'], name),
        count: sum('cache', ['size_count'], name),
        limit: sum('cache', ['size_limit_bytes'], name),
      })),
    },
    hasScraper: byFamily.has('http.scraper_cache.hit'),
    // Those in trouble come first, so that they are among those shown.
    clusters: withHealth
      .sort((a, b) => Number(a.healthy === a.total) - Number(b.healthy === b.total))
      .slice(0, MOST_CLUSTERS),
    clusterCount: clusters.length,
    sockets: Object.entries(SOCKET_STATS).flatMap(([kind, [family, events, bytes, failures]]) =>
      labelsIn(`${family}.${events[0]}`).map((name) => ({
        kind: kind as SocketView['kind'],
        name,
        events: sum(family, events, name),
        bytes: sum(family, bytes, name),
        failures: sum(family, failures, name),
      })),
    ),
  }
}
