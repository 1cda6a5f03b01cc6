import { keeperFor } from '../../aws/credential-keeper.ts'
import { leadsToLambda } from '../../aws/endpoints.ts'
import { reviewAtEdge, reviewCredentialClusters } from '../../aws/review.ts'
import type { CredentialProviderConfig } from '../../aws/schema.ts'
import { envoyType } from '../../config/fields.ts'
import { filterDefinition } from '../../http/filter.ts'
import type { LastSteps } from '../../http/message.ts'
import type { Cluster } from '../../upstream/cluster.ts'
import { type Invoker, invoke } from './invoke.ts'
import { type LambdaOptions, lambdaOptions, lambdaOverride } from './schema.ts'

const NO_CLUSTER =
  'this filter never acts, as no cluster has a regional Lambda endpoint, or the metadata `com.amazonaws.lambda: { egress_gateway: true }`'

function providerOf({ credentials, credentials_profile: profile }: LambdaOptions): CredentialProviderConfig {
  if (credentials) return { inline_credential: credentials }
  return profile ? { custom_credential_provider_chain: true, credentials_file_provider: { profile } } : {}
}

export const lambdaFilter = filterDefinition({
  name: 'envoy.filters.http.aws_lambda',
  type: envoyType('extensions.filters.http.aws_lambda.v3.Config'),
  options: lambdaOptions,
  override: {
    type: envoyType('extensions.filters.http.aws_lambda.v3.PerRouteConfig'),
    options: lambdaOverride,
    asOptions: ({ invoke_config }) => invoke_config,
  },
  upstream: true,
  leavesLastStep: true,
  review: (options, { clusters, isUpstream, atEdge }) => [
    ...(isUpstream || clusters.some(leadsToLambda) ? [] : [{ severity: 'warning', message: NO_CLUSTER } as const]),
    ...(atEdge ? reviewAtEdge(providerOf(options)) : reviewCredentialClusters(clusters)),
  ],
  create(common, setup) {
    const scope = setup.stats.child('aws_lambda')
    const stats = {
      ...scope.counters('server_error', 'function_error'),
      ...scope.histograms('upstream_rq_payload_size'),
    }
    const known = new WeakMap<Cluster, boolean>()
    function actsOn(cluster: Cluster): boolean {
      if (!known.has(cluster)) known.set(cluster, setup.isUpstream || leadsToLambda(cluster.config))
      return known.get(cluster) as boolean
    }
    return (overrides) => {
      const options = overrides.at(-1)?.invoke_config ?? common
      const invoker: Invoker = {
        options,
        stats,
        keeper: keeperFor(providerOf(options), options.arn.region, setup),
        keys: new Map(),
      }
      const replace: LastSteps['replace'] = (request, exit) =>
        actsOn(exit.cluster) ? invoke(invoker, request, exit) : undefined
      return function awsLambda(request, next) {
        return next({ ...request, lastSteps: { ...request.lastSteps, replace } })
      }
    }
  },
})
