import { isGrpc } from '../http/grpc.ts'
import { type GatewayRequest, requestHeaderLines } from '../http/message.ts'
import { queryParameter } from '../http/target.ts'
import type { RouteMatch } from './match-schema.ts'

export function pathMatches(match: RouteMatch, sentPath: string): boolean {
  if (match.safe_regex) return match.safe_regex.testExact(sentPath)
  const path = match.case_sensitive ? sentPath : sentPath.toLowerCase()
  const literal = match.case_sensitive ? literalOf(match) : literalOf(match).toLowerCase()
  if (match.prefix !== undefined) return path.startsWith(literal)
  return path === literal || (match.path === undefined && path.startsWith(`${literal}/`))
}

/** The text that every matching path starts with. Empty for a pattern. */
export const literalOf = (match: RouteMatch): string => match.prefix ?? match.path ?? match.path_separated_prefix ?? ''

/** Names the first condition beside the path that the request fails, if there is one. */
export function failedCondition(match: RouteMatch, request: GatewayRequest): string | undefined {
  const { context } = request
  for (const { name, test } of match.headers) {
    if (!test(requestHeaderLines(request, name))) return `header ${name}`
  }
  for (const { name, string_match, present_match = true } of match.query_parameters) {
    const value = queryParameter(request.target, name)
    const passes = string_match ? value !== undefined && string_match(value) : (value !== undefined) === present_match
    if (!passes) return `query parameter ${name}`
  }
  if (match.grpc && !isGrpc(request)) return 'grpc'
  if (match.tls_context) {
    const peer = context.connection.tls?.peer
    const { presented = Boolean(peer), validated = Boolean(peer?.validated) } = match.tls_context
    if (presented !== Boolean(peer) || validated !== Boolean(peer?.validated)) return 'tls_context'
  }
  for (const matches of match.dynamic_metadata) if (!matches(context.metadata)) return 'dynamic_metadata'
  if (match.runtime_fraction && !context.runtime.includes(match.runtime_fraction, context.draw))
    return 'runtime_fraction'
  return undefined
}
