// What tells entries apart: the URL, and where the route sends the request.
import type { Address, KeyMaker } from '../../cache/cache.ts'
import { unwrap } from '../../http/filter-chain.ts'
import { type GatewayRequest, requestHeaderLines } from '../../http/message.ts'
import { pathOf, queryOf, queryParameter } from '../../http/target.ts'
import { rewrittenHost } from '../../routing/rewrite.ts'
import type { Route } from '../../routing/route.ts'
import type { KeyOptions } from './schema.ts'

type ParameterMatcher = KeyOptions['query_parameters_excluded'][number]

function matchesAny(matchers: ParameterMatcher[], pair: string): boolean {
  const [sent = ''] = pair.split('=', 1)
  return matchers.some(({ name, string_match, present_match = true }) => {
    const isNamed = name.endsWith('*') ? sent.startsWith(name.slice(0, -1)) : sent === name
    return isNamed && (string_match?.(pair.slice(sent.length + 1)) ?? present_match)
  })
}

/** A key is the host, the target, a space and the scheme, so that a prefix of a URL is a prefix of its keys. */
export function createKeyMaker(options: KeyOptions): KeyMaker {
  const { exclude_host, exclude_scheme, query_parameters_included: only, query_parameters_excluded: never } = options

  function hostOf({ scheme, authority }: Address): string {
    const usualPort = scheme === 'https' ? ':443' : ':80'
    if (exclude_host) return ''
    return (authority.endsWith(usualPort) ? authority.slice(0, -usualPort.length) : authority).toLowerCase()
  }

  function counts(pair: string): boolean {
    // Some origins split a query at `;` too, or decode its names, and would see a parameter that the key left out.
    if (/;|^[^=]*%/.test(pair)) return true
    return pair !== '' && (only.length === 0 || matchesAny(only, pair)) && !matchesAny(never, pair)
  }

  function targetOf({ target }: Address): string {
    if (only.length + never.length === 0) return target
    const query = queryOf(target).slice(1).split('&').filter(counts).join('&')
    return pathOf(target) + (query && `?${query}`)
  }

  return {
    keyOf: (address) => `${hostOf(address)}${targetOf(address)} ${exclude_scheme ? '' : address.scheme}`,
    prefixOf: (address) => hostOf(address) + address.target,
  }
}

/** The route's changes to a request's headers, as written. The values of their operators are the origin's to vary on. */
const editsOf = ({ requestEdits }: Route): unknown[] =>
  requestEdits.map(({ remove, add }) => [
    remove,
    add.map(({ name, format }) => [name, format.filter((part) => typeof part === 'string')]),
  ])

/** What other filters do here, such as which function they invoke. The cache's own options apply to what is stored. */
const othersOverrides = ({ overrides }: Route): unknown[] =>
  overrides
    .flatMap((level) => Object.values(level).flatMap((each) => unwrap(each).config ?? []))
    .filter((config) => !String((config as { '@type'?: string })['@type']).endsWith('.CachePerRoute'))

const fixedPartitions = new WeakMap<Route, string>()

/**
 * One URL can take several routes, by a header or by chance, and each has entries of its own. Otherwise a reply meant
 * for a guarded route or a canary would reach everyone. This is a hash, since a header's value may be a secret.
 */
export function partitionOf(request: GatewayRequest, route: Route): string {
  const { platform, metadata, connection } = request.context
  const fixed = metadata['envoy.lb'] ? undefined : fixedPartitions.get(route)
  if (fixed) return fixed
  const { forward, clusterHeader, levels } = route
  const {
    headers = [],
    query_parameters = [],
    tls_context,
    runtime_fraction,
    dynamic_metadata,
  } = levels.route?.match ?? {}
  // HEAD shares GET's entries, and the rest of the pseudo-headers are in the key.
  const names = [...headers.map(({ name }) => name), clusterHeader, levels.table.vhost_header].filter(
    (name): name is string => name !== undefined && !name.startsWith(':'),
  )
  const fromRequest = [
    ...names.map((name) => [name, requestHeaderLines(request, name)]),
    ...query_parameters.map(({ name }) => [name, queryParameter(request.target, name)]),
    ...(tls_context ? [Boolean(connection.tls?.peer), Boolean(connection.tls?.peer?.validated)] : []),
    ...(forward?.host_rewrite_header ? [rewrittenHost(forward, request)] : []),
    ...(forward?.regex_rewrite ? [forward.regex_rewrite(pathOf(request.target))] : []),
    ...(metadata['envoy.lb'] ? [metadata['envoy.lb']] : []),
  ]
  const isPicky = runtime_fraction || dynamic_metadata?.length
  const place = isPicky && levels.route ? levels.host?.routes.indexOf(levels.route) : undefined
  const host = levels.weighted?.host_rewrite_literal ?? forward?.host_rewrite_literal
  const parts = [
    route.cluster,
    route.subset,
    host,
    forward?.prefix_rewrite,
    place,
    fromRequest,
    editsOf(route),
    route.stages.map(({ name }) => name),
    ...othersOverrides(route),
  ]
  const partition = platform.sha256(JSON.stringify(parts)).slice(0, 32)
  if (fromRequest.length === 0) fixedPartitions.set(route, partition)
  return partition
}
