import type { Gateway } from '../gateway/gateway.ts'
import { type StatRow, statRows } from '../telemetry/stat-rows.ts'
import { GatewayView, type View } from './view.ts'

export interface ServerState {
  state: 'INITIALIZING' | 'LIVE' | 'DRAINING'
  startedAt: number
  /** Their process ids. Absent where there are no processes to speak of. */
  workers?: number[]
  /** Whether the figures are those of one isolate among many. */
  isOneIsolate?: boolean
  bound: { listener: string; protocol: string; address: string }[]
  reloadError?: string | undefined
  commandLine?: Record<string, unknown>
}

/** What stands behind the admin pages. */
export interface AdminBackend {
  /** One for each worker. A change must wait even for one that does not answer. */
  views(evenStuck?: boolean): View[]
  /** Lists to be added up. */
  stats(): Promise<StatRow[][]>
  server(): ServerState
  /** What `/runtime_modify` has set, for workers that start later. */
  overrides: Map<string, string>
}

/** For a gateway in a Hono app. */
export function backendOf(gateway: Gateway, env: unknown, startedAt: number): AdminBackend {
  return {
    views: () => [new GatewayView(() => gateway, env)],
    stats: async () => [statRows(gateway.stats)],
    server: () => ({ state: 'LIVE', startedAt, bound: [], isOneIsolate: gateway.platform.name === 'workers' }),
    overrides: gateway.runtime.overrides,
  }
}
