import { describeMatch } from '../gateway/explain.ts'
import type { Listener } from '../listener/listener.ts'
import { REDIRECT_STATUSES } from '../routing/action-schema.ts'
import type { Route } from '../routing/route.ts'

const MOST_ROUTES = 200

export interface RouteView {
  listener: string
  domains: string
  name: string
  match: string
  /** Without the router. */
  filters: string[]
  target: string
}

export interface RouteList {
  routes: RouteView[]
  /** How many fit the filter, shown or not. */
  total: number
}

function targetOf({ cluster, clusterHeader, redirect, levels: { route, weighted } }: Route): string {
  if (redirect) return `redirect ${REDIRECT_STATUSES[redirect.response_code]}`
  if (route?.direct_response) return `respond ${route.direct_response.status}`
  return `${cluster ?? `the cluster in ${clusterHeader}`}${weighted ? ` (weight ${weighted.weight})` : ''}`
}

function routeView(listener: string, route: Route): RouteView {
  const { host, route: written } = route.levels
  return {
    listener,
    domains: host?.domains.join(', ') ?? '',
    name: route.name,
    match: written ? describeMatch(written.match) : '',
    filters: route.stages.slice(0, -1).map(({ name }) => name),
    target: targetOf(route),
  }
}

export function routeList(listeners: Listener[], filter: string): RouteList {
  const wanted = filter.toLowerCase()
  const routes = listeners
    .flatMap(({ chains, config }) =>
      chains.flatMap(({ manager }) => manager?.routes.all.map((each) => routeView(config.name, each)) ?? []),
    )
    .filter((view) => Object.values(view).join(' ').toLowerCase().includes(wanted))
  return { routes: routes.slice(0, MOST_ROUTES), total: routes.length }
}
