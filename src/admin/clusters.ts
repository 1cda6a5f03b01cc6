import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'

function healthFlags(host: Host): string {
  const flags = [
    host.failedChecks.size > 0 && '/failed_active_hc',
    host.ejected && '/failed_outlier_check',
    host.markedDown && '/failed_eds_health',
  ]
  return flags.filter(Boolean).join('') || 'healthy'
}

function linesOf({ name, statName, breakers, hosts }: Cluster): string[] {
  const limits = Object.entries(breakers).flatMap(([priority, { connections, pending, requests, retries }]) =>
    Object.entries({
      max_connections: connections,
      max_pending_requests: pending,
      max_requests: requests,
      max_retries: retries,
    }).map(([field, breaker]) => `${priority.toLowerCase()}_priority::${field}::${breaker.limit()}`),
  )
  const facts = hosts.flatMap((host) => {
    const { hostname, weight, priority, stats, group } = host
    const fields = { ...stats, hostname, health_flags: healthFlags(host), weight, ...group.locality, priority }
    return Object.entries(fields).map(([field, value]) => `${host.key}::${field}::${value}`)
  })
  return [`observability_name::${statName}`, ...limits, 'added_via_api::false', ...facts].map(
    (line) => `${name}::${line}\n`,
  )
}

/** In the format of Envoy's `/clusters`. */
export const clustersText = (clusters: Iterable<Cluster>): string => [...clusters].flatMap(linesOf).join('')
