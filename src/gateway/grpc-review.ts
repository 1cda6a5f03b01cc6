import type { Bootstrap } from '../config/bootstrap.ts'
import type { Mentioned } from '../config/canonical.ts'
import { type Problem, quote } from '../config/problems.ts'
import { valueAt } from '../config/validate.ts'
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
