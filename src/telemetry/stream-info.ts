import type { Metadata } from '../config/matchers.ts'
import type { Runtime } from '../config/runtime.ts'
import type { ConnectionInfo, Endpoint, RequestContext } from '../http/context.ts'
import type { Platform } from '../platform/platform.ts'
import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'
import type { ResponseFlag } from './response-flags.ts'

/** What is known of a TCP connection or a UDP session. */
export class ConnectionContext {
  readonly platform: Platform
  readonly runtime: Runtime
  readonly connection: ConnectionInfo
  readonly client: Endpoint
  readonly startTime: number
  readonly metadata: Metadata = {}
  readonly flags: ResponseFlag[] = []
  filterState?: Map<string, string>
  /** Why the gateway closed it. */
  terminationDetails?: string
  cluster: Cluster | undefined
  host: Host | undefined
  attempts = 0
  upstreamLocal: Endpoint | undefined
  transportFailure = ''
  bytesReceived = 0
  bytesSent = 0

  constructor({ platform, runtime }: { platform: Platform; runtime: Runtime }, connection: ConnectionInfo) {
    this.platform = platform
    this.runtime = runtime
    this.connection = connection
    this.client = connection.remote
    this.startTime = platform.now()
  }
}

/** What formats and log filters read: a request, or a connection that has none. */
export type StreamInfo = ConnectionContext & Partial<RequestContext>
