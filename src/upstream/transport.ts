// How a request gets to a host. Each platform has one transport, and handler-transport.ts serves both.
import type { UpstreamTls } from '../config/tls.ts'
import { BodyStream } from '../http/body.ts'
import type { Cancellation } from '../http/cancellation.ts'
import type { RequestContext } from '../http/context.ts'
import type { GatewayRequest, GatewayResponse } from '../http/message.ts'
import type { Breakers } from './circuit-breakers.ts'
import type { ClusterStats } from './cluster-stats.ts'
import { UpstreamFailure } from './failure.ts'
import type { Host } from './host.ts'
import type { HttpOptions } from './protocol-schema.ts'

/** A health check has no client behind it, and so no context. */
export type UpstreamRequest = Omit<GatewayRequest, 'context' | 'unedited' | 'lastSteps'> & { context?: RequestContext }

export interface Destination {
  host: Host
  breakers: Breakers
}

export interface TransportSetup {
  clusterName: string
  connectTimeout: number
  tls: UpstreamTls | undefined
  options: HttpOptions
  stats: ClusterStats
}

export interface Transport {
  readonly scheme: 'http' | 'https'
  /**
   * Resolves when the response's head has come, and rejects with an UpstreamFailure when the host is at fault.
   * Cancelling the request frees its connection and fails the response's body.
   */
  send(request: UpstreamRequest, destination: Destination): Promise<GatewayResponse>
  /** The `Host` that goes out, where the request has no say in it. */
  forcedAuthority?(host: Host): string
  /** Connects, sends `greeting` and gives what comes back. Absent where there are no sockets. */
  converse?(host: Host, greeting: Uint8Array | undefined, cancellation: Cancellation): Promise<BodyStream>
  /** Stops reusing the host's connections. With `abort`, requests on them fail. */
  drain(host: Host, abort?: boolean): void
  close(): void
}

/** Counts a request that is being sent, or throws if too many are. Pair it with `endRequest`. */
export function beginRequest({ host, breakers }: Destination, stats: ClusterStats): void {
  if (!breakers.requests.hasRoom) {
    stats.upstream_rq_pending_overflow.value++
    throw new UpstreamFailure('overflow')
  }
  breakers.requests.add(1)
  host.stats.rq_total++
  host.stats.rq_active++
  stats.upstream_rq_total.value++
  stats.upstream_rq_active.value++
}

export function endRequest({ host, breakers }: Destination, stats: ClusterStats): void {
  breakers.requests.add(-1)
  host.stats.rq_active--
  stats.upstream_rq_active.value--
}

/** For a transport without connections of its own: counts the request until its response has been read. */
export async function counted(
  request: UpstreamRequest,
  destination: Destination,
  stats: ClusterStats,
  send: () => Promise<GatewayResponse>,
): Promise<GatewayResponse> {
  beginRequest(destination, stats)
  let open = true
  const end = (): void => {
    if (open) endRequest(destination, stats)
    open = false
  }
  request.cancellation.onCancel(end)
  try {
    const response = await send()
    const { body } = response
    if (body instanceof BodyStream) {
      body.watch({ settled: end })
      request.cancellation.onCancel((reason) => body.abort(reason))
    } else end()
    return response
  } catch (error) {
    end()
    throw error
  }
}

export function countConnection({ host, breakers }: Destination, stats: ClusterStats, change: 1 | -1): void {
  breakers.connections.add(change)
  host.stats.cx_active += change
  stats.upstream_cx_active.value += change
  if (change > 0) host.stats.cx_total++
  stats[change > 0 ? 'upstream_cx_total' : 'upstream_cx_destroy'].value++
}

export function countConnectFailure({ host }: Destination, stats: ClusterStats, failure: Error): void {
  stats.upstream_cx_connect_fail.value++
  if (failure instanceof UpstreamFailure && failure.kind === 'connection timeout')
    stats.upstream_cx_connect_timeout.value++
  host.stats.cx_connect_fail++
}

export function countWaiting({ breakers }: Destination, stats: ClusterStats, change: 1 | -1): void {
  breakers.pending.add(change)
  stats.upstream_rq_pending_active.value += change
  if (change > 0) stats.upstream_rq_pending_total.value++
}
