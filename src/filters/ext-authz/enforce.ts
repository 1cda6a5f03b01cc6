// Acts on a verdict.
import type { Plain } from '../../config/fields.ts'
import type { RequestContext } from '../../http/context.ts'
import type { Next } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import { localReply } from '../../http/local-reply.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { editRequest, editResponse, faultIn, isFraming, isValidLine } from './edits.ts'
import type { AuthzOptions } from './schema.ts'
import type { AuthzStats } from './stats.ts'
import type { Answer, Failed, Service, Verdict } from './verdict.ts'

export const NAME = 'envoy.filters.http.ext_authz'
const FAILED_OPEN = 'x-envoy-auth-failure-mode-allowed'

export interface Gate {
  options: AuthzOptions
  stats: AuthzStats
  service: Service
}

export const refuse = (context: RequestContext, status: number, details: string): GatewayResponse =>
  localReply(context, { status, details, flag: 'UAEX' })

function invalid({ stats, service }: Gate, context: RequestContext, fault: string): GatewayResponse {
  stats.count('invalid', context)
  context.platform.log(
    'warn',
    `the reply of the authorization service ${service.callee.cluster.name} is refused: ${fault}`,
  )
  return refuse(context, 500, 'ext_authz_invalid')
}

function answerWith(
  gate: Gate,
  context: RequestContext,
  answer: Answer,
  status: number,
  details: string,
): GatewayResponse {
  const headers = new HeaderList(answer.headers.slice())
  if (![...headers].every(([name, value]) => isValidLine(name, value)))
    return invalid(gate, context, 'it has a header that is not valid')
  headers.deleteWhere(isFraming)
  const body = answer.body.subarray(0, gate.options.max_denied_response_body_bytes || undefined)
  return localReply(context, { status, details, flag: 'UAEX', headers: headers.flat, body })
}

function keepMetadata(
  { options, stats }: Gate,
  context: RequestContext,
  given: Plain | undefined,
  duration: number,
): void {
  const isKept = given && options.enable_dynamic_metadata_ingestion
  if (given && !isKept) stats.own.ignored_dynamic_metadata.value++
  // A copy, because later filters may change it.
  context.metadata[NAME] = {
    ...context.metadata[NAME],
    ...(isKept && structuredClone(given)),
    ext_authz_duration: duration,
  }
}

function afterFailure(
  gate: Gate,
  { answer }: Failed,
  request: GatewayRequest,
  next: Next,
): Promise<GatewayResponse> | GatewayResponse {
  const { options, stats } = gate
  const { context } = request
  const status = answer?.status ?? options.status_on_error
  stats.count('error', context)
  if (!options.failure_mode_allow)
    return answer
      ? answerWith(gate, context, answer, status, 'ext_authz_error')
      : refuse(context, status, 'ext_authz_error')
  stats.count('failure_mode_allowed', context)
  if (options.failure_mode_allow_header_add) request.headers.setOwn(FAILED_OPEN, 'true')
  return next(request)
}

export function enforce(
  gate: Gate,
  verdict: Verdict,
  duration: number,
  request: GatewayRequest,
  next: Next,
): Promise<GatewayResponse> | GatewayResponse {
  const { options, stats, service } = gate
  const { context, headers } = request
  if (service.vouchesFor) headers.deleteWhere(service.vouchesFor)
  if (verdict.kind === 'error') return afterFailure(gate, verdict, request, next)
  keepMetadata(gate, context, verdict.metadata, duration)
  if (verdict.kind === 'denied') {
    const { status = 403 } = verdict.answer
    stats.count('denied', context)
    if (options.charge_cluster_response_stats) stats.clusterOf(context)?.stats.countInternal(status)
    return answerWith(gate, context, verdict.answer, status, 'ext_authz_denied')
  }
  const fault = faultIn(verdict, options)
  if (fault) return invalid(gate, context, fault)
  stats.count('ok', context)
  editRequest(request, verdict, options.decoder_header_mutation_rules)
  if (options.clear_route_cache && (verdict.request.length + verdict.query.length > 0 || service.vouchesFor))
    context.routeIsStale = true
  if (verdict.response.length === 0) return next(request)
  return next(request).then((response) => {
    editResponse(response.headers, verdict)
    return response
  })
}
