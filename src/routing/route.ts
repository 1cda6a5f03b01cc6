import type { Plain } from '../config/fields.ts'
import type { Metadata } from '../config/matchers.ts'
import type { RequestContext } from '../http/context.ts'
import type { Next } from '../http/filter.ts'
import type { Stage } from '../http/filter-chain.ts'
import type { FilterOverrides } from '../http/filter-schema.ts'
import { applyEdits, type HeaderEdits } from '../http/header-edits.ts'
import type { HeaderList } from '../http/headers.ts'
import type { ForwardAction, MirrorPolicy, RedirectAction, WeightedCluster } from './action-schema.ts'
import type { RetryPolicy } from './retry-schema.ts'
import type { RouteConfig, RouteTableConfig, VirtualHostConfig } from './table-schema.ts'

/** The parts of a config that make one route. Without `route`, it stands for a request that matches none. */
export interface RouteLevels {
  table: RouteTableConfig
  host?: VirtualHostConfig
  route?: RouteConfig
  weighted?: WeightedCluster
}

export type PipelineFor = (overrides: FilterOverrides[]) => { stages: Stage[]; run: Next }

/** A route with all that it inherits worked out. Each weighted cluster is a route of its own. */
export class Route {
  readonly levels: RouteLevels
  readonly name: string
  readonly metadata: Metadata | undefined
  readonly forward: ForwardAction | undefined
  readonly redirect: RedirectAction | undefined
  readonly directBody: Uint8Array | undefined
  readonly cluster: string | undefined
  readonly clusterHeader: string | undefined
  /** What the hosts' `envoy.lb` metadata must hold. */
  readonly subset: Plain | undefined
  readonly retryPolicy: RetryPolicy | undefined
  readonly mirrors: readonly MirrorPolicy[]
  readonly bufferLimit: number | undefined
  /** Each level's `typed_per_filter_config` that is not empty, least specific first. */
  readonly overrides: FilterOverrides[]
  readonly stages: Stage[]
  /** The composed filters, down to the router. */
  readonly run: Next
  readonly requestEdits: HeaderEdits[]
  readonly #responseEdits: HeaderEdits[]

  constructor(
    levels: RouteLevels,
    pipelineFor: PipelineFor,
    own: Partial<Pick<Route, 'directBody' | 'redirect'>> = {},
  ) {
    const { table, host, route, weighted } = levels
    const forward = route?.route
    this.levels = levels
    this.name = route?.name ?? ''
    this.metadata = route?.metadata
    this.forward = forward
    this.redirect = own.redirect ?? route?.redirect
    this.directBody = own.directBody
    this.cluster = weighted ? weighted.name : forward?.cluster
    this.clusterHeader = (weighted ?? forward)?.cluster_header
    const subsets = [forward, weighted].flatMap((level) => level?.metadata_match?.['envoy.lb'] ?? [])
    this.subset = subsets.length > 0 ? Object.assign({}, ...subsets) : undefined
    this.retryPolicy = forward?.retry_policy ?? host?.retry_policy
    this.mirrors =
      [forward, host, table].find((level) => level?.request_mirror_policies.length)?.request_mirror_policies ?? []
    this.bufferLimit =
      route?.request_body_buffer_limit ??
      host?.request_body_buffer_limit ??
      route?.per_request_buffer_limit_bytes ??
      host?.per_request_buffer_limit_bytes

    // As in Envoy, a request without a route gets nothing from its table or virtual host.
    const outerFirst = route ? [table, host, route, weighted].filter((level) => level !== undefined) : []
    this.overrides = outerFirst
      .map((level) => level.typed_per_filter_config)
      .filter((each) => Object.keys(each).length > 0)
    const { stages, run } = pipelineFor(this.overrides)
    this.stages = stages
    this.run = run

    const editors = table.most_specific_header_mutations_wins ? outerFirst : outerFirst.toReversed()
    const edits = (side: 'request' | 'response'): HeaderEdits[] =>
      editors
        .map((level) => ({ remove: level[`${side}_headers_to_remove`], add: level[`${side}_headers_to_add`] }))
        .filter(({ remove, add }) => remove.length + add.length > 0)
    this.requestEdits = edits('request')
    this.#responseEdits = edits('response')
  }

  get editsResponses(): boolean {
    return this.#responseEdits.length > 0
  }

  editRequest(headers: HeaderList, context: RequestContext): void {
    for (const edits of this.requestEdits) applyEdits(edits, headers, context)
  }

  editResponse(headers: HeaderList, context: RequestContext): void {
    for (const edits of this.#responseEdits) applyEdits(edits, headers, context)
  }
}
