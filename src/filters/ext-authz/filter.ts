import { envoyType } from '../../config/fields.ts'
import { type Buffered, bufferRequest, statesMoreThan, tooLarge } from '../../http/buffer.ts'
import type { Cancellation } from '../../http/cancellation.ts'
import type { RequestContext } from '../../http/context.ts'
import { filterDefinition, type Next } from '../../http/filter.ts'
import { localReply, Refusal } from '../../http/local-reply.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { STATUS_NAMES } from '../../http/status-names.ts'
import { messageOf } from '../../telemetry/logger.ts'
import { DecisionCache } from './decision-cache.ts'
import { isValid } from './edits.ts'
import { enforce, type Gate, NAME, refuse } from './enforce.ts'
import { GrpcService } from './grpc-service.ts'
import { HttpService } from './http-service.ts'
import { type AuthzOptions, type AuthzOverride, authzOptions, authzOverride, type BufferSettings } from './schema.ts'
import { expandShortAuthz, shortAuthzOptions } from './short.ts'
import { createAuthzStats } from './stats.ts'
import type { Check, Service, Subject, Verdict } from './verdict.ts'

/** The filter as one route has it. */
interface RouteGate extends Gate {
  name: string
  serviceId: number
  cache: DecisionCache | undefined
  buffering: BufferSettings | undefined
  extensions: Record<string, string>
}

const NO_HEADERS: string[] = []

function spanTags(verdict: Verdict): Record<string, string> {
  if (verdict.kind === 'error') return { error: 'true' }
  if (verdict.kind === 'ok') return { ext_authz_status: 'ext_authz_ok' }
  const { status = 403 } = verdict.answer
  return { ext_authz_status: 'ext_authz_unauthorized', ext_authz_http_status: STATUS_NAMES[status] || String(status) }
}

/** Never rejects. */
async function ask(
  { service }: Gate,
  check: Check,
  context: RequestContext,
  cancellation?: Cancellation,
): Promise<Verdict> {
  const { name } = service.callee.cluster
  const span = context.trace?.beginCall(service.spanName, name)
  let verdict: Verdict
  try {
    verdict = await check.send(span?.headers ?? NO_HEADERS, cancellation)
  } catch (error) {
    verdict = { kind: 'error', reason: messageOf(error), refusal: error instanceof Refusal ? error.reply : undefined }
  }
  if (verdict.kind === 'error' && !verdict.refusal && !cancellation?.reason)
    context.platform.log('warn', `the authorization service ${name} failed: ${verdict.reason}`)
  span?.end(spanTags(verdict))
  return verdict
}

async function askOrRecall(gate: RouteGate, cache: DecisionCache, subject: Subject, check: Check): Promise<Verdict> {
  const { context } = subject.request
  const key = cache.keyOf(gate.serviceId, subject, check)
  const shared = cache.get(key) ?? cache.join(key)
  const known = shared instanceof Promise ? await shared : shared
  gate.stats.own[known ? 'cache_hit' : 'cache_miss'].value++
  // Others may come to wait for it, so this client's leaving does not end it.
  return (
    known ??
    cache.lead(key, ask(gate, check, context), gate.service.callee.timeout, context, (verdict) =>
      isValid(verdict, gate.options),
    )
  )
}

function isEnabled({ filter_enabled, filter_enabled_metadata }: AuthzOptions, context: RequestContext): boolean {
  const { runtime, platform, metadata } = context
  return (
    (!filter_enabled || runtime.includes(filter_enabled, platform.random())) &&
    (filter_enabled_metadata?.(metadata) ?? true)
  )
}

async function authorize(gate: RouteGate, request: GatewayRequest, next: Next): Promise<GatewayResponse> {
  const { options, buffering, extensions, cache } = gate
  const { context, cancellation } = request
  // A request without a route gets its 404 unasked, unless a later filter could answer it or find it one.
  if (!context.route?.levels.route && context.route?.stages.at(-2)?.name === gate.name) return next(request)
  if (!isEnabled(options, context)) {
    gate.stats.own.disabled.value++
    const denies = options.deny_at_disable && context.runtime.flag(options.deny_at_disable)
    return denies ? refuse(context, options.status_on_error, 'ext_authz_error') : next(request)
  }
  let body: Buffered | undefined
  if (buffering && request.body) {
    const { max_request_bytes: limit, allow_partial_message: mayBePartial } = buffering
    if (mayBePartial || !statesMoreThan(request, limit)) body = await bufferRequest(request, limit)
    if (!mayBePartial && !body?.isWhole)
      return localReply(context, tooLarge(request, 'with_request_body.max_request_bytes', limit))
  }
  const subject: Subject = { request, body, packsBytes: buffering?.pack_as_bytes ?? false, extensions }
  const check = gate.service.prepare(subject)
  const askedAt = context.platform.now()
  const verdict = await (cache ? askOrRecall(gate, cache, subject, check) : ask(gate, check, context, cancellation))
  if (cancellation.reason) throw cancellation.reason
  return enforce(gate, verdict, Math.floor(context.platform.now() - askedAt), request, next)
}

export const extAuthzFilter = filterDefinition({
  name: NAME,
  type: envoyType('extensions.filters.http.ext_authz.v3.ExtAuthz'),
  options: authzOptions,
  override: { type: envoyType('extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute'), options: authzOverride },
  short: { options: shortAuthzOptions, expand: expandShortAuthz },
  guards: true,
  create(options, setup) {
    const { decision_cache } = options.postern
    const stats = createAuthzStats(setup, options.stat_prefix)
    const cache = decision_cache && new DecisionCache(decision_cache, setup.platform)
    let services = 0
    function serviceIn({ http_service, grpc_service }: Partial<AuthzOverride['check_settings']> = {}) {
      const service: Service | undefined = http_service
        ? new HttpService(http_service, options, setup)
        : grpc_service && new GrpcService(grpc_service, options, setup)
      return service && { service, serviceId: services++ }
    }
    const common = serviceIn(options) as Pick<RouteGate, 'service' | 'serviceId'>

    return (overrides) => {
      if (overrides.at(-1)?.disabled) return undefined
      const levels = overrides.flatMap(({ check_settings }) => check_settings ?? [])
      // As in Envoy, only context extensions are inherited.
      const own = levels.at(-1)
      const gate: RouteGate = {
        ...(serviceIn(own) ?? common),
        name: setup.name,
        options,
        stats,
        cache,
        buffering: own?.disable_request_body_buffering
          ? undefined
          : (own?.with_request_body ?? options.with_request_body),
        extensions: Object.assign({}, ...levels.map((level) => level.context_extensions)),
      }
      return function extAuthz(request, next) {
        return authorize(gate, request, next)
      }
    }
  },
})
