// The contract between the gateway and a filter.
import type * as z from 'zod'
import type { Caches } from '../cache/caches.ts'
import type { Plain } from '../config/fields.ts'
import type { NodeIdentity } from '../config/node.ts'
import type { Problem } from '../config/problems.ts'
import type { Runtime } from '../config/runtime.ts'
import type { Platform } from '../platform/platform.ts'
import type { Scope } from '../telemetry/stats.ts'
import type { Cluster } from '../upstream/cluster.ts'
import type { ClusterConfig } from '../upstream/cluster-schema.ts'
import type { GatewayRequest, GatewayResponse } from './message.ts'

/** The rest of the chain. A failed upstream gives a local reply, not a rejection. */
export type Next = (request: GatewayRequest) => Promise<GatewayResponse>

/** Answers a request, usually by way of `next`. If it throws, that request gets a 500. */
export type Filter = (request: GatewayRequest, next: Next) => Promise<GatewayResponse>

/** What a filter is handed when it is made. */
export interface FilterSetup {
  /** The filter's name in the config. */
  name: string
  /** Whether it is in an upstream chain. */
  isUpstream?: boolean
  platform: Platform
  runtime: Runtime
  /** `http.<stat_prefix>.` on a listener, `cluster.<name>.` upstream. */
  stats: Scope
  clusters: ReadonlyMap<string, Cluster>
  /** Makes a cluster that the config does not list, from its fields as they would be written. */
  addCluster(written: Plain): Cluster
  /** The same for one that only its maker can reach, until it drops it. */
  addPrivateCluster(written: Plain): { cluster: Cluster; drop(): void }
  caches: Caches
  node: NodeIdentity
  /** A new number each time, in the same order in every process that has this config. */
  nextSerial(): number
  /** The gateway waits for these before it serves, and before it closes its clusters. */
  lifecycle: Record<'onStart' | 'onClose', (() => Promise<unknown>)[]>
  /** Every filter, for one that holds a chain of its own. */
  definitions: readonly FilterDefinition[]
}

export interface FilterPlace {
  clusters: readonly ClusterConfig[]
  isUpstream: boolean
  atEdge: boolean
}

export interface ShortTools {
  /** Gives the name of a cluster for these fields of a short route, such as `to`. */
  clusterFor(route: Plain): string
}

export interface FilterDefinition<
  Options extends z.ZodObject = z.ZodObject,
  Override extends z.ZodObject = z.ZodObject,
  Short extends z.ZodObject = Options,
> {
  /** Its usual name in `http_filters`. */
  name: string
  /** The `@type` of its `typed_config`. */
  type: string
  options: Options
  /** What `typed_per_filter_config` may hold for it. */
  override?: { type: string; options: Override; asOptions?(override: z.output<Override>): z.output<Options> }
  /** Its options in the short form, where they differ. `expand` takes them as written, and gives Envoy's. */
  short?: { options: Short; expand(written: Plain, tools: ShortTools): Plain }
  /** Whether it can answer from an earlier request, without the filters after it. */
  skipsLaterFilters?: boolean
  /** Whether it decides who gets in, so that no filter before it may skip it. */
  guards?: boolean
  /** Whether all it does is to set `lastSteps`. Those go when the route is chosen again, so it then runs again. */
  leavesLastStep?: boolean
  /** Remarks on one use of it, given the rest of the config. An override with `asOptions` is a use too. */
  review?(options: z.output<Options>, place: FilterPlace): Omit<Problem, 'path'>[]
  /** Whether it may also run on each try, in an upstream chain. */
  upstream?: boolean
  /**
   * Runs once, at load, and builds whatever routes share. The function it gives runs once for each route that has
   * overrides, and once for all those that have none. Overrides come least specific first.
   * Where they turn the filter off, it gives undefined.
   */
  create(options: z.output<Options>, setup: FilterSetup): (overrides: z.output<Override>[]) => Filter | undefined
}

/** Gives a definition its types. */
export const filterDefinition = <
  Options extends z.ZodObject,
  Override extends z.ZodObject,
  Short extends z.ZodObject = Options,
>(
  definition: FilterDefinition<Options, Override, Short>,
): FilterDefinition<Options, Override, Short> => definition
