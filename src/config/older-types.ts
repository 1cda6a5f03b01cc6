import { envoyType } from './fields.ts'

/** Messages of Envoy's older APIs that load as their v3 successors. */
export const OLDER_TYPES = new Map<unknown, string>(
  Object.entries({
    'api.v2.auth.UpstreamTlsContext': 'extensions.transport_sockets.tls.v3.UpstreamTlsContext',
    'api.v2.auth.DownstreamTlsContext': 'extensions.transport_sockets.tls.v3.DownstreamTlsContext',
    'config.accesslog.v2.FileAccessLog': 'extensions.access_loggers.file.v3.FileAccessLog',
    'config.filter.udp.udp_proxy.v2alpha.UdpProxyConfig': 'extensions.filters.udp.udp_proxy.v3.UdpProxyConfig',
    'extensions.filters.udp.dns_filter.v3alpha.DnsFilterConfig': 'extensions.filters.udp.dns_filter.v3.DnsFilterConfig',
    'config.filter.http.aws_lambda.v2alpha.Config': 'extensions.filters.http.aws_lambda.v3.Config',
    'config.filter.http.aws_lambda.v2alpha.PerRouteConfig': 'extensions.filters.http.aws_lambda.v3.PerRouteConfig',
  }).map(([older, newer]) => [envoyType(older), envoyType(newer)]),
)
