// One try's way to its host: through the upstream filters, if there are any, and then the transport.
import type { Next } from '../../http/filter.ts'
import { compose, type FilterChain, type Stage } from '../../http/filter-chain.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import type { Route } from '../../routing/route.ts'
import type { Cluster } from '../../upstream/cluster.ts'
import type { Destination } from '../../upstream/transport.ts'

export type Sender = (
  request: GatewayRequest,
  route: Route,
  cluster: Cluster,
  destination: Destination,
) => Promise<GatewayResponse>

/** `routerFilters` serve the clusters that have none of their own. */
export function createSender(routerFilters: FilterChain | undefined): Sender {
  // Which cluster a route reaches can depend on the request, so these are made on first use.
  const known = new Map<FilterChain, WeakMap<Route, Stage[]>>()
  function stagesOf(chain: FilterChain, route: Route): Stage[] {
    const byRoute = known.get(chain) ?? new WeakMap<Route, Stage[]>()
    const stages = byRoute.get(route) ?? chain.stagesFor(route.overrides)
    known.set(chain, byRoute.set(route, stages))
    return stages
  }

  return (request, route, cluster, destination) => {
    const chain = cluster.filters ?? routerFilters
    if (!chain) return cluster.send(request, destination)
    const transport: Next = (filtered) => cluster.send(filtered, destination)
    const own = { ...request, headers: request.headers.clone() }
    return Promise.resolve(own).then(compose(stagesOf(chain, route), transport))
  }
}
