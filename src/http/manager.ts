import type { Caches } from '../cache/caches.ts'
import type { Runtime } from '../config/runtime.ts'
import type { Platform } from '../platform/platform.ts'
import type { Route } from '../routing/route.ts'
import { RouteTable } from '../routing/route-table.ts'
import { createAccessLog } from '../telemetry/access-log.ts'
import type { Scope } from '../telemetry/stats.ts'
import { createTracer, type Tracer } from '../telemetry/tracing/tracer.ts'
import type { RequestContext } from './context.ts'
import type { FilterSetup } from './filter.ts'
import { FilterChain } from './filter-chain.ts'
import { createReplyRewriter, type ReplyRewriter } from './local-reply.ts'
import type { ManagerConfig } from './manager-schema.ts'
import { createManagerStats, type ManagerStats } from './manager-stats.ts'
import type { GatewayRequest } from './message.ts'
import { malformed, type Rejection, RequestValidator } from './validator/request-validator.ts'

/** What the whole gateway shares. Its `stats` is the root scope. */
export type Services = Omit<FilterSetup, 'name'>

/** One HTTP connection manager: all that its requests share. Each request is an `Exchange`. */
export class HttpManager {
  readonly config: ManagerConfig
  readonly platform: Platform
  readonly runtime: Runtime
  readonly caches: Caches
  readonly stats: ManagerStats
  readonly validator: RequestValidator
  readonly routes: RouteTable
  readonly rewriteReply: ReplyRewriter
  readonly tracer: Tracer | undefined
  readonly accessLogs: ((context: RequestContext) => void)[]
  /** The most of a request's body that is kept for a retry, unless its route says otherwise. */
  readonly bufferLimit: number
  /** The gauge of this is shared with the managers before and after a reload. */
  activeRequests = 0

  constructor(
    config: ManagerConfig,
    services: Services,
    listener: { stats: Scope; bufferLimit: number; isOutbound: boolean },
  ) {
    const { platform, runtime } = services
    const scoped = (parent: Scope): Scope =>
      parent.child('http').labelled('envoy_http_conn_manager_prefix', config.stat_prefix)
    const stats = scoped(services.stats)
    this.config = config
    this.platform = platform
    this.runtime = runtime
    this.caches = services.caches
    this.bufferLimit = listener.bufferLimit
    this.stats = createManagerStats(stats, scoped(listener.stats))
    this.validator = new RequestValidator(config, runtime, services.stats, stats)
    this.routes = new RouteTable(
      config.route_config,
      new FilterChain(config.http_filters, { ...services, stats }),
      platform.sources,
    )
    this.rewriteReply = createReplyRewriter(config.local_reply_config, platform.sources)
    this.tracer = createTracer(config.tracing, listener.isOutbound, services, stats)
    this.accessLogs = config.access_log.map((log) => createAccessLog(log, platform, services.stats))
  }

  chooseRoute(request: GatewayRequest): Route {
    request.context.routeIsStale = false
    request.context.route = this.routes.match(request)
    return request.context.route
  }

  /** Why the upgrade that the request asks for is not allowed, if it is not. The route's say comes first. */
  refusalOfUpgrade({ upgrade, body, context }: GatewayRequest): Rejection | undefined {
    const configs = [...(context.route?.forward?.upgrade_configs ?? []), ...this.config.upgrade_configs]
    if (configs.find(({ upgrade_type }) => upgrade_type === upgrade?.toLowerCase())?.enabled) {
      return body ? malformed('http1.body_disallowed', 'it asks for an upgrade and has a body') : undefined
    }
    this.stats.downstream_rq_ws_on_non_ws_route.value++
    return { status: 403, details: 'upgrade_failed', reason: 'upgrade_configs does not list its Upgrade' }
  }
}
