// A request of the gateway's own to a cluster, whose reply is read whole.
import { asError, BodyStream, discard } from '../http/body.ts'
import { bufferBody } from '../http/buffer.ts'
import type { Cancellation } from '../http/cancellation.ts'
import type { RequestContext } from '../http/context.ts'
import { compose } from '../http/filter-chain.ts'
import { withoutControls } from '../http/header-edits.ts'
import type { HeaderList } from '../http/headers.ts'
import { type GatewayRequest, type GatewayResponse, isIdempotent } from '../http/message.ts'
import type { RetryPolicy } from '../routing/retry-schema.ts'
import { render } from '../telemetry/format.ts'
import type { Cluster } from '../upstream/cluster.ts'
import { UpstreamFailure } from '../upstream/failure.ts'
import { Retries } from '../upstream/retries.ts'
import type { FixedHeader } from './schema.ts'

/** For a call without a timeout, since no client may be there to end it by leaving. */
export const LONGEST_CALL_MS = 300_000

const NO_BYTES = new Uint8Array()

export interface Callee {
  cluster: Cluster
  /** In milliseconds. 0 is none. */
  timeout: number
  maxReplyBytes: number
  retryPolicy?: RetryPolicy | undefined
  /** Whether asking twice does no harm, whatever the method. */
  isRepeatable?: boolean
}

export interface Call extends Pick<GatewayRequest, 'method' | 'authority' | 'target' | 'headers'> {
  body: Uint8Array | null
  /** The request on whose behalf it is made. */
  context: RequestContext
  cancellation?: Cancellation | undefined
}

export interface Reply {
  status: number
  headers: HeaderList
  bytes: Uint8Array
  trailers: HeaderList | undefined
  /** Why the body is not whole, if it is not. `bytes` is then empty. */
  fault: Error | undefined
}

export function setFixedHeaders(headers: HeaderList, fixed: readonly FixedHeader[], context: RequestContext): void {
  for (const { key, value } of fixed) headers.set(key, withoutControls(render(value, context)).trim())
}

/** What Envoy adds to a call of its own. */
export function markAsInternal(headers: HeaderList, { timeout }: Callee, { connection }: RequestContext): void {
  headers.setOwn('x-envoy-internal', 'true')
  if (connection.local.address) headers.extend('x-forwarded-for', connection.local.address)
  if (timeout) headers.setOwn('x-envoy-expected-rq-timeout-ms', String(timeout))
}

/** Ends at once when `cancellation` fires, even if a filter or handler hangs. */
function tryOnce({ cluster }: Callee, request: GatewayRequest): Promise<GatewayResponse | Error> {
  const host = cluster.pick({})
  if (!host) {
    cluster.stats.upstream_cx_none_healthy.value++
    return Promise.resolve(new Error(`the cluster ${cluster.name} has no healthy host`))
  }
  const destination = { host, breakers: cluster.breakers.DEFAULT }
  const send = (sent: GatewayRequest): Promise<GatewayResponse> => cluster.send(sent, destination)
  request.context.host = host
  return new Promise((resolve) => {
    let isOver = false
    const settle = (outcome: GatewayResponse | Error): void => {
      if (isOver) return void discard('body' in outcome ? outcome.body : null)
      isOver = true
      const failure = outcome instanceof UpstreamFailure && outcome.kind !== 'overflow'
      if (failure || !(outcome instanceof Error)) {
        const { status } = outcome as GatewayResponse
        host.stats[status >= 500 ? 'rq_error' : 'rq_success']++
        cluster.outliers?.report(host, status, failure)
      }
      resolve(outcome)
    }
    request.cancellation.onCancel(settle)
    const sending = cluster.filters
      ? Promise.resolve({ ...request, headers: request.headers.clone() }).then(
          compose(cluster.filters.stagesFor([]), send),
        )
      : send(request)
    sending.then(settle, (error) => settle(asError(error)))
  })
}

async function withRetries(callee: Callee, request: GatewayRequest): Promise<GatewayResponse | Error> {
  const { cluster, retryPolicy } = callee
  const { cancellation } = request
  const retries = retryPolicy && new Retries(retryPolicy, request, cluster.breakers.DEFAULT.retries, cluster.stats)
  let mayResend = callee.isRepeatable || isIdempotent(request.method)
  for (;;) {
    const outcome = cancellation.reason ?? (await tryOnce(callee, request))
    const isFinal = cancellation.reason || (outcome instanceof Error && !(outcome instanceof UpstreamFailure))
    if (!isFinal && mayResend && outcome instanceof UpstreamFailure && outcome.staleConnection) {
      mayResend = false
      cluster.stats.upstream_rq_resent.value++
      continue
    }
    const delay = isFinal ? undefined : retries?.delayAfter(outcome as GatewayResponse | UpstreamFailure, true)
    if (delay === undefined) {
      retries?.release()
      return outcome
    }
    if (!(outcome instanceof Error)) discard(outcome.body)
    await new Promise((wake) => {
      const timer = setTimeout(wake, delay)
      cancellation.onCancel(() => wake(clearTimeout(timer)))
    })
  }
}

async function readReply(response: GatewayResponse, { maxReplyBytes }: Callee): Promise<Reply> {
  const { status, headers, body } = response
  try {
    const { bytes, isWhole } = await bufferBody(response, maxReplyBytes)
    if (!isWhole) throw new Error(`its reply is larger than ${maxReplyBytes} bytes`)
    return {
      status,
      headers,
      bytes,
      trailers: body instanceof BodyStream ? body.trailers : undefined,
      fault: undefined,
    }
  } catch (error) {
    discard(body)
    return { status, headers, bytes: NO_BYTES, trailers: undefined, fault: asError(error) }
  }
}

/** Rejects if no reply's head comes. */
export async function callService(callee: Callee, call: Call): Promise<Reply> {
  const { cluster, timeout } = callee
  const { method, authority, target, headers, body, context } = call
  const { scheme } = cluster.transport
  const request = context.ownRequest({ method, scheme, authority, target, headers, body })
  const { cancellation } = request
  request.context.cluster = cluster
  const timer = setTimeout(() => {
    cluster.stats.upstream_rq_timeout.value++
    cancellation.cancel(new UpstreamFailure('response_timeout'))
  }, timeout || LONGEST_CALL_MS)
  call.cancellation?.onCancel((reason) => cancellation.cancel(reason))
  try {
    const outcome = await withRetries(callee, request)
    if (outcome instanceof UpstreamFailure || !(outcome instanceof Error)) cluster.stats.countInternal(outcome.status)
    if (outcome instanceof Error) throw outcome
    const { body: stream } = outcome
    if (stream instanceof BodyStream) cancellation.onCancel((reason) => stream.abort(reason))
    return await readReply(outcome, callee)
  } finally {
    clearTimeout(timer)
  }
}
