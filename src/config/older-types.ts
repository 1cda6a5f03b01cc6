import { envoyType } from './fields.ts'

/** Messages of Envoy's v2 API that load as their v3 successors. */
export const OLDER_TYPES = new Map<unknown, string>(
  Object.entries({
    'api.v2.auth.UpstreamTlsContext': 'extensions.transport_sockets.tls.v3.UpstreamTlsContext',
    'api.v2.auth.DownstreamTlsContext': 'extensions.transport_sockets.tls.v3.DownstreamTlsContext',
    'config.filter.http.aws_lambda.v2alpha.Config': 'extensions.filters.http.aws_lambda.v3.Config',
    'config.filter.http.aws_lambda.v2alpha.PerRouteConfig': 'extensions.filters.http.aws_lambda.v3.PerRouteConfig',
  }).map(([older, newer]) => [envoyType(older), envoyType(newer)]),
)
