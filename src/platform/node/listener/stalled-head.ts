import type { Http2Session } from 'node:http2'
import type { Socket } from 'node:net'
import type { HttpManager } from '../../../http/manager.ts'
import type { ConnectionLife } from '../connection-life.ts'
import { headTimeout } from './client-life.ts'

/**
 * node:http2 shows no stream until its head is whole. But a client in the middle of a head can send no other frame
 * (RFC 9113 §4.3), so when bytes have come and no stream has, a PING tells a stall from an idle connection.
 */
export function closeWhenHeadStalls(
  session: Http2Session,
  socket: Socket,
  life: ConnectionLife,
  manager: HttpManager,
): void {
  const limit = headTimeout(manager)
  if (!limit) return
  let explainedBytes = 0
  let pingedAfter: number | undefined
  const timer = setInterval(() => {
    if (pingedAfter === life.served) {
      manager.stats.downstream_rq_header_timeout.value++
      socket.destroy()
    } else if (life.active === 0 && socket.bytesRead !== explainedBytes && !session.destroyed) {
      pingedAfter = life.served
      session.ping(() => {
        pingedAfter = undefined
        explainedBytes = socket.bytesRead
      })
    }
  }, limit).unref()
  socket.once('close', () => clearInterval(timer))
}
