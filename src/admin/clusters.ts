import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'

export interface HostView {
  address: string
  /** Why it is not healthy, in Envoy's words. */
  faults: string[]
  stats: Host['stats']
  facts: Record<string, string | number>
}

export interface ClusterView {
  name: string
  statName: string
  policy: string
  limits: string[]
  hosts: HostView[]
}

function hostView(host: Host): HostView {
  const { key, hostname, weight, priority, stats, group } = host
  const faults = [
    host.failedChecks.size > 0 && 'failed_active_hc',
    host.ejected && 'failed_outlier_check',
    host.markedDown && 'failed_eds_health',
  ]
  return {
    address: key,
    faults: faults.filter((each) => each !== false),
    stats: { ...stats },
    facts: { hostname, weight, ...group.locality, priority },
  }
}

export function clusterView({ name, statName, breakers, hosts, config }: Cluster): ClusterView {
  const limits = Object.entries(breakers).flatMap(([priority, { connections, pending, requests, retries }]) =>
    Object.entries({
      max_connections: connections,
      max_pending_requests: pending,
      max_requests: requests,
      max_retries: retries,
    }).map(([field, breaker]) => `${priority.toLowerCase()}_priority::${field}::${breaker.limit()}`),
  )
  return { name, statName, policy: config.lb_policy, limits, hosts: hosts.map(hostView) }
}

/** Each worker judges health for itself. A host shows every fault that any of them has found. */
export function mergeClusters(lists: ClusterView[][]): ClusterView[] {
  const byName = new Map<string, ClusterView>()
  for (const cluster of lists.flat()) {
    const merged = byName.get(cluster.name)
    if (!merged) byName.set(cluster.name, cluster)
    const unmatched = [...(merged?.hosts ?? [])]
    for (const host of merged ? cluster.hosts : []) {
      const place = unmatched.findIndex(({ address }) => address === host.address)
      const [same] = place < 0 ? [] : unmatched.splice(place, 1)
      if (same) addTo(same, host)
      else merged?.hosts.push(host)
    }
  }
  return [...byName.values()]
}

function addTo(total: HostView, { faults, stats }: HostView): void {
  total.faults = [...new Set([...total.faults, ...faults])]
  for (const name of Object.keys(stats) as (keyof typeof stats)[]) total.stats[name] += stats[name]
}

function linesOf({ name, statName, limits, hosts }: ClusterView): string[] {
  const facts = hosts.flatMap(({ address, faults, stats, facts }) => {
    const health_flags = faults.map((each) => `/${each}`).join('') || 'healthy'
    return Object.entries({ ...stats, health_flags, ...facts }).map(
      ([field, value]) => `${address}::${field}::${value}`,
    )
  })
  return [`observability_name::${statName}`, ...limits, 'added_via_api::false', ...facts].map(
    (line) => `${name}::${line}\n`,
  )
}

/** In the format of Envoy's `/clusters`. */
export const clustersText = (clusters: ClusterView[]): string => clusters.flatMap(linesOf).join('')
