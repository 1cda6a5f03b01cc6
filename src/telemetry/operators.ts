// The table of format operators. Each entry takes the operator's argument and gives a reader.
import { joinHostPort } from '../config/hosts.ts'
import { type Metadata, metadataValue } from '../config/matchers.ts'
import { toByteString } from '../http/byte-string.ts'
import type { Endpoint } from '../http/context.ts'
import { GRPC_STATUS_NAMES, grpcStatusOf } from '../http/grpc.ts'
import { requestHeader } from '../http/message.ts'
import { decodeEscape, pathOf, queryParameter } from '../http/target.ts'
import { RESPONSE_FLAGS } from './response-flags.ts'
import type { StreamInfo } from './stream-info.ts'
import { timeFormatter } from './time-format.ts'

/** Gives bytes as a string, a number, a value from metadata, or undefined. */
export type Operator = (context: StreamInfo) => unknown
type OperatorFactory = (argument: string) => Operator

const bytes = (value: unknown): unknown => (typeof value === 'string' ? toByteString(value) || undefined : value)
const text = (read: Operator) => (): Operator => (context) => bytes(read(context))

function header(read: (context: StreamInfo, name: string) => string | undefined): OperatorFactory {
  return (argument) => {
    const [name, fallback, extra] = argument.toLowerCase().split('?')
    if (!name || extra !== undefined) throw new Error('expected a header name, or two as `first?second`, in brackets')
    return (context) => read(context, name) ?? (fallback ? read(context, fallback) : undefined)
  }
}

function metadata(read: (context: StreamInfo) => Metadata | undefined): OperatorFactory {
  return (argument) => {
    if (!argument) throw new Error('expected `namespace:key` in brackets')
    const keys: string[] = argument.startsWith('[') ? JSON.parse(argument) : argument.split(':')
    return (context) => bytes(metadataValue(read(context), keys))
  }
}

function addresses(
  prefix: string,
  read: (context: StreamInfo) => Endpoint | undefined,
): Record<string, OperatorFactory> {
  return {
    [`${prefix}_ADDRESS`]: () => (context) => showEndpoint(read(context)),
    [`${prefix}_ADDRESS_WITHOUT_PORT`]: () => (context) => read(context)?.address || undefined,
    [`${prefix}_PORT`]: () => (context) => read(context)?.port,
  }
}

const showEndpoint = (endpoint: Endpoint | undefined): string | undefined =>
  endpoint?.address ? joinHostPort(endpoint.address, endpoint.port) : undefined

const between = (start: number | undefined, end: number | undefined): number | undefined =>
  start === undefined || end === undefined ? undefined : Math.floor(end - start)

function path(argument: string): Operator {
  const [query = 'WQ', which = 'ORIG_OR_PATH'] = argument ? argument.split(':') : []
  if (!['WQ', 'NQ'].includes(query) || !['ORIG', 'PATH', 'ORIG_OR_PATH'].includes(which)) {
    throw new Error('%PATH% takes `WQ` or `NQ`, then `:ORIG`, `:PATH` or `:ORIG_OR_PATH`')
  }
  return ({ request }) => {
    if (!request) return undefined
    const original = which === 'PATH' ? undefined : request.headers.get('x-envoy-original-path')
    const target = which === 'ORIG' ? original : (original ?? request.target)
    return target && query === 'NQ' ? pathOf(target) : target || undefined
  }
}

function grpcStatus(style: string): Operator {
  if (!['', 'CAMEL_STRING', 'SNAKE_STRING', 'NUMBER'].includes(style)) {
    throw new Error('%GRPC_STATUS% takes `CAMEL_STRING`, `SNAKE_STRING` or `NUMBER`')
  }
  return (context) => {
    const status = grpcStatusOf(context)
    const name = GRPC_STATUS_NAMES[status ?? -1]
    if (style === 'NUMBER' || name === undefined) return status
    return style === 'SNAKE_STRING'
      ? name
          .replace(/(?<=[a-z])[A-Z]/g, '_$&')
          .toUpperCase()
          .replace('CANCELED', 'CANCELLED')
      : name
  }
}

/** Envoy's default form is the value as JSON. */
function filterState(argument: string): Operator {
  const [key = '', form] = argument.split(':')
  return (context) => {
    const value = context.filterState?.get(key)
    return bytes(form === 'PLAIN' ? value : JSON.stringify(value))
  }
}

function startTime(pattern: string): Operator {
  const show = timeFormatter(pattern)
  return (context) => show(context.startTime)
}

const fromRequest = header(({ request }, name) => request && requestHeader(request, name))
const fromResponse = header(({ response }, name) =>
  name === ':status' ? response?.status.toString() : response?.headers.get(name),
)
const fromTrailers = header((context, name) => context.responseTrailers?.get(name))
const unset: Operator = () => undefined
const peer = (context: StreamInfo) => context.connection.tls?.peer

export const OPERATORS: Record<string, OperatorFactory> = {
  REQ: fromRequest,
  REQUEST_HEADER: fromRequest,
  RESP: fromResponse,
  RESPONSE_HEADER: fromResponse,
  TRAILER: fromTrailers,
  RESPONSE_TRAILER: fromTrailers,
  PATH: path,
  QUERY_PARAM: (name) => (context) =>
    queryParameter(context.request?.target ?? '', name)?.replace(/%[0-9a-f]{2}/gi, decodeEscape),
  PROTOCOL: () => (context) => context.protocol,
  UPSTREAM_PROTOCOL: () => (context) => context.upstreamProtocol,
  RESPONSE_CODE: () => (context) => context.response?.status ?? 0,
  RESPONSE_CODE_DETAILS: text((context) => context.details?.replace(/\s/g, '_')),
  RESPONSE_FLAGS: () => (context) => context.flags.join() || '-',
  RESPONSE_FLAGS_LONG: () => (context) => context.flags.map((flag) => RESPONSE_FLAGS[flag]).join() || '-',
  GRPC_STATUS: grpcStatus,
  GRPC_STATUS_NUMBER: () => grpcStatusOf,
  LOCAL_REPLY_BODY: () => (context) => toByteString(context.localReplyBody ?? ''),
  BYTES_RECEIVED: () => (context) => context.bytesReceived,
  BYTES_SENT: () => (context) => context.bytesSent,
  START_TIME: startTime,
  EMIT_TIME: (pattern) => {
    const show = timeFormatter(pattern)
    return (context) => show(context.platform.now())
  },
  DURATION: () => (context) => between(context.startTime, context.platform.now()),
  REQUEST_DURATION: () => (context) => between(context.startTime, context.requestEndTime),
  RESPONSE_DURATION: () => (context) => between(context.startTime, context.upstreamResponseTime),
  RESPONSE_TX_DURATION: () => (context) => between(context.upstreamResponseTime, context.platform.now()),
  ROUTE_NAME: text((context) => context.route?.name),
  STREAM_ID: () => (context) => context.request?.headers.get('x-request-id'),
  CONNECTION_ID: () => (context) => context.connection.id,
  UNIQUE_ID: () => (context) => context.platform.uuid(),
  CONNECTION_TERMINATION_DETAILS: text((context) => context.terminationDetails),
  FILTER_STATE: filterState,
  // Nothing in Postern sets these, and Envoy too shows no value when nothing has.
  DOWNSTREAM_TRANSPORT_FAILURE_REASON: () => unset,
  UPSTREAM_FILTER_STATE: (_key) => unset,
  VIRTUAL_CLUSTER_NAME: () => unset,
  TRACE_ID: text((context) => context.trace?.root.traceId),
  HOSTNAME: text((context) => context.platform.hostname),
  ENVIRONMENT: (name) => {
    if (!name) throw new Error('expected the name of a variable in brackets')
    return (context) => bytes(context.platform.sources.variable(name))
  },
  DYNAMIC_METADATA: metadata((context) => context.metadata),
  ROUTE_METADATA: metadata((context) => context.route?.metadata),
  CLUSTER_METADATA: metadata((context) => context.cluster?.metadata),
  UPSTREAM_METADATA: metadata((context) => context.host?.metadata),
  METADATA: (argument) => {
    const [, source, keys = ''] = /^(DYNAMIC|ROUTE|CLUSTER|UPSTREAM)(?:(?<=UPSTREAM)_HOST)?:(.*)/.exec(argument) ?? []
    const create = source && OPERATORS[`${source}_METADATA`]
    if (!create) throw new Error('%METADATA% starts with `DYNAMIC:`, `ROUTE:`, `CLUSTER:` or `UPSTREAM_HOST:`')
    return create(keys)
  },
  UPSTREAM_HOST: () => (context) => showEndpoint(context.host),
  UPSTREAM_HOST_NAME: () => (context) => context.host?.hostname || showEndpoint(context.host),
  UPSTREAM_CLUSTER: text((context) => context.cluster?.statName),
  UPSTREAM_CLUSTER_RAW: text((context) => context.cluster?.name),
  UPSTREAM_REQUEST_ATTEMPT_COUNT: () => (context) => context.attempts,
  UPSTREAM_TRANSPORT_FAILURE_REASON: text((context) => context.transportFailure.replace(/\s/g, '_')),
  ...addresses('UPSTREAM_REMOTE', (context) => context.host),
  ...addresses('UPSTREAM_LOCAL', (context) => context.upstreamLocal),
  ...addresses('DOWNSTREAM_REMOTE', (context) => context.client),
  ...addresses('DOWNSTREAM_DIRECT_REMOTE', (context) => context.connection.remote),
  ...addresses('DOWNSTREAM_LOCAL', (context) => context.connection.local),
  REQUESTED_SERVER_NAME: text((context) => context.connection.serverName),
  DOWNSTREAM_TLS_VERSION: text((context) => context.connection.tls?.version),
  DOWNSTREAM_TLS_CIPHER: text((context) => context.connection.tls?.cipher),
  DOWNSTREAM_PEER_SUBJECT: text((context) => peer(context)?.subject),
  DOWNSTREAM_PEER_ISSUER: text((context) => peer(context)?.issuer),
  DOWNSTREAM_PEER_SERIAL: text((context) => peer(context)?.serial),
  DOWNSTREAM_PEER_FINGERPRINT_256: text((context) => peer(context)?.sha256),
  DOWNSTREAM_PEER_URI_SAN: text((context) => peer(context)?.names.URI.join()),
  DOWNSTREAM_PEER_DNS_SAN: text((context) => peer(context)?.names.DNS.join()),
  DOWNSTREAM_PEER_CERT: text((context) => encodeURIComponent(peer(context)?.pem ?? '')),
}
