import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Cancellation } from '../../../http/cancellation.ts'
import type { TcpProxyConfig, TcpRoute } from '../../../tcp/proxy.ts'
import type { ConnectionContext } from '../../../telemetry/stream-info.ts'
import { backOffDelay } from '../../../upstream/back-off.ts'
import { UpstreamFailure } from '../../../upstream/failure.ts'
import type { Host } from '../../../upstream/host.ts'
import { SocketTransport } from '../upstream/transport.ts'

const MAX_REPICKS = 10

function untriedHost({ cluster, selection }: TcpRoute, tried: Set<Host>): Host | undefined {
  let host = cluster.pick(selection)
  for (let skip = 1; host && tried.has(host) && skip <= MAX_REPICKS && tried.size < cluster.hosts.length; skip++)
    host = cluster.pick({ ...selection, skip })
  return host
}

/** Tries as many hosts as the config allows. If none answers, the context's flags say why. */
export async function connectUpstream(
  route: TcpRoute,
  { max_connect_attempts, backoff_options }: TcpProxyConfig,
  context: ConnectionContext,
  cancellation: Cancellation,
): Promise<Socket | undefined> {
  const { cluster } = route
  const { transport, stats, outliers } = cluster
  if (!(transport instanceof SocketTransport)) throw new Error(`the cluster ${cluster.name} is code, and takes no TCP`)
  const tried = new Set<Host>()
  context.cluster = cluster
  while (!cancellation.reason) {
    const host = untriedHost(route, tried)
    if (!host) {
      stats.upstream_cx_none_healthy.value++
      context.flags.push('UH')
      return undefined
    }
    tried.add(host)
    context.host = host
    const outcome = await transport.connect({ host, breakers: cluster.breakers.DEFAULT }, cancellation)
    if (!(outcome instanceof UpstreamFailure && outcome.kind === 'overflow')) context.attempts++
    if (!(outcome instanceof UpstreamFailure)) {
      outliers?.report(host, 200, false)
      return outcome
    }
    if (cancellation.reason) return undefined
    if (!context.flags.includes(outcome.flag)) context.flags.push(outcome.flag)
    if (outcome.kind === 'overflow') return undefined
    context.transportFailure = outcome.transportReason
    outliers?.report(host, outcome.status, true)
    if (context.attempts >= max_connect_attempts) {
      stats.upstream_cx_connect_attempts_exceeded.value++
      context.flags.push('URX')
      return undefined
    }
    if (backoff_options) await sleep(backOffDelay(backoff_options, context.attempts, context.platform.random()))
  }
  return undefined
}
