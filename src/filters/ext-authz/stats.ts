import type { RequestContext } from '../../http/context.ts'
import type { FilterSetup } from '../../http/filter.ts'
import type { Scope } from '../../telemetry/stats.ts'
import type { Cluster } from '../../upstream/cluster.ts'

const OUTCOMES = ['ok', 'denied', 'error', 'invalid', 'failure_mode_allowed'] as const
export type Outcome = (typeof OUTCOMES)[number]

/** Outcomes are counted for the listener, and again for the cluster that the request was bound for. */
export function createAuthzStats({ stats, clusters }: FilterSetup, prefix: string | undefined) {
  function scopeIn(parent: Scope): Scope {
    const scope = parent.child('ext_authz')
    return prefix ? scope.labelled('envoy_ext_authz_prefix', prefix) : scope
  }
  const own = scopeIn(stats).counters(...OUTCOMES, 'disabled', 'ignored_dynamic_metadata', 'cache_hit', 'cache_miss')
  const byCluster = new Map<Cluster, Pick<typeof own, Outcome>>()
  const clusterOf = ({ route, request }: RequestContext): Cluster | undefined =>
    clusters.get(route?.cluster ?? (route?.clusterHeader && request.headers.get(route.clusterHeader)) ?? '')

  function count(outcome: Outcome, context: RequestContext): void {
    const cluster = clusterOf(context)
    own[outcome].value++
    if (!cluster) return
    const counters = byCluster.get(cluster) ?? scopeIn(cluster.scope).counters(...OUTCOMES)
    byCluster.set(cluster, counters)
    counters[outcome].value++
  }
  return { own, count, clusterOf }
}

export type AuthzStats = ReturnType<typeof createAuthzStats>
