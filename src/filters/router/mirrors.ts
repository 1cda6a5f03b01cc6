// Copies of a request for other clusters. A mirror never slows or fails the original.
import { withoutPort } from '../../config/hosts.ts'
import { type Body, BodyStream } from '../../http/body.ts'
import { ChunkQueue } from '../../http/chunk-queue.ts'
import type { RequestContext } from '../../http/context.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import type { MirrorPolicy } from '../../routing/action-schema.ts'
import type { Route } from '../../routing/route.ts'
import type { Cluster } from '../../upstream/cluster.ts'
import { UpstreamFailure } from '../../upstream/failure.ts'
import type { RouterSetup } from './forwarding.ts'

/** For a route without a timeout, because no client is there to end a mirror by leaving. */
const LONGEST_MS = 300_000

export function startMirrors(request: GatewayRequest, route: Route, router: RouterSetup): void {
  const { context } = request
  if (request.upgrade) return
  for (const policy of route.mirrors) {
    const cluster = router.clusters.get(policy.cluster ?? request.headers.get(policy.cluster_header ?? '') ?? '')
    const sampled =
      !policy.runtime_fraction || context.runtime.includes(policy.runtime_fraction, context.platform.random())
    if (!cluster || !sampled) continue
    const limit = route.bufferLimit ?? context.manager.bufferLimit
    context.waitUntil(mirror(copyOf(request, policy, follow(request.body, limit, cluster)), context, cluster, router))
  }
}

/** A mirror gets the body as the original is read. If the original failed unread, a body that is all here still goes. */
export async function finishMirrors(
  { body, context }: GatewayRequest,
  response: GatewayResponse,
): Promise<GatewayResponse> {
  if (body instanceof BodyStream && context.repliedLocally && context.requestEndTime !== undefined)
    while (await body.read().catch(() => null));
  return response
}

/** A body that gets each chunk as the original is read, and breaks if its own reader falls too far behind. */
function follow(body: Body, limit: number, cluster: Cluster): Body {
  if (!(body instanceof BodyStream)) return body
  const copy = new ChunkQueue({ resume() {}, release() {} })
  body.watch({
    chunk(chunk) {
      if (copy.backlog > limit) {
        cluster.stats.retry_or_shadow_abandoned.value++
        copy.abort(new Error('the mirror fell too far behind'))
      }
      copy.push(chunk)
    },
    settled: (error) => (error ? copy.abort(error) : copy.end(body.trailers)),
  })
  return copy
}

function copyOf(request: GatewayRequest, policy: MirrorPolicy, body: Body): GatewayRequest {
  const copy = request.context.requestAside({ ...request, body })
  // A signature is for the route's own upstream. A mirror that needs one has an upstream filter.
  copy.lastSteps &&= { replace: copy.lastSteps.replace }
  copy.headers.delete('expect')
  const host = withoutPort(request.authority)
  const suffix = policy.disable_shadow_host_suffix_append || host.endsWith(']') ? '' : '-shadow'
  copy.authority = policy.host_rewrite_literal ?? host + suffix + request.authority.slice(host.length)
  return copy
}

async function mirror(
  request: GatewayRequest,
  original: RequestContext,
  cluster: Cluster,
  router: RouterSetup,
): Promise<void> {
  const { cancellation } = request
  const route = original.route as Route
  let timer: ReturnType<typeof setTimeout> | undefined
  let isOver = false
  original.onRequestEnd(() => {
    const expire = (): void => cancellation.cancel(new UpstreamFailure('response_timeout'))
    if (!isOver) timer = setTimeout(expire, route.forward?.timeout || LONGEST_MS)
  })
  const host = cluster.pick({})
  try {
    if (!host) {
      cluster.stats.upstream_cx_none_healthy.value++
      return
    }
    const { status, body } = await router.send(request, route, cluster, { host, breakers: cluster.breakers.DEFAULT })
    cluster.stats.countInternal(status)
    cluster.outliers?.report(host, status, false)
    // Reading to the end keeps the connection for the next request.
    if (body instanceof BodyStream) while (await body.read());
  } catch (error) {
    if (error instanceof UpstreamFailure) cluster.stats.countInternal(error.status)
    if (error instanceof UpstreamFailure && host && error.kind !== 'overflow')
      cluster.outliers?.report(host, error.status, true)
  } finally {
    isOver = true
    clearTimeout(timer)
  }
}
