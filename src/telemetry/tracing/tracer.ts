import type { NodeIdentity } from '../../config/node.ts'
import type { Services } from '../../http/manager.ts'
import type { GatewayRequest } from '../../http/message.ts'
import type { Scope } from '../stats.ts'
import { Exporter } from './exporter.ts'
import { decideSampling, REASONS } from './sampling.ts'
import type { TracingConfig } from './schema.ts'
import { parentIn } from './span.ts'
import { Trace } from './trace.ts'

/** What the requests of one connection manager share. */
export interface Tracer {
  config: TracingConfig
  isOutbound: boolean
  node: NodeIdentity
  exporter: Exporter
  /** Starts the span of a request that has its route. */
  begin(request: GatewayRequest): void
}

export function createTracer(
  config: TracingConfig | undefined,
  isOutbound: boolean,
  services: Services,
  scope: Scope,
): Tracer | undefined {
  const provider = config?.provider?.typed_config
  if (!provider) return undefined
  const stats = scope.child('tracing').counters(...REASONS)
  const tracer: Tracer = {
    config,
    isOutbound,
    node: services.node,
    exporter: new Exporter(provider, services),
    begin(request) {
      const { context, headers } = request
      const reason = decideSampling(request, context.route?.levels.route?.tracing ?? config)
      const parent = parentIn(headers)
      const isChosen = reason !== 'not_traceable'
      stats[reason].value++
      if (!parent) headers.delete('tracestate')
      const isSampled = parent ? parent.isSampled && (isChosen || config.postern.follow_parent) : isChosen
      context.trace = new Trace(tracer, request, parent, isSampled)
    },
  }
  return tracer
}
