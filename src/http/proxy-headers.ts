// Who the client is, and the headers by which a proxy says so: X-Forwarded-*, Via, x-request-id and x-envoy-*.
import { isIp } from '../config/hosts.ts'
import { toByteString } from './byte-string.ts'
import type { PeerCertificate } from './context.ts'
import { type HeaderList, isHopByHop } from './headers.ts'
import type { ManagerConfig } from './manager-schema.ts'
import type { GatewayRequest, GatewayResponse } from './message.ts'
import { isOneLineInRequest } from './one-line-headers.ts'

/** Headers that steer the router, which only an internal client may send. */
const INTERNAL_ONLY = new Set(
  [
    'retriable-status-codes',
    'retriable-header-names',
    'retry-on',
    'retry-grpc-on',
    'max-retries',
    'upstream-alt-stat-name',
    'upstream-rq-timeout-ms',
    'upstream-rq-per-try-timeout-ms',
    'upstream-rq-timeout-alt-response',
    'upstream-stream-duration-ms',
    'expected-rq-timeout-ms',
    'force-trace',
    'ip-tags',
    'original-url',
    'hedge-on-per-try-timeout',
  ].map((name) => `x-envoy-${name}`),
)

/** Headers that another proxy of one's own may send, but not the internet. */
const NOT_FROM_THE_EDGE = new Set(
  [
    'decorator-operation',
    'downstream-service-cluster',
    'downstream-service-node',
    'original-path',
    'original-host',
  ].map((name) => `x-envoy-${name}`),
)

export function prepareRequest(request: GatewayRequest, config: ManagerConfig): void {
  const { headers, context } = request
  headers.joinRepeats(isOneLineInRequest)
  identifyClient(request, config)
  setScheme(request, config)
  const fromEdge = config.use_remote_address && !context.internal
  const { internal_only_headers } = config.route_config
  headers.deleteWhere((name) => {
    if (name === 'x-envoy-internal') return true
    if (context.internal) return false
    const steersEnvoy =
      name.startsWith('x-envoy-') && (INTERNAL_ONLY.has(name) || (fromEdge && NOT_FROM_THE_EDGE.has(name)))
    return steersEnvoy || internal_only_headers.includes(name)
  })
  if (context.internal) headers.append('x-envoy-internal', 'true')
  if (config.via) headers.extend('via', config.via, ', ')
  if (fromEdge) {
    headers.delete('x-envoy-external-address')
    if (context.client.address) headers.append('x-envoy-external-address', context.client.address)
  }
  if (
    config.generate_request_id &&
    ((fromEdge && !config.preserve_external_request_id) || !headers.get('x-request-id'))
  ) {
    headers.setOwn('x-request-id', context.platform.uuid())
  }
  forwardClientCertificate(headers, context.connection.tls?.peer, config)
}

function identifyClient({ headers, context }: GatewayRequest, config: ManagerConfig): void {
  const { remote } = context.connection
  const hops = headers.get('x-forwarded-for')?.split(',') ?? []
  const skipped = config.xff_num_trusted_hops - (config.use_remote_address ? 1 : 0)
  const named = skipped < 0 ? undefined : hops.at(-1 - skipped)?.trim()
  const trusted = named !== undefined && isIp(named)
  if (trusted) context.client = { address: named, port: 0 }
  // A request is internal only when no other proxy stands between its source and us.
  const direct = config.use_remote_address ? hops.length === 0 : trusted && hops.length === 1
  context.internal =
    direct && config.internal_address_config.cidr_ranges.some((range) => range.contains(context.client.address))
  if (config.use_remote_address && !config.skip_xff_append) {
    // With no address to add, the client's own claim would be last, and be believed.
    headers.extend('x-forwarded-for', remote.address || 'unknown')
  }
}

function setScheme(request: GatewayRequest, config: ManagerConfig): void {
  const { headers, context } = request
  const trustsPeer = !config.use_remote_address || config.xff_num_trusted_hops > 0
  const forced = config.scheme_header_transformation?.scheme_to_overwrite
  const claimed = trustsPeer && !forced ? headers.get('x-forwarded-proto')?.toLowerCase() : undefined
  if (claimed === undefined) {
    request.scheme = forced ?? request.scheme
    headers.setOwn('x-forwarded-proto', request.scheme)
  } else if (claimed === 'http' || claimed === 'https') request.scheme = claimed
  if (config.append_x_forwarded_port && !(trustsPeer && headers.has('x-forwarded-port'))) {
    headers.set('x-forwarded-port', String(context.connection.local.port))
  }
}

function forwardClientCertificate(headers: HeaderList, peer: PeerCertificate | undefined, config: ManagerConfig): void {
  const name = 'x-forwarded-client-cert'
  const mode = config.forward_client_cert_details
  if (mode === 'ALWAYS_FORWARD_ONLY') return
  if (!peer || mode.startsWith('SANITIZE')) headers.delete(name)
  if (!peer || mode === 'SANITIZE' || mode === 'FORWARD_ONLY') return
  const { subject, cert, dns, uri } = config.set_current_client_cert_details
  const quoted = (value: string): string => (/[,;="\s]/.test(value) ? JSON.stringify(value) : value)
  const fields = [
    `Hash=${peer.sha256}`,
    ...(cert ? [`Cert="${encodeURIComponent(peer.pem)}"`] : []),
    ...(subject ? [`Subject="${peer.subject}"`] : []),
    ...(uri ? (peer.names.URI.length ? peer.names.URI : ['']).map((each) => `URI=${quoted(each)}`) : []),
    ...(dns ? peer.names.DNS.map((each) => `DNS=${quoted(each)}`) : []),
  ]
  headers.extend(name, toByteString(fields.join(';')))
}

export function prepareResponse(
  { status, headers }: GatewayResponse,
  request: GatewayRequest,
  config: ManagerConfig,
): void {
  if (status !== 101) headers.deleteWhere(isHopByHop)
  const mode = config.server_header_transformation
  if (mode === 'OVERWRITE' || (mode === 'APPEND_IF_ABSENT' && !headers.has('server')))
    headers.setOwn('server', config.server_name)
  if (config.via) headers.extend('via', config.via, ', ')
  if (
    config.always_set_request_id_in_response ||
    (request.context.internal && request.headers.has('x-envoy-force-trace'))
  ) {
    const id = request.headers.get('x-request-id')
    if (id) headers.set('x-request-id', id)
  }
}
