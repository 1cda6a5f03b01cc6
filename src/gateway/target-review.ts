// Says, by name, what a config asks for that its target cannot do.
import { STORE_TYPES } from '../cache/schema.ts'
import type { Bootstrap } from '../config/bootstrap.ts'
import type { Path } from '../config/fields.ts'
import { isIp } from '../config/hosts.ts'
import { type Problem, quote, quoteAll } from '../config/problems.ts'
import { demandsCertificate } from '../config/tls.ts'
import { valueAt } from '../config/validate.ts'
import type { ChainConfig, ListenerConfig } from '../listener/schema.ts'
import type { ClusterConfig } from '../upstream/cluster-schema.ts'
import { httpOptionsOf } from '../upstream/protocol-schema.ts'

type Finding = false | undefined | '' | 0 | Problem
const notice = (path: Path, message: string): Problem => ({ severity: 'notice', path, message })
const error = (path: Path, message: string): Problem => ({ severity: 'error', path, message })
const found = (findings: Finding[]): Problem[] => findings.filter((finding): finding is Problem => Boolean(finding))

function chainsOf(listener: ListenerConfig, path: Path): { chain: ChainConfig; path: Path }[] {
  const matched = listener.filter_chains.map((chain, i) => ({ chain, path: [...path, 'filter_chains', i] }))
  return listener.default_filter_chain
    ? [...matched, { chain: listener.default_filter_chain, path: [...path, 'default_filter_chain'] }]
    : matched
}

function reviewListeners({ static_resources, admin }: Bootstrap, chosen: number, where: string): Problem[] {
  const listeners = static_resources.listeners.flatMap((listener, i) => {
    const path = ['static_resources', 'listeners', i]
    const name = `listener ${quote(listener.name)}`
    if (!chainsOf(listener, path).some(({ chain }) => chain.manager))
      return notice(path, `${name} is left out ${where}, where there are no TCP or UDP sockets`)
    if (i !== chosen) return notice(path, `${name} is left out ${where}, which serves one listener`)
    const chains = chainsOf(listener, path)
    const unserved = chains.filter(({ chain }) => demandsCertificate(chain.transport_socket))
    const report = chains.every((each) => unserved.includes(each) || each.chain.tcp) ? error : notice
    return chains.flatMap((each) => {
      const socket = [...each.path, 'transport_socket']
      if (each.chain.tcp) return notice(each.path, `${name}: this TCP proxy is left out ${where}`)
      if (unserved.includes(each))
        return report(
          socket,
          `${name}: client certificates (\`require_client_certificate\`) cannot be checked ${where}, so this chain is not served`,
        )
      return found([
        each.chain.transport_socket &&
          notice(socket, `${name}: its TLS settings are not used ${where}, where TLS has already ended`),
      ])
    })
  })
  return found([
    ...listeners,
    admin.address &&
      notice(
        ['admin'],
        `the \`admin\` port is left out ${where}; with a token, its pages are under ${quote(admin.postern.path)}`,
      ),
  ])
}

export function reviewForNode({ static_resources: { listeners, clusters } }: Bootstrap): Problem[] {
  const unreachable = clusters.map(({ name, postern, load_assignment }, i) => {
    if (!postern.service || load_assignment.endpoints.length > 0) return undefined
    const message = `cluster ${quote(name)}: the service binding ${quote(postern.service)} exists only on Workers; give a URL or hosts beside it for Node`
    return error(['static_resources', 'clusters', i], message)
  })
  return found([
    ...unreachable,
    listeners.length === 0 && { severity: 'warning', path: [], message: 'the config has no listener' },
  ])
}

export const reviewForApp = (bootstrap: Bootstrap, chosen: number): Problem[] =>
  reviewListeners(bootstrap, chosen, 'in a Hono app')

export function reviewForEdge(bootstrap: Bootstrap, chosen: number, canonical: unknown): Problem[] {
  const { listeners, clusters } = bootstrap.static_resources
  const chains = chainsOf(listeners[chosen] as ListenerConfig, ['static_resources', 'listeners', chosen])
  const fetched = clusters.filter(({ postern }) => !postern.handler && !postern.service)
  return [
    ...reviewListeners(bootstrap, chosen, 'at the edge'),
    ...chains.flatMap(({ chain, path }) =>
      reviewManager(chain, [...path, 'filters', 0, 'typed_config'], fetched, canonical),
    ),
    ...clusters.flatMap((cluster, i) =>
      fetched.includes(cluster) ? reviewCluster(cluster, ['static_resources', 'clusters', i], canonical) : [],
    ),
  ]
}

/** Those of `fields` that are written at `path`. */
const written = (canonical: unknown, path: Path, fields: string[]): string[] =>
  fields.filter((field) => valueAt(canonical, [...path, ...field.split('.')]) !== undefined)

const CONNECTION_FIELDS = [
  'codec_type',
  'http2_protocol_options',
  'http_protocol_options.enable_trailers',
  'http_protocol_options.allow_chunked_length',
  'common_http_protocol_options.idle_timeout',
  'common_http_protocol_options.max_connection_duration',
  'common_http_protocol_options.max_requests_per_connection',
  'request_headers_timeout',
  'delayed_close_timeout',
  'proxy_100_continue',
]

function reviewManager({ manager }: ChainConfig, path: Path, fetched: ClusterConfig[], canonical: unknown): Problem[] {
  if (!manager) return []
  const unused = written(canonical, path, CONNECTION_FIELDS)
  const actions = manager.route_config.virtual_hosts.flatMap(({ routes }) => routes.flatMap(({ route }) => route ?? []))
  const toFetch = actions.filter(({ cluster }) => cluster === undefined || fetched.some(({ name }) => name === cluster))
  const rewrites = (['host_rewrite_literal', 'host_rewrite_header', 'host_rewrite_path_regex'] as const).filter(
    (field) => toFetch.some((action) => action[field]),
  )
  const keepsHost = toFetch.some((action) => !action.auto_host_rewrite && !rewrites.some((field) => action[field]))
  const upgrades = [manager, ...actions].flatMap(({ upgrade_configs }) =>
    upgrade_configs.map(({ upgrade_type }) => upgrade_type),
  )
  const otherUpgrade = upgrades.find((type) => type !== 'websocket')
  return found([
    unused.length &&
      notice(path, `${quoteAll(unused)}: no effect at the edge, where Cloudflare holds the client's connection`),
    keepsHost &&
      notice(
        [...path, 'route_config'],
        "at the edge an upstream's `Host` is its endpoint's address, not the client's host",
      ),
    rewrites.length &&
      notice(
        [...path, 'route_config'],
        `${quoteAll(rewrites)}: no effect at the edge, where \`Host\` is the endpoint's address`,
      ),
    otherUpgrade &&
      notice(path, `the upgrade ${quote(otherUpgrade)} is not possible at the edge, which relays only WebSockets`),
    ...manager.http_filters.map(({ typed_config }, i) => {
      const store = valueAt(typed_config, ['typed_config', '@type'])
      const isNodeOnly = store === STORE_TYPES.disk || store === STORE_TYPES.redis
      const isChosen =
        (valueAt(typed_config, ['postern', 'edge_store']) ?? typed_config.edge_store ?? 'AUTO') !== 'AUTO'
      const message = 'the edge has no disk or Redis, so this cache uses the Cache API, in front of KV if that is bound'
      return isNodeOnly && !isChosen && notice([...path, 'http_filters', i], message)
    }),
    manager.access_log.some(({ typed_config }) => 'path' in typed_config) &&
      notice([...path, 'access_log'], "at the edge a file access log goes to the Worker's log"),
  ])
}

const RUNTIME_OWNED = [
  'connect_timeout',
  'circuit_breakers',
  'close_connections_on_host_health_failure',
  'dns_refresh_rate',
  'dns_jitter',
  'dns_failure_refresh_rate',
  'respect_dns_ttl',
  'typed_dns_resolver_config',
  'max_requests_per_connection',
  'common_http_protocol_options',
]

function reviewCluster(cluster: ClusterConfig, path: Path, canonical: unknown): Problem[] {
  const name = `cluster ${quote(cluster.name)}`
  const unused = written(canonical, path, RUNTIME_OWNED)
  const addresses = cluster.load_assignment.endpoints.flatMap(({ lb_endpoints }) =>
    lb_endpoints.map(({ endpoint }) => endpoint.address.address),
  )
  const { protocol, http1, naming } = httpOptionsOf(cluster)
  const tls = cluster.transport_socket
  const socket = [...path, 'transport_socket']
  const { validation_context: validation, tls_certificates = [] } = tls?.common_tls_context ?? {}
  const isStandardTls =
    validation?.system_root_certs &&
    !validation.trusted_ca &&
    tls?.auto_host_sni &&
    tls.auto_sni_san_validation &&
    !naming.auto_sni
  const isPinned =
    validation &&
    (validation.verify_certificate_hash.length + validation.verify_certificate_spki.length > 0 || validation.crl)
  return found([
    unused.length &&
      notice(path, `${name}: ${quoteAll(unused)}: no effect at the edge, where the runtime holds the connections`),
    cluster.health_checks.length &&
      notice(
        [...path, 'health_checks'],
        `${name}: \`health_checks\` do not run at the edge, where health is passive; use \`outlier_detection\``,
      ),
    addresses.some(isIp) &&
      notice(
        path,
        `${name}: a deployed Worker cannot reach an IP address, though \`wrangler dev\` can; use a DNS name`,
      ),
    (protocol !== 'http1' || http1.enable_trailers) &&
      notice(path, `${name}: the edge chooses the HTTP version and has no trailers, so clients' gRPC does not pass`),
    tls &&
      !isStandardTls &&
      notice(
        socket,
        `${name}: the edge verifies the endpoint's address against public CAs, in place of its TLS settings`,
      ),
    tls_certificates.length && notice(socket, `${name}: the edge presents no client certificate`),
    isPinned && error(socket, `${name}: certificate pins and \`crl\` cannot be enforced at the edge`),
  ])
}
