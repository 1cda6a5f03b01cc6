// The TCP proxy as Envoy's v2 API has it, with the routes that it took over from v1.
import * as z from 'zod'
import { type CidrRange, cidrRange } from '../config/address.ts'
import { duration } from '../config/duration.ts'
import { compiled, envoyType, isPlain, list, message, type Plain } from '../config/fields.ts'
import type { ConnectionInfo, Endpoint } from '../http/context.ts'
import { commonFields, lateCluster, UNIMPLEMENTED } from './schema.ts'

const V2_TYPE = envoyType('config.filter.network.tcp_proxy.v2.TcpProxy')

type PortTest = (port: number) => boolean

function parsePorts(source: string): PortTest {
  const ranges = (source.trim() ? source.split(',') : []).map((part) => {
    const [, first, last = first] = /^\s*(\d+)\s*(?:-\s*(\d+)\s*)?$/.exec(part) ?? []
    if (!(Number(first) <= Number(last) && Number(last) <= 65_535))
      throw new Error('expected ports and rising ranges up to 65535, such as `8000,9000-9999`')
    return { first: Number(first), last: Number(last) }
  })
  return (port) => ranges.length === 0 || ranges.some(({ first, last }) => port >= first && port <= last)
}

const ports = compiled(parsePorts).prefault('')

const fits = ({ address, port }: Endpoint, ranges: CidrRange[], hasPort: PortTest): boolean =>
  hasPort(port) && (ranges.length === 0 || ranges.some((range) => range.contains(address)))

const route = message('TCPRoute', {
  cluster: lateCluster.describe('Where a connection goes if all the rest matches.'),
  destination_ip_list: list(cidrRange).describe('The address that was dialled.'),
  destination_ports: ports.describe('The port that was dialled, as `8000,9000-9999`.'),
  source_ip_list: list(cidrRange).describe("The client's address."),
  source_ports: ports.describe("The client's port."),
}).transform((written) => ({
  cluster: written.cluster,
  matches: ({ local, remote }: ConnectionInfo): boolean =>
    fits(local, written.destination_ip_list, written.destination_ports) &&
    fits(remote, written.source_ip_list, written.source_ports),
}))

export const tcpProxyV2 = message(
  'TcpProxyV2',
  {
    '@type': z.literal(V2_TYPE),
    ...commonFields,
    idle_timeout: duration.prefault('0s').describe('Closes a connection on which nothing moves.'),
    deprecated_v1: message('DeprecatedV1', {
      routes: z.array(route).describe('The first that matches is taken. With none, the connection is closed.'),
    })
      .optional()
      .describe('Routes by address and port, in place of `cluster` and `weighted_clusters`.'),
  },
  {
    atMostOne: [['cluster', 'weighted_clusters']],
    refused: UNIMPLEMENTED,
    warn: ({ deprecated_v1, cluster, weighted_clusters }) =>
      deprecated_v1 && (cluster || weighted_clusters)
        ? `\`${cluster ? 'cluster' : 'weighted_clusters'}\` has no effect beside \`deprecated_v1\``
        : undefined,
  },
).refine(
  ({ cluster, weighted_clusters, deprecated_v1 }) => cluster ?? weighted_clusters ?? deprecated_v1,
  'needs one of `cluster`, `weighted_clusters`, `deprecated_v1`',
)

function fromV1({ route_config, access_log, ...rest }: Plain): Plain {
  const logs = [access_log ?? []].flat().map((config) => ({ name: 'envoy.file_access_log', config }))
  return { ...rest, access_log: logs, deprecated_v1: route_config }
}

/** A filter that is known by its name, with its options under `config`. */
export function withOlderType(entry: unknown): unknown {
  const isProxy = isPlain(entry) && /^envoy\.(filters\.network\.)?tcp_proxy$/.test(String(entry.name))
  if (!isProxy || !isPlain(entry.config)) return entry
  const { config, ...rest } = entry
  const { deprecated_v1, value, ...others } = config
  const options = deprecated_v1 === true && isPlain(value) ? { ...others, ...fromV1(value) } : config
  return { ...rest, typed_config: { '@type': V2_TYPE, ...options } }
}
