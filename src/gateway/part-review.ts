import type { Bootstrap } from '../config/bootstrap.ts'
import type { Mentioned } from '../config/canonical.ts'
import type { Path, Plain } from '../config/fields.ts'
import { type Problem, quote } from '../config/problems.ts'
import { valueAt } from '../config/validate.ts'
import type { FilterDefinition } from '../http/filter.ts'
import { unwrap } from '../http/filter-chain.ts'
import { httpOptionsOf } from '../upstream/protocol-schema.ts'

const AT_THE_EDGE =
  'Workers cannot speak gRPC, so this service must accept gRPC-Web: POSTs of `application/grpc-web+proto` over HTTP/1.1, as the `grpc_web` filter of an Envoy in front of it does'

/** What each gRPC service that the gateway calls needs on this target. */
export function reviewGrpcServices(mentions: Mentioned[], { static_resources }: Bootstrap, atEdge: boolean): Problem[] {
  return mentions.flatMap(({ kind, value, path }): Problem[] => {
    if (kind !== 'grpc service') return []
    if (atEdge) return [{ severity: 'notice', path, message: AT_THE_EDGE }]
    const cluster = static_resources.clusters.find(
      ({ name }) => name === valueAt(value, ['envoy_grpc', 'cluster_name']),
    )
    if (!cluster || cluster.postern.handler || ['http2', 'alpn'].includes(httpOptionsOf(cluster).protocol)) return []
    return [
      {
        severity: 'error',
        path,
        message: `gRPC needs HTTP/2; give the cluster ${quote(cluster.name)} \`http2_protocol_options\``,
      },
    ]
  })
}

/** The options of a filter, or of the filters that a level's overrides set anew. */
function usesIn(
  { kind, value, path }: Mentioned,
  all: readonly FilterDefinition[],
): { definition: FilterDefinition; options: Plain | undefined; path: Path }[] {
  if (kind === 'filter') {
    const written = valueAt(value, ['typed_config']) as Plain
    const definition = all.find(({ type, review }) => review && type === written['@type'])
    return definition ? [{ definition, options: definition.options.safeParse(written).data, path }] : []
  }
  return Object.entries(kind === 'filter overrides' ? (value as Plain) : {}).flatMap(([name, override]) => {
    const { config } = unwrap(override)
    const definition = config && all.find((each) => each.override?.asOptions && each.override.type === config['@type'])
    const parsed = definition?.override?.options.safeParse(config).data
    return parsed ? { definition, options: definition.override?.asOptions?.(parsed), path: [...path, name] } : []
  })
}

/** What each filter has to say of its place in the config. A remark is made once. */
export function reviewFilters(
  mentions: Mentioned[],
  { static_resources: { clusters } }: Bootstrap,
  atEdge: boolean,
  all: readonly FilterDefinition[],
): Problem[] {
  const remarks = mentions
    .flatMap((each) => usesIn(each, all))
    .flatMap(({ definition, options, path }) => {
      const isUpstream = path[1] === 'clusters' || path.includes('upstream_http_filters')
      return (
        (options &&
          definition.review?.(options, { clusters, isUpstream, atEdge })?.map((remark) => ({ ...remark, path }))) ??
        []
      )
    })
  return remarks.filter(({ message }, i) => remarks.findIndex((first) => first.message === message) === i)
}
