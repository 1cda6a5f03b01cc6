// The last filter: it answers for a route that needs no upstream, and forwards the rest.
import { flag, message } from '../../config/fields.ts'
import { filterDefinition } from '../../http/filter.ts'
import { FilterChain } from '../../http/filter-chain.ts'
import { ROUTER, upstreamFilters } from '../../http/filter-schema.ts'
import { type LocalReply, localReply, Refusal } from '../../http/local-reply.ts'
import { type GatewayRequest, type GatewayResponse, requestHeader } from '../../http/message.ts'
import { REDIRECT_STATUSES } from '../../routing/action-schema.ts'
import { redirectLocation } from '../../routing/rewrite.ts'
import type { Route } from '../../routing/route.ts'
import { Forwarding, type RouterSetup } from './forwarding.ts'
import { finishMirrors, startMirrors } from './mirrors.ts'
import { outboundRequest } from './outbound.ts'
import { createSender } from './sender.ts'

const NOT_FOUND_STATUSES = { SERVICE_UNAVAILABLE: 503, NOT_FOUND: 404, INTERNAL_SERVER_ERROR: 500 }

export const routerFilter = filterDefinition({
  ...ROUTER,
  options: message(
    'Router',
    {
      suppress_envoy_headers: flag().describe('Adds no `x-envoy-*` headers to requests or responses.'),
      respect_expected_rq_timeout: flag().describe(
        "Takes the timeout from an internal client's `x-envoy-expected-rq-timeout-ms`.",
      ),
      dynamic_stats: flag(true).describe("Counts each cluster's responses by status."),
      start_child_span: flag().describe('The older spelling of `spawn_upstream_span`.'),
      upstream_http_filters: upstreamFilters.describe('Upstream filters for clusters without their own.'),
    },
    {
      ignored: ['upstream_log_options', 'suppress_grpc_request_failure_code_stats'],
      refused: ['upstream_log', 'strict_check_headers'],
    },
  ),
  create(options, setup) {
    const stats = setup.stats.counters('rq_total', 'no_route', 'no_cluster', 'rq_direct_response')
    const filters =
      options.upstream_http_filters.length > 0
        ? new FilterChain(options.upstream_http_filters, { ...setup, isUpstream: true })
        : undefined
    const router: RouterSetup = { options, clusters: setup.clusters, send: createSender(filters) }

    function answer(request: GatewayRequest, route: Route): LocalReply {
      const direct = route.levels.route?.direct_response
      if (route.redirect) {
        stats.rq_direct_response.value++
        const headers = ['location', redirectLocation(route, route.redirect, request)]
        return { status: REDIRECT_STATUSES[route.redirect.response_code], details: 'direct_response', headers }
      }
      if (direct) {
        stats.rq_direct_response.value++
        return { status: direct.status, details: 'direct_response', body: route.directBody }
      }
      if (route.forward) {
        stats.no_cluster.value++
        return {
          status: NOT_FOUND_STATUSES[route.forward.cluster_not_found_response_code],
          details: 'cluster_not_found',
          flag: 'NC',
        }
      }
      stats.no_route.value++
      return { status: 404, details: 'route_not_found', flag: 'NR' }
    }

    function route(request: GatewayRequest): Promise<GatewayResponse> {
      const { context } = request
      const chosen = context.route as Route
      const name = chosen.clusterHeader ? requestHeader(request, chosen.clusterHeader)?.split(',')[0] : chosen.cluster
      const cluster = name === undefined ? undefined : setup.clusters.get(name)
      stats.rq_total.value++
      if (!chosen.forward || !cluster) return Promise.resolve(localReply(context, answer(request, chosen)))
      context.cluster = cluster
      try {
        const forwarding = new Forwarding(
          outboundRequest(request, chosen, chosen.forward, options),
          chosen,
          cluster,
          router,
        )
        if (chosen.mirrors.length === 0) return forwarding.run()
        startMirrors(context.request, chosen, router)
        return forwarding.run().then((response) => finishMirrors(request, response))
      } catch (error) {
        return error instanceof Refusal ? Promise.resolve(localReply(context, error.reply)) : Promise.reject(error)
      }
    }
    return () => route
  },
})
