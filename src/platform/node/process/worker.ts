import { adminTokenOf } from '../../../admin/access.ts'
import { GatewayView } from '../../../admin/view.ts'
import type { SocketAddress } from '../../../config/address.ts'
import { ConfigError, formatProblem } from '../../../config/problems.ts'
import type { Gateway } from '../../../gateway/gateway.ts'
import type { LoadedConfig } from '../../../gateway/load-full-form.ts'
import { messageOf } from '../../../telemetry/logger.ts'
import type { Platform } from '../../platform.ts'
import type { Front } from '../listener/chain-server.ts'
import { type BoundAddress, GatewayServer, type Place } from '../server.ts'
import type { Snapshot, SnapshotSources } from './snapshot.ts'

export interface WorkerSetup {
  platform: Platform
  sources: SnapshotSources
  /** What it gives loads the config without a pause, so that only its own reads go into the snapshot. */
  read(snapshot: Snapshot): Promise<(report: (line: string) => void) => LoadedConfig>
  place?: Place
  front?: Front
}

export interface AdminSettings {
  address: SocketAddress | undefined
  token: string | undefined
}

export interface Prepared {
  /** With every file that was read. */
  snapshot: Snapshot
  /** Warnings and notices, or without `admin` the errors. */
  lines: string[]
  admin?: AdminSettings
}

/** What serves traffic: in the command's own process, or in each of its children. */
export class Worker extends GatewayView {
  readonly #setup: WorkerSetup
  readonly #server: GatewayServer
  #closing: Promise<void> | undefined

  constructor(setup: WorkerSetup) {
    const { platform, place, front } = setup
    const server = new GatewayServer(platform, place, front)
    super(() => server.gateway as Gateway)
    this.#setup = setup
    this.#server = server
  }

  async prepare(snapshot: Snapshot): Promise<Prepared> {
    const { read, sources } = this.#setup
    const lines: string[] = []
    try {
      const load = await read(snapshot)
      return sources.using(snapshot.files, () => {
        const config = load((line) => lines.push(line))
        this.#server.prepare(config)
        const admin = { address: config.bootstrap.admin.address, token: adminTokenOf(config, sources) }
        return { snapshot, lines: [...lines, ...config.problems.map(formatProblem)], admin }
      })
    } catch (error) {
      return {
        snapshot,
        lines: error instanceof ConfigError ? error.message.split('\n') : [`error: ${messageOf(error)}`],
      }
    }
  }

  open(): Promise<BoundAddress[]> {
    return this.#server.open()
  }

  /** Shows that its event loop turns. */
  ping(): void {}

  commit(): Promise<void> {
    return this.#server.commit()
  }

  abandon(): Promise<void> {
    return this.#server.abandon()
  }

  stopAccepting(): Promise<void> {
    return this.#server.stopAccepting()
  }

  drain(limitMs: number): Promise<boolean> {
    return this.#server.drain(limitMs)
  }

  close(): Promise<void> {
    this.#closing ??= this.#server.close()
    return this.#closing
  }
}
