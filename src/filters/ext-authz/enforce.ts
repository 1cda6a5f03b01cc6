// Acts on a verdict.
import type { Plain } from '../../config/fields.ts'
import type { RequestContext } from '../../http/context.ts'
import type { Next } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import { localReply } from '../../http/local-reply.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { editRequest, editResponse, faultIn, isFraming, isValidAnswer } from './edits.ts'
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
  if (!isValidAnswer(answer)) return invalid(gate, context, 'it has a header that is not valid')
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

/** Removes the client's own copies of what the service vouches for, and says whether there were any. */
function removeForged({ service: { vouchesFor }, options }: Gate, { headers, context }: GatewayRequest): boolean {
  if (options.failure_mode_allow_header_add && !context.vouched?.includes(FAILED_OPEN)) headers.delete(FAILED_OPEN)
  const { size } = headers
  if (vouchesFor) headers.deleteWhere((name) => vouchesFor(name) && !context.vouched?.includes(name))
  return headers.size < size
}

/** Sends on a request that may pass, unless it has its route only thanks to a header that it forged. */
function admit(
  { options }: Gate,
  request: GatewayRequest,
  next: Next,
  hadForged: boolean,
  wasEdited: boolean,
): Promise<GatewayResponse> {
  const { context } = request
  if (options.clear_route_cache) context.routeIsStale ||= hadForged || wasEdited
  else if (hadForged && context.manager.routes.match(request).levels.route !== context.route?.levels.route)
    return Promise.resolve(refuse(context, 403, 'ext_authz_forged_route'))
  return next(request)
}

function afterFailure(
  gate: Gate,
  { answer, refusal }: Failed,
  request: GatewayRequest,
  next: Next,
): Promise<GatewayResponse> | GatewayResponse {
  const { options, stats } = gate
  const { context } = request
  const status = answer?.status ?? options.status_on_error
  stats.count('error', context)
  if (refusal) return localReply(context, refusal)
  if (!options.failure_mode_allow)
    return answer
      ? answerWith(gate, context, answer, status, 'ext_authz_error')
      : refuse(context, status, 'ext_authz_error')
  stats.count('failure_mode_allowed', context)
  const hadForged = removeForged(gate, request)
  if (options.failure_mode_allow_header_add) {
    request.headers.setOwn(FAILED_OPEN, 'true')
    context.vouched = [...(context.vouched ?? []), FAILED_OPEN]
  }
  return admit(gate, request, next, hadForged, false)
}

export function enforce(
  gate: Gate,
  verdict: Verdict,
  duration: number,
  request: GatewayRequest,
  next: Next,
): Promise<GatewayResponse> | GatewayResponse {
  const { options, stats } = gate
  const { context } = request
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
  const hadForged = removeForged(gate, request)
  editRequest(request, verdict, options.decoder_header_mutation_rules)
  if (gate.service.vouchesFor)
    context.vouched = [
      ...(context.vouched ?? []),
      ...verdict.request.flatMap(({ name, action }) => (action === 'set' && request.headers.has(name) ? name : [])),
    ]
  const passing = admit(gate, request, next, hadForged, verdict.request.length + verdict.query.length > 0)
  if (verdict.response.length === 0) return passing
  return passing.then((response) => {
    editResponse(response.headers, verdict)
    return response
  })
}
