// What TCP, UDP and DNS listeners need of the rest of the config.
import { overlap } from '../config/address.ts'
import type { Bootstrap } from '../config/bootstrap.ts'
import type { Mentioned } from '../config/canonical.ts'
import type { Path } from '../config/fields.ts'
import { type Problem, quote, suggest } from '../config/problems.ts'
import { valueAt } from '../config/validate.ts'
import { addressesOf, chainsOf, type ListenerConfig } from '../listener/schema.ts'
import { sniCluster } from '../tcp/network-filters.ts'
import { DESTINATION_IP } from '../udp/matcher.ts'
import type { ClusterConfig } from '../upstream/cluster-schema.ts'

/** An Envoy config may well have a TCP listener of its own beside a DNS filter. */
export function servesDnsOverTcp(listener: ListenerConfig, all: ListenerConfig[]): boolean {
  const taken = all.flatMap(addressesOf).filter(({ protocol }) => protocol === 'TCP')
  const isFree = addressesOf(listener).every((own) => !taken.some((other) => overlap(own, other)))
  return Boolean(listener.dns?.postern.tcp) && isFree
}

function reviewCluster({ value, path }: Mentioned, clusters: ClusterConfig[], canonical: unknown): Problem[] {
  const cluster = clusters.find(({ name }) => name === value)
  if (cluster?.postern.handler)
    return [{ severity: 'error', path, message: `${quote(value)} is a fetch handler, which takes only HTTP` }]
  if (cluster?.transport_socket && path.includes('listener_filters') && path.at(-1) === 'cluster')
    return [{ severity: 'error', path, message: `${quote(value)} has TLS, which UDP cannot use` }]
  const filters = path.slice(0, path.indexOf('filters') + 1)
  const chain = filters.length > 0 ? (valueAt(canonical, filters) as unknown[]) : []
  // The name may stand for one that a filter will choose, or one that is yet to come.
  if (cluster || chain.length > 1 || valueAt(chain, [0, 'typed_config', 'on_demand'])) return []
  const names = clusters.map(({ name }) => name)
  return [
    {
      severity: 'warning',
      path,
      message: `unknown cluster ${quote(value)}${suggest(String(value), names) || '; define it under `clusters`'}`,
    },
  ]
}

function reviewListener(listener: ListenerConfig, all: ListenerConfig[], path: Path, canonical: unknown): Problem[] {
  const remark = (severity: Problem['severity'], message: string): Problem[] => [{ severity, path, message }]
  if (listener.dns?.postern.tcp && !servesDnsOverTcp(listener, all))
    return remark('notice', 'another listener has this port for TCP, so DNS is served over UDP alone')
  const isWildcard = addressesOf(listener).some(({ address }) => address === '0.0.0.0' || address === '::')
  if (listener.udp && isWildcard && JSON.stringify(valueAt(canonical, path)).includes(DESTINATION_IP))
    return remark(
      'error',
      'Node does not tell which address a datagram was sent to; list each in `additional_addresses`',
    )
  const needsName = chainsOf(listener).some(
    ({ earlierFilters, transport_socket }) =>
      !transport_socket &&
      earlierFilters.some(({ typed_config }) => typed_config['@type'] === sniCluster.shape['@type'].value),
  )
  return needsName && !listener.inspectsTls
    ? remark('warning', '`sni_cluster` has no effect without the `tls_inspector` listener filter')
    : []
}

export function reviewSocketListeners(
  { static_resources }: Bootstrap,
  mentions: Mentioned[],
  canonical: unknown,
): Problem[] {
  const { listeners, clusters } = static_resources
  return [
    ...mentions.flatMap((each) =>
      each.kind === 'late cluster reference' ? reviewCluster(each, clusters, canonical) : [],
    ),
    ...listeners.flatMap((each, i) => reviewListener(each, listeners, ['static_resources', 'listeners', i], canonical)),
  ]
}
