// The filters that can run before the TCP proxy, once for each connection.
import * as z from 'zod'
import type { Sources } from '../config/data-source.ts'
import { code, flag, isFunction, list, message, text, typedMessage } from '../config/fields.ts'
import type { Metadata } from '../config/matchers.ts'
import type { ConnectionInfo } from '../http/context.ts'
import { entryFormat, entryFormatter } from '../telemetry/entry-format.ts'
import type { ConnectionContext } from '../telemetry/stream-info.ts'

export const CLUSTER_KEY = 'envoy.tcp_proxy.cluster'
export const IDLE_TIMEOUT_KEY = 'envoy.tcp_proxy.per_connection_idle_timeout_ms'

/** What a network filter of your own is given. */
export interface NetworkConnection extends Pick<ConnectionInfo, 'remote' | 'local' | 'serverName' | 'tls'> {
  /** `envoy.tcp_proxy.cluster` chooses the cluster. All of it reaches access logs as `%FILTER_STATE(key:PLAIN)%`. */
  filterState: Map<string, string>
  /** Dynamic metadata, by namespace. `envoy.lb` chooses a subset of hosts. */
  metadata: Metadata
  /** Turns the client away. So does throwing. */
  close(): void
}

export type NetworkHandler = (connection: NetworkConnection) => void | Promise<void>

export const networkHandler = code<NetworkHandler>(isFunction, 'a function, which only a TypeScript config can hold')

export const ownFilter = message('NetworkHandler', {
  '@type': z.literal('type.googleapis.com/postern.filters.network.handler.v1.Handler'),
  handler: networkHandler.describe('The filter.'),
})

export const sniCluster = typedMessage('extensions.filters.network.sni_cluster.v3.SniCluster', {})

const stateValue = message(
  'FilterStateValue',
  {
    object_key: text.describe(`\`${CLUSTER_KEY}\`, \`${IDLE_TIMEOUT_KEY}\`, or a key of your own.`),
    factory_key: z.literal('envoy.string').optional().describe('For a key of your own.'),
    format_string: entryFormat.describe('The value.'),
    skip_if_empty: flag().describe('Sets nothing when the value is empty.'),
  },
  { refused: ['read_only', 'shared_with_upstream'] },
).refine(({ object_key: key }) => !key?.startsWith('envoy.') || key === CLUSTER_KEY || key === IDLE_TIMEOUT_KEY, {
  path: ['object_key'],
  message: `Postern reads only \`${CLUSTER_KEY}\` and \`${IDLE_TIMEOUT_KEY}\` of Envoy's keys`,
})

export const setFilterState = typedMessage(
  'extensions.filters.network.set_filter_state.v3.Config',
  { on_new_connection: list(stateValue).describe('Set in this order.') },
  { title: 'SetFilterState', refused: ['on_downstream_tls_handshake', 'on_downstream_data'] },
)

export type NetworkFilterConfig = z.output<typeof ownFilter | typeof sniCluster | typeof setFilterState>

export type NetworkFilter = (connection: NetworkConnection, context: ConnectionContext) => void | Promise<void>

export function createNetworkFilter(config: NetworkFilterConfig, sources: Sources): NetworkFilter {
  if ('handler' in config) return (connection) => config.handler(connection)
  if (!('on_new_connection' in config))
    return ({ serverName, filterState }) => void (serverName && filterState.set(CLUSTER_KEY, serverName))
  const values = config.on_new_connection.map((each) => ({
    ...each,
    show: entryFormatter(each.format_string, sources),
  }))
  return ({ filterState }, context) => {
    for (const { object_key, show, skip_if_empty } of values) {
      const value = show(context)
      if (value || !skip_if_empty) filterState.set(object_key, value)
    }
  }
}
