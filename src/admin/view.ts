import { InvalidPurge, type Purge } from '../cache/caches.ts'
import type { Plain } from '../config/fields.ts'
import { type Explanation, explainRequest } from '../gateway/explain.ts'
import type { Gateway } from '../gateway/gateway.ts'
import type { Question } from '../gateway/question.ts'
import { type StatRow, statRows } from '../telemetry/stat-rows.ts'
import { type ClusterView, clusterView } from './clusters.ts'
import { configDump } from './config-dump.ts'
import { type RouteList, routeList } from './routes.ts'
import { runtimeTable, unreadKeys } from './runtime.ts'
import { findPages, type PageList } from './scraper-pages.ts'

/** All that the admin pages ask of one worker. Every answer is plain data, since it may go to another process. */
export class GatewayView {
  readonly #gateway: () => Gateway
  readonly #env: unknown

  constructor(gateway: () => Gateway, env?: unknown) {
    this.#gateway = gateway
    this.#env = env
  }

  stats(): StatRow[] {
    return statRows(this.#gateway().stats)
  }

  clusters(): ClusterView[] {
    return this.#gateway().allClusters.map(clusterView)
  }

  routes(filter: string): RouteList {
    return routeList(this.#gateway().listeners, filter)
  }

  identity(): { node: Plain; listeners: string[] } {
    const { bootstrap, served } = this.#gateway().config
    return { node: bootstrap.node, listeners: served.map(({ name }) => name) }
  }

  configDump(): Plain {
    return configDump(this.#gateway().config)
  }

  explain(question: Question): Explanation {
    return explainRequest(this.#gateway(), question)
  }

  /** Gives how many entries are gone, or what is wrong with `what`. */
  async purge(what: Purge): Promise<number | string> {
    try {
      return await this.#gateway().caches.purge(what, { env: this.#env })
    } catch (error) {
      if (error instanceof InvalidPurge) return error.message
      throw error
    }
  }

  /** Only one worker need look in the stores that all share. */
  pages(search: string, withShared: boolean): Promise<PageList> {
    const { caches, platform } = this.#gateway()
    const stores = caches.all.map(({ store }) => store).filter(({ isShared }) => withShared || !isShared)
    return findPages(stores, search, platform.now())
  }

  runtime(): Plain {
    return runtimeTable(this.#gateway().runtime)
  }

  /** Gives the keys that nothing reads. */
  modifyRuntime(changes: [string, string][]): string[] {
    const { runtime, config } = this.#gateway()
    runtime.modify(changes)
    return unreadKeys(changes, config)
  }
}

/** The same, here or in another process. */
export type View = {
  [Name in keyof GatewayView]: (
    ...args: Parameters<GatewayView[Name]>
  ) => ReturnType<GatewayView[Name]> | Promise<Awaited<ReturnType<GatewayView[Name]>>>
}
