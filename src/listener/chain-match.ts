import type { CidrRange } from '../config/address.ts'
import { isLoopback } from '../config/hosts.ts'
import type { Endpoint } from '../http/context.ts'
import type { ChainMatch } from './schema.ts'

/** What is known of a connection when its filter chain is chosen. */
export interface ConnectionFacts {
  remote: Endpoint
  local: Endpoint
  tls: boolean
  serverName?: string
  alpn?: readonly string[]
}

/** How closely one criterion fits. Higher is closer. */
type Fit = (match: ChainMatch, facts: ConnectionFacts) => number
const MISMATCH = -1
const UNSPECIFIED = 0

const fitOf = (specified: unknown, matches: boolean): number => (!specified ? UNSPECIFIED : matches ? 1 : MISMATCH)

function best<Item>(items: readonly Item[], closeness: (item: Item) => number | false): number {
  return items.length === 0 ? UNSPECIFIED : Math.max(...items.map((item) => closeness(item) || MISMATCH))
}

const rangeFit = (ranges: CidrRange[], { address }: Endpoint): number =>
  best(ranges, (range) => range.contains(address) && range.length + 1)

/** In Envoy's order. */
const CRITERIA: Fit[] = [
  ({ destination_port }, { local }) => fitOf(destination_port, destination_port === local.port),
  ({ prefix_ranges }, { local }) => rangeFit(prefix_ranges, local),
  ({ server_names }, { serverName = '' }) =>
    best(server_names, (name) =>
      name === serverName ? Infinity : name.startsWith('*') && serverName.endsWith(name.slice(1)) && name.length,
    ),
  ({ transport_protocol }, { tls }) => fitOf(transport_protocol, (transport_protocol === 'tls') === tls),
  ({ application_protocols }, { alpn = [] }) =>
    best(application_protocols, (name) => alpn.includes(name) && alpn.length - alpn.indexOf(name)),
  ({ direct_source_prefix_ranges }, { remote }) => rangeFit(direct_source_prefix_ranges, remote),
  ({ source_type }, { remote, local }) =>
    fitOf(
      source_type !== 'ANY',
      (source_type === 'EXTERNAL') !== (isLoopback(remote.address) || remote.address === local.address),
    ),
  ({ source_prefix_ranges }, { remote }) => rangeFit(source_prefix_ranges, remote),
  ({ source_ports }, { remote }) => fitOf(source_ports.length, source_ports.includes(remote.port)),
]

/** Each criterion keeps only the chains that fit it best. As in Envoy, there is no going back. */
export function chooseChain<Chain extends { match: ChainMatch }>(
  chains: readonly Chain[],
  facts: ConnectionFacts,
): Chain | undefined {
  let left = chains
  for (const criterion of CRITERIA) {
    const fits = left.map(({ match }) => criterion(match, facts))
    const closest = Math.max(UNSPECIFIED, ...fits)
    left = left.filter((_, i) => fits[i] === closest)
  }
  return left[0]
}
