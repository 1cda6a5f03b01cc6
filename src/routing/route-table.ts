import { readSource, type Sources } from '../config/data-source.ts'
import { withoutPort } from '../config/hosts.ts'
import { composeRoute, type FilterChain } from '../http/filter-chain.ts'
import { type GatewayRequest, requestHeader } from '../http/message.ts'
import { pathOf } from '../http/target.ts'
import { redirectAction } from './action-schema.ts'
import { DomainIndex } from './domain-index.ts'
import { type PipelineFor, Route } from './route.ts'
import { RouteIndex } from './route-index.ts'
import type { RouteConfig, RouteTableConfig, VirtualHostConfig } from './table-schema.ts'

interface VirtualHost {
  config: VirtualHostConfig
  index: RouteIndex
  /** For each written route, itself or its weighted clusters. */
  choices: Route[][]
  toHttps: Route | undefined
  unmatched: Route
}

/** Chooses a route as Envoy does: the virtual host, then its first route that matches. */
export class RouteTable {
  /** In written order. */
  readonly all: Route[] = []
  readonly #config: RouteTableConfig
  readonly #hosts = new DomainIndex<VirtualHost>()
  readonly #unmatched: Route

  constructor(table: RouteTableConfig, chain: FilterChain, sources: Sources) {
    const shared = { stages: chain.stagesFor([]), run: composeRoute(chain.stagesFor([])) }
    const pipelineFor: PipelineFor = (overrides) => {
      if (overrides.length === 0) return shared
      const stages = chain.stagesFor(overrides)
      return { stages, run: composeRoute(stages) }
    }
    this.#config = table
    this.#unmatched = new Route({ table }, pipelineFor)
    for (const host of table.virtual_hosts) {
      const choicesOf = (route: RouteConfig): Route[] =>
        route.route?.weighted_clusters?.clusters.map(
          (weighted) => new Route({ table, host, route, weighted }, pipelineFor),
        ) ?? [
          new Route({ table, host, route }, pipelineFor, {
            directBody: route.direct_response?.body && readSource(route.direct_response.body, sources),
          }),
        ]
      const redirect = host.require_tls === 'NONE' ? undefined : redirectAction.parse({ https_redirect: true })
      const built: VirtualHost = {
        config: host,
        index: new RouteIndex(host.routes.map(({ match }) => match)),
        choices: host.routes.map(choicesOf),
        toHttps: redirect && new Route({ table, host }, pipelineFor, { redirect }),
        unmatched: new Route({ table, host }, pipelineFor),
      }
      for (const choices of built.choices) this.all.push(...choices)
      for (const domain of host.domains) this.#hosts.add(domain, built)
    }
  }

  /** A request that matches nothing gets a route too: its filters run, and then the router answers 404. */
  match(request: GatewayRequest): Route {
    const { vhost_header, ignore_port_in_host_matching } = this.#config
    const name = vhost_header ? (requestHeader(request, vhost_header) ?? '') : request.authority
    const host = this.#hosts.find(ignore_port_in_host_matching ? withoutPort(name) : name)
    if (!host) return this.#unmatched
    if (
      host.toHttps &&
      request.scheme !== 'https' &&
      (host.config.require_tls === 'ALL' || !request.context.internal)
    ) {
      return host.toHttps
    }
    const choices = host.choices[host.index.find(this.pathToMatch(request), request)]
    if (!choices) return host.unmatched
    return choices.length === 1 ? (choices[0] as Route) : chooseByWeight(choices, request)
  }

  pathToMatch({ target }: GatewayRequest): string {
    const path = pathOf(target)
    return this.#config.ignore_path_parameters_in_path_matching ? path.replace(/;.*/, '') : path
  }
}

function chooseByWeight(choices: Route[], { context, headers }: GatewayRequest): Route {
  const first = choices[0] as Route
  const { runtime_key_prefix, header_name } = first.forward?.weighted_clusters ?? {}
  const written = choices.map(({ levels }) => levels.weighted?.weight ?? 0)
  const overridden = runtime_key_prefix
    ? choices.map(({ cluster }, i) =>
        Math.floor(context.runtime.number(`${runtime_key_prefix}.${cluster}`, written[i] ?? 0)),
      )
    : written
  const weights = overridden.some(Boolean) ? overridden : written
  const total = weights.reduce((sum, weight) => sum + weight)
  const given = header_name && headers.get(header_name)
  let point =
    given && /^\d{1,20}$/.test(given) ? Number(BigInt(given) % BigInt(total)) : context.platform.random() * total
  for (const [i, weight] of weights.entries()) {
    point -= weight
    if (point < 0) return choices[i] as Route
  }
  return first
}
