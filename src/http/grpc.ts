import { toByteString } from './byte-string.ts'
import type { RequestContext } from './context.ts'
import type { GatewayRequest } from './message.ts'

export const GRPC_STATUS_NAMES = (
  'OK Canceled Unknown InvalidArgument DeadlineExceeded NotFound AlreadyExists PermissionDenied ResourceExhausted ' +
  'FailedPrecondition Aborted OutOfRange Unimplemented Internal Unavailable DataLoss Unauthenticated'
).split(' ')

const UNKNOWN = 2

/** gRPC's own table, from its document "HTTP to gRPC Status Code Mapping". */
const BY_HTTP_STATUS: Record<number, number> = { 400: 13, 401: 16, 403: 7, 404: 12, 429: 14, 502: 14, 503: 14, 504: 14 }

export const grpcStatusFor = (httpStatus: number): number => BY_HTTP_STATUS[httpStatus] ?? UNKNOWN

export function isGrpc({ headers }: GatewayRequest): boolean {
  return /^application\/grpc(\+|$)/.test(headers.get('content-type') ?? '')
}

export function grpcStatusOf({ request, response, responseTrailers }: Partial<RequestContext>): number | undefined {
  if (!request || !response || !isGrpc(request)) return undefined
  const sent = responseTrailers?.get('grpc-status') ?? response.headers.get('grpc-status')
  return sent && /^\d+$/.test(sent) ? Number(sent) : grpcStatusFor(response.status)
}

export function encodeGrpcMessage(text: string): string {
  const escaped = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
  return toByteString(text).replace(/[^ -$&-~]/g, escaped)
}

const MS_PER_UNIT: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 }

/** A call's own deadline in milliseconds, up to `cap` unless that is 0. Undefined if it names none. */
export function grpcTimeoutOf(request: GatewayRequest, cap: number): number | undefined {
  const [, amount, unit = ''] = /^(\d{1,8})([HMSmun])$/.exec(request.headers.get('grpc-timeout') ?? '') ?? []
  const asked = Math.ceil(Number(amount) * (MS_PER_UNIT[unit] ?? 0))
  return asked && isGrpc(request) ? Math.min(asked, cap || 2 ** 31 - 1) : undefined
}

/** The header takes at most eight digits. */
export function setGrpcTimeout({ headers }: Pick<GatewayRequest, 'headers'>, ms: number): void {
  headers.set('grpc-timeout', ms < 1e8 ? `${ms}m` : `${Math.floor(ms / 1000)}S`)
}
