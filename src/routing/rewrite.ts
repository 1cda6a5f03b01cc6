// A route's changes to the path and host, for forwarding and for redirects.
import { withoutPort } from '../config/hosts.ts'
import { Refusal } from '../http/local-reply.ts'
import { type GatewayRequest, requestHeader } from '../http/message.ts'
import { movesWhenParsed, pathOf, queryOf, VALID_AUTHORITY } from '../http/target.ts'
import type { ForwardAction, RedirectAction } from './action-schema.ts'
import { literalOf } from './conditions.ts'
import type { Route } from './route.ts'

function rewrittenPath(
  route: Route,
  { prefix_rewrite, regex_rewrite }: ForwardAction | RedirectAction,
  path: string,
): string {
  if (regex_rewrite) return regex_rewrite(path)
  const match = route.levels.route?.match
  if (!prefix_rewrite || !match) return path
  if (match.safe_regex) return prefix_rewrite
  const literal = literalOf(match)
  // A filter may have moved the request away from the prefix that it matched.
  return path.toLowerCase().startsWith(literal.toLowerCase()) ? prefix_rewrite + path.slice(literal.length) : path
}

const refuse = (details: string, body: string): Refusal => new Refusal({ status: 400, details, body })

/** The target to send upstream. */
export function rewrittenTarget(route: Route, action: ForwardAction, target: string): string {
  if (!action.prefix_rewrite && !action.regex_rewrite) return target
  const sent = pathOf(target)
  const rewritten = rewrittenPath(route, action, sent)
  const path = rewritten.startsWith('/') ? rewritten : `/${rewritten}`
  // With `/static` rewritten to `/files/`, the path `/static../secret` would climb out of `/files/`.
  if (movesWhenParsed(pathOf(path)) && !movesWhenParsed(sent))
    throw refuse('ambiguous_path', 'the path is not valid for this route')
  const query = queryOf(target)
  return path + (path.includes('?') ? query.replace('?', '&') : query)
}

/** The host to send upstream, if the route changes it. `auto_host_rewrite` has to wait until a host is chosen. */
export function rewrittenHost(action: ForwardAction, request: GatewayRequest): string | undefined {
  const host =
    action.host_rewrite_literal ??
    (action.host_rewrite_header && requestHeader(request, action.host_rewrite_header)?.split(',')[0]) ??
    action.host_rewrite_path_regex?.(pathOf(request.target))
  if (!host) return undefined
  if (!VALID_AUTHORITY.test(host)) throw refuse('invalid_host_rewrite', 'the request names a host that is not valid')
  return host
}

const DEFAULT_PORTS: Record<string, string> = { http: ':80', https: ':443' }

export function redirectLocation(route: Route, action: RedirectAction, request: GatewayRequest): string {
  const scheme = action.scheme_redirect || (action.https_redirect ? 'https' : request.scheme)
  const port = action.port_redirect ? `:${action.port_redirect}` : ''
  const bare = withoutPort(request.authority)
  const dropsPort = port || (scheme !== request.scheme && request.authority === bare + DEFAULT_PORTS[request.scheme])
  const host = action.host_redirect ?? (dropsPort ? bare : request.authority)
  const path = action.path_redirect || rewrittenPath(route, action, pathOf(request.target))
  const query = action.strip_query || path.includes('?') ? '' : queryOf(request.target)
  return `${scheme}://${host}${port}${path.startsWith('/') ? '' : '/'}${path}${query}`
}
