import type { Socket } from 'node:net'
import type { LocalReply } from '../../../http/local-reply.ts'
import type { HttpManager } from '../../../http/manager.ts'
import { ConnectionLife, type LifeHooks } from '../connection-life.ts'

/** The connection manager's limits on one client's connection. */
export function clientLife(socket: Socket, { config, stats }: HttpManager, hooks: LifeHooks): ConnectionLife {
  const reasons = {
    idle: stats.downstream_cx_idle_timeout,
    aged: stats.downstream_cx_max_duration_reached,
    spent: stats.downstream_cx_max_requests_reached,
  }
  const life = new ConnectionLife(config.common_http_protocol_options, reasons, hooks)
  socket.once('close', () => life.dispose())
  return life
}

/** The time for a request's head to arrive, from its first byte. 0 is no limit. */
export function headTimeout({ config }: HttpManager): number {
  const limits = [config.request_headers_timeout, config.request_timeout, config.stream_idle_timeout].filter(
    Boolean,
  ) as number[]
  return limits.length > 0 ? Math.min(...limits) : 0
}

/** Counts a head that took too long, and gives the reply of whichever timeout it was. */
export function headTimeoutReply(manager: HttpManager): LocalReply {
  const { config, stats } = manager
  const limit = headTimeout(manager)
  if (limit === config.request_headers_timeout) {
    stats.downstream_rq_header_timeout.value++
    return { status: 408, details: 'request_header_timeout', body: 'request header timeout' }
  }
  if (limit === config.request_timeout) {
    stats.downstream_rq_timeout.value++
    return { status: 408, details: 'request_overall_timeout', body: 'request timeout' }
  }
  stats.downstream_rq_idle_timeout.value++
  return { status: 408, details: 'stream_idle_timeout', body: 'stream timeout', flag: 'SI' }
}
