import { grpcTimeoutOf, isGrpc, setGrpcTimeout } from '../../http/grpc.ts'
import type { GatewayRequest } from '../../http/message.ts'
import type { Route } from '../../routing/route.ts'
import type { RouterOptions } from './outbound.ts'

/** In milliseconds. 0 is none. */
export interface Timeouts {
  total: number
  perTry: number
  perTryIdle: number
  /** An internal client may ask for a 204 in place of a 504. */
  quiet: boolean
}

const EXPECTED = 'x-envoy-expected-rq-timeout-ms'

/** Reads and removes a header that holds a number. */
export function takeNumber({ headers }: GatewayRequest, name: string): number | undefined {
  const value = headers.get(name)
  if (value === undefined) return undefined
  headers.delete(name)
  return /^\d{1,9}$/.test(value) ? Number(value) : undefined
}

/** The route's timeouts, or those that the request's `x-envoy-*` headers ask for. Tells the upstream how long it has. */
export function takeTimeouts(request: GatewayRequest, route: Route, options: RouterOptions): Timeouts {
  const { headers } = request
  const expected = takeNumber(request, EXPECTED)
  const asked = takeNumber(request, 'x-envoy-upstream-rq-timeout-ms')
  const cap = route.forward?.max_grpc_timeout
  const forGrpc = cap !== undefined && isGrpc(request) ? (grpcTimeoutOf(request, cap) ?? cap) : undefined
  // As in Envoy, a route's `max_stream_duration` takes the place of its timeout.
  const configured = route.forward?.max_stream_duration ? 0 : (forGrpc ?? route.forward?.timeout ?? 0)
  const total = (options.respect_expected_rq_timeout ? expected : undefined) ?? asked ?? configured
  const wantedPerTry =
    takeNumber(request, 'x-envoy-upstream-rq-per-try-timeout-ms') ?? route.retryPolicy?.per_try_timeout ?? 0
  const perTry = total && wantedPerTry >= total ? 0 : wantedPerTry
  const quiet = headers.has('x-envoy-upstream-rq-timeout-alt-response')
  if (quiet) headers.delete('x-envoy-upstream-rq-timeout-alt-response')
  if ((perTry || total) && !options.suppress_envoy_headers) headers.append(EXPECTED, String(perTry || total))
  if (forGrpc && configured && total) setGrpcTimeout(request, perTry || total)
  return { total, perTry, perTryIdle: route.retryPolicy?.per_try_idle_timeout ?? 0, quiet }
}
