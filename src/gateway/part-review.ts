import type { Bootstrap } from '../config/bootstrap.ts'
import type { Mentioned } from '../config/canonical.ts'
import type { Plain } from '../config/fields.ts'
import { type Problem, quote } from '../config/problems.ts'
import { valueAt } from '../config/validate.ts'
import { DEFINITIONS } from '../filters/table.ts'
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

/** What each filter has to say of its place in the config. */
export function reviewFilters(
  mentions: Mentioned[],
  { static_resources: { clusters } }: Bootstrap,
  atEdge: boolean,
): Problem[] {
  return mentions.flatMap(({ kind, value, path }) => {
    const written = kind === 'filter' ? (valueAt(value, ['typed_config']) as Plain) : undefined
    const definition = written && DEFINITIONS.find(({ type }) => type === written['@type'])
    const options = definition?.review && definition.options.safeParse(written).data
    const remarks =
      options &&
      definition.review?.(options, {
        clusters,
        isUpstream: path.includes('clusters') || path.includes('upstream_http_filters'),
        atEdge,
      })
    return remarks?.map((remark) => ({ ...remark, path })) ?? []
  })
}
