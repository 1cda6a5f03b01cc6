// Where a request would go, and why. It runs the real validator and route table, and no filter.
import { joinHostPort } from '../config/hosts.ts'
import { RequestContext } from '../http/context.ts'
import { Refusal } from '../http/local-reply.ts'
import { type GatewayRequest, requestHeader } from '../http/message.ts'
import { prepareRequest } from '../http/proxy-headers.ts'
import { RequestValidator } from '../http/validator/request-validator.ts'
import { REDIRECT_STATUSES } from '../routing/action-schema.ts'
import { failedCondition, pathMatches } from '../routing/conditions.ts'
import type { RouteMatch } from '../routing/match-schema.ts'
import { redirectLocation, rewrittenHost, rewrittenTarget } from '../routing/rewrite.ts'
import type { Route } from '../routing/route.ts'
import { Scope } from '../telemetry/stats.ts'
import type { Gateway } from './gateway.ts'
import { listenerFor, type Question, requestIn } from './question.ts'

export type Explanation = [label: string, text: string][]

const MOST_SKIPPED = 20

export function explainRequest(gateway: Gateway, question: Question): Explanation {
  const { url, raw } = requestIn(question)
  const listener = listenerFor(gateway.listeners, url, question.listener)
  const { address, port_value } = listener.config.address
  const local = { address, port: port_value }
  const remote = { address: '127.0.0.1', port: 0 }
  const tls = url.protocol === 'https:'
  const lines: Explanation = [['listener', `${listener.config.name} (${joinHostPort(address, port_value)})`]]
  const chain = listener.chainFor({
    local,
    remote,
    tls,
    serverName: tls ? url.hostname : undefined,
    alpn: tls ? ['h2', 'http/1.1'] : [],
  })
  if (!chain) return [...lines, ['result', 'the connection is closed: no filter chain matches it']]
  if (listener.chains.length > 1)
    lines.push(['filter chain', chain.config.name || `#${listener.chains.indexOf(chain) + 1}`])

  const { manager, tcp } = chain
  if (!manager) {
    const { cluster, weighted_clusters, deprecated_v1 } = tcp?.config ?? {}
    const names = deprecated_v1?.routes.map((each) => each.cluster) ??
      weighted_clusters?.clusters.map(({ name }) => name) ?? [cluster]
    const unless = tcp?.filters.length
      ? `, unless ${tcp.filters.map(({ name }) => name).join(' or ')} chooses another`
      : ''
    return [...lines, ['result', `the connection is proxied as TCP to ${names.join(' or ')}${unless}`]]
  }
  const { request } = new RequestContext(manager, { local, remote, tls: tls ? {} : undefined }, raw)
  // A validator of its own leaves the live counters alone.
  const rejection = new RequestValidator(manager.config, gateway.runtime, new Scope(), new Scope()).check(request)
  if (rejection)
    return [
      ...lines,
      ['result', `${rejection.status}: ${rejection.reason ?? rejection.headers?.join(' ') ?? rejection.details}`],
    ]
  if (request.target !== raw.target) lines.push(['normalised', request.target])
  prepareRequest(request, manager.config)
  const route = manager.chooseRoute(request)
  lines.push(...choiceOf(route, request), ['filters', route.stages.map(({ name }) => name).join(' -> ')])
  try {
    return [...lines, ...outcomeOf(route, request, gateway)]
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    return [...lines, ['result', `${error.reply.status}: ${error.reply.body}`]]
  }
}

export function describeMatch(match: RouteMatch): string {
  const kind = (['prefix', 'path', 'path_separated_prefix'] as const).find((each) => match[each] !== undefined)
  const conditions = [
    kind ? `${kind} ${match[kind]}` : `regex ${match.safe_regex?.pattern()}`,
    ...match.headers.map(({ name }) => `header ${name}`),
    ...match.query_parameters.map(({ name }) => `query parameter ${name}`),
    ...(match.runtime_fraction ? ['a share of requests, by chance'] : []),
  ]
  return conditions.join(', ')
}

function choiceOf({ levels: { host, route }, redirect }: Route, request: GatewayRequest): Explanation {
  if (!host) return [['virtual host', `none has a domain for ${request.authority}`]]
  const lines: Explanation = [['virtual host', `${host.name} (${host.domains.join(', ')})`]]
  if (redirect && !route) return [...lines, ['route', 'none is tried, because of require_tls']]
  const path = request.context.manager.routes.pathToMatch(request)
  const titles = host.routes.map(({ name, match }, i) => `#${i + 1}${name && ` ${name}`} (${describeMatch(match)})`)
  const position = route ? host.routes.indexOf(route) : host.routes.length
  const first = Math.max(0, position - MOST_SKIPPED)
  if (first > 0) lines.push(['skipped', `#1 to #${first}`])
  for (const [i, { match }] of host.routes.slice(first, position).entries()) {
    const failed = pathMatches(match, path) ? failedCondition(match, request) : 'path'
    lines.push(['skipped', `${titles[first + i]}: the ${failed} does not match`])
  }
  return [...lines, ['route', route ? `${titles[position]} is the first that matches` : 'none matches']]
}

function outcomeOf(route: Route, request: GatewayRequest, { clusters }: Gateway): Explanation {
  const { forward, redirect, retryPolicy } = route
  if (redirect)
    return [['result', `${REDIRECT_STATUSES[redirect.response_code]} to ${redirectLocation(route, redirect, request)}`]]
  if (!forward)
    return [['result', route.levels.route ? `${route.levels.route.direct_response?.status}, a direct response` : '404']]
  const weighted = forward.weighted_clusters?.clusters
  const choices = weighted ?? [{ name: route.cluster, cluster_header: route.clusterHeader, weight: undefined }]
  const lines = choices.map(({ name, cluster_header, weight }): Explanation[number] => {
    const chosen = name ?? requestHeader(request, cluster_header ?? '') ?? ''
    const config = clusters.get(chosen)?.config
    const why = cluster_header ? `, named by the header ${cluster_header}` : ''
    if (!config) return ['cluster', `none is called "${chosen}"${why}, so the request fails`]
    const endpoints = config.load_assignment.endpoints.flatMap((group) =>
      group.lb_endpoints.map(({ endpoint }) => endpoint.address),
    )
    const hosts = endpoints.map(({ address, port_value }) => joinHostPort(address, port_value)).join(', ')
    const { handler, service } = config.postern
    const members = [
      handler && 'a fetch handler',
      service && `the service binding ${service}`,
      hosts && `${config.lb_policy} over ${hosts}`,
    ]
    return [
      'cluster',
      `${chosen}${why}${weight === undefined ? '' : `, weight ${weight}`}: ${members.filter(Boolean).join(', or ') || 'no hosts'}`,
    ]
  })
  const upstreamStages = choices.flatMap(
    ({ name }) => clusters.get(name ?? '')?.filters?.stagesFor(route.overrides) ?? [],
  )
  if (upstreamStages.length > 0)
    lines.push(['on each try', [...new Set(upstreamStages.map(({ name }) => name))].join(' -> ')])
  const host = forward.auto_host_rewrite
    ? "the chosen host's name"
    : (rewrittenHost(forward, request) ?? request.authority)
  const retries = retryPolicy?.retry_on.length
    ? `; up to ${retryPolicy.num_retries} retries on ${retryPolicy.retry_on.join(', ')}`
    : ''
  return [
    ...lines,
    ['sent as', `${request.method} ${rewrittenTarget(route, forward, request.target)}, with Host ${host}`],
    ['timeout', `${forward.timeout ? `${forward.timeout / 1000}s` : 'none'}${retries}`],
  ]
}
