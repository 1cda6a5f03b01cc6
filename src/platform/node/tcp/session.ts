import type { Socket } from 'node:net'
import { Cancellation } from '../../../http/cancellation.ts'
import type { ConnectionInfo } from '../../../http/context.ts'
import { IDLE_TIMEOUT_KEY } from '../../../tcp/network-filters.ts'
import type { TcpProxy } from '../../../tcp/proxy.ts'
import { messageOf } from '../../../telemetry/logger.ts'
import type { Stat } from '../../../telemetry/stats.ts'
import { ConnectionContext } from '../../../telemetry/stream-info.ts'
import type { Cluster } from '../../../upstream/cluster.ts'
import { endpoint } from '../endpoints.ts'
import { connectUpstream } from './connect.ts'
import { flushAndClose, relay } from './relay.ts'

const LONGEST_TIMER_MS = 2 ** 31 - 1
const CLIENT_LEFT = new Error('the client has left')

const clientsByGauge = new WeakMap<Stat, Set<Socket>>()

/** The open connections under one `stat_prefix`. Their buffers are added up only when someone asks. */
function clientsOf({ stats }: TcpProxy): Set<Socket> {
  const { downstream_cx_rx_bytes_buffered: received, downstream_cx_tx_bytes_buffered: unsent } = stats
  const clients = clientsByGauge.get(received) ?? new Set()
  clientsByGauge.set(received, clients)
  received.refresh ??= () => {
    received.value = [...clients].reduce((sum, { readableLength }) => sum + readableLength, 0)
    unsent.value = [...clients].reduce((sum, { writableLength }) => sum + writableLength, 0)
  }
  return clients
}

/** One client of a TCP proxy, from its filters to its log entry. */
export class TcpSession {
  readonly #client: Socket
  readonly #proxy: TcpProxy
  readonly #context: ConnectionContext
  readonly #cancellation = new Cancellation()
  #upstream: Socket | undefined
  #ageTimer: NodeJS.Timeout | undefined
  #logTimer: NodeJS.Timeout | undefined

  constructor(client: Socket, info: ConnectionInfo, proxy: TcpProxy) {
    this.#client = client
    this.#proxy = proxy
    this.#context = new ConnectionContext(proxy.services, info)
  }

  start(bufferLimit: number): void {
    const { config, stats, services } = this.#proxy
    const { max_downstream_connection_duration: age, max_downstream_connection_duration_jitter_percentage: jitter } =
      config
    const { access_log_flush_interval: logEvery } = config.access_log_options ?? config
    stats.downstream_cx_total.value++
    clientsOf(this.#proxy).add(this.#client)
    this.#client.once('close', () => this.#clientClosed())
    this.#watchForIdleness(this.#client, config.idle_timeout)
    if (age) {
      const limit = Math.min(age * (1 + (services.platform.random() * (jitter?.value ?? 0)) / 100), LONGEST_TIMER_MS)
      this.#ageTimer = setTimeout(() => this.#expire(), limit)
    }
    if (logEvery) this.#logTimer = setInterval(() => this.#log(), logEvery)
    this.#connect(bufferLimit).catch((error) => {
      services.platform.log('error', `a TCP connection could not be served: ${messageOf(error)}`)
      this.#client.destroy()
    })
  }

  async #connect(bufferLimit: number): Promise<void> {
    const [client, proxy, context] = [this.#client, this.#proxy, this.#context]
    const { config } = proxy
    const isAdmitted = proxy.filters.length === 0 || (await proxy.admit(context))
    const route = isAdmitted && !client.destroyed ? await proxy.route(context) : undefined
    const upstream = route && (await connectUpstream(route, config, context, this.#cancellation))
    if (!route || !upstream || client.destroyed) {
      upstream?.destroy()
      return void client.destroy()
    }
    this.#upstream = upstream
    context.upstreamLocal = endpoint(upstream.localAddress, upstream.localPort)
    const own = context.filterState?.get(IDLE_TIMEOUT_KEY) ?? ''
    const idleTimeout = /^\d+$/.test(own) ? Math.min(Number(own), LONGEST_TIMER_MS) : config.idle_timeout
    client.setTimeout(idleTimeout)
    this.#watchForIdleness(upstream, idleTimeout)
    upstream.once('close', () => flushAndClose(client))
    this.#relay(upstream, route.cluster, bufferLimit)
    if ((config.access_log_options ?? config).flush_access_log_on_connected) this.#log()
  }

  #relay(upstream: Socket, { stats: cluster }: Cluster, limit: number): void {
    const [{ stats }, context] = [this.#proxy, this.#context]
    relay(this.#client, upstream, limit, {
      count(bytes) {
        context.bytesReceived += bytes
        stats.downstream_cx_rx_bytes_total.value += bytes
        cluster.upstream_cx_tx_bytes_total.value += bytes
      },
      paused: () => stats.downstream_flow_control_paused_reading_total.value++,
      resumed: () => stats.downstream_flow_control_resumed_reading_total.value++,
    })
    relay(upstream, this.#client, limit, {
      count(bytes) {
        context.bytesSent += bytes
        stats.downstream_cx_tx_bytes_total.value += bytes
        cluster.upstream_cx_rx_bytes_total.value += bytes
      },
      paused: () => cluster.upstream_flow_control_paused_reading_total.value++,
      resumed: () => cluster.upstream_flow_control_resumed_reading_total.value++,
    })
  }

  /** A socket's own timeout sees a slow write make progress. So while only one side has bytes to send, it decides. */
  #watchForIdleness(socket: Socket, timeout: number): void {
    socket.setTimeout(timeout).on('timeout', () => {
      const other = socket === this.#client ? this.#upstream : this.#client
      if (socket.writableLength === 0 && other?.writableLength && !other.destroyed) return
      this.#proxy.stats.idle_timeout.value++
      this.#close('tcp_session_idle_timeout')
    })
  }

  #expire(): void {
    this.#proxy.stats.max_downstream_connection_duration.value++
    this.#context.flags.push('DT')
    this.#close('max_connection_duration_reached')
  }

  #close(reason: string): void {
    this.#context.terminationDetails = reason
    this.#client.destroy()
    this.#upstream?.destroy()
  }

  #clientClosed(): void {
    const [{ stats }, upstream] = [this.#proxy, this.#upstream]
    clearTimeout(this.#ageTimer)
    clearInterval(this.#logTimer)
    clientsOf(this.#proxy).delete(this.#client)
    this.#cancellation.cancel(CLIENT_LEFT)
    this.#log()
    if (!upstream || upstream.destroyed) return
    if (upstream.writableLength > 0) {
      stats.upstream_flush_total.value++
      stats.upstream_flush_active.value++
      upstream.once('close', () => stats.upstream_flush_active.value--)
    }
    flushAndClose(upstream)
  }

  #log(): void {
    for (const log of this.#proxy.accessLogs) log(this.#context)
  }
}
