// The request as the upstream gets it.
import type { GatewayRequest } from '../../http/message.ts'
import type { ForwardAction } from '../../routing/action-schema.ts'
import { rewrittenHost, rewrittenTarget } from '../../routing/rewrite.ts'
import type { Route } from '../../routing/route.ts'

export interface RouterOptions {
  suppress_envoy_headers: boolean
  respect_expected_rq_timeout: boolean
  dynamic_stats: boolean
  start_child_span: boolean
}

/** A copy with the route's edits and rewrites. The original stays as it is, so a filter may call `next` again. */
export function outboundRequest(
  request: GatewayRequest,
  route: Route,
  action: ForwardAction,
  options: RouterOptions,
): GatewayRequest {
  const outbound = { ...request, headers: request.headers.clone() }
  request.context.request = outbound
  route.editRequest(outbound.headers, request.context)
  outbound.authority = route.levels.weighted?.host_rewrite_literal ?? outbound.authority
  const host = rewrittenHost(action, outbound)
  if (host) setHost(outbound, host, action, options)
  outbound.target = rewrittenTarget(route, action, request.target)
  if ((action.prefix_rewrite || action.regex_rewrite) && !options.suppress_envoy_headers) {
    outbound.headers.set('x-envoy-original-path', request.target)
  }
  return outbound
}

export function setHost(request: GatewayRequest, host: string, action: ForwardAction, options: RouterOptions): void {
  const { headers, authority } = request
  if (action.append_x_forwarded_host && headers.get('x-forwarded-host')?.split(',').at(-1) !== authority) {
    headers.extend('x-forwarded-host', authority)
  }
  if (!options.suppress_envoy_headers) headers.set('x-envoy-original-host', authority)
  request.authority = host
}
