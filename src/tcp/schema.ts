import * as z from 'zod'
import { duration, positiveDuration } from '../config/duration.ts'
import {
  annotate,
  code,
  flag,
  isFunction,
  list,
  message,
  type Plain,
  positive,
  text,
  typedMessage,
} from '../config/fields.ts'
import { metadata } from '../config/matchers.ts'
import { accessLog } from '../telemetry/access-log.ts'
import { fileSource } from '../upstream/resource-file.ts'

/** As in Envoy, it need not exist at load: a filter may name another, or it may come on demand. */
export const lateCluster = annotate(text, { mention: 'late cluster reference' })

const metadata_match = metadata.optional().describe('What the host must have under `envoy.lb`.')

const weightedClusters = message('TcpWeightedClusters', {
  clusters: z
    .array(
      message('TcpClusterWeight', {
        name: lateCluster.describe('The cluster.'),
        weight: positive.describe('Its share of connections.'),
        metadata_match: metadata_match.describe("Merged on top of the proxy's own."),
      }),
    )
    .min(1)
    .describe('The choices.'),
})

/** Gives a cluster as it would be written, or its hosts as `host:port`. Gives nothing if there is no such cluster. */
export type Discover = (name: string, signal: AbortSignal) => Promise<Discovered> | Discovered
type Discovered = Plain | string | string[] | undefined | null

export const discover = code<Discover>(isFunction, 'a function, which only a TypeScript config can hold')

const onDemand = message(
  'OnDemand',
  {
    odcds_config: fileSource.optional().describe('A file of clusters, which is watched.'),
    timeout: positiveDuration.prefault('60s').describe('How long a connection waits for its cluster.'),
    postern: message('PosternOnDemand', {
      discover: discover.describe('Gives the cluster of a name.'),
      ttl: positiveDuration.prefault('300s').describe('How long that is used before the function is asked again.'),
    })
      .optional()
      .describe('A function in place of a file.'),
  },
  { exactlyOne: [['odcds_config', 'postern']], refused: ['resources_locator'] },
)
export type OnDemandConfig = z.output<typeof onDemand>

const hashPolicy = message(
  'TcpHashPolicy',
  {
    source_ip: z.object({}).optional().describe("By the client's address."),
    filter_state: z.object({ key: text }).optional().describe('By the filter state under `key`.'),
  },
  { exactlyOne: [['source_ip', 'filter_state']] },
)

const logTimes = {
  access_log_flush_interval: positiveDuration.optional().describe('Also logs an open connection this often.'),
  flush_access_log_on_connected: flag().describe('Also logs when the upstream has answered.'),
}

/** The fields that the v2 message has too. */
export const commonFields = {
  stat_prefix: text.describe('Names its stats.'),
  cluster: lateCluster.optional().describe('Where connections go.'),
  weighted_clusters: weightedClusters.optional().describe('Several clusters, by weight.'),
  metadata_match,
  access_log: list(accessLog).describe('Written when a connection has closed.'),
  max_connect_attempts: positive.default(1).describe('How many hosts to try.'),
  hash_policy: z.array(hashPolicy).max(1).default([]).describe('What `RING_HASH` hashes.'),
}

export const UNIMPLEMENTED = ['downstream_idle_timeout', 'upstream_idle_timeout', 'tunneling_config']

export const tcpProxy = typedMessage(
  'extensions.filters.network.tcp_proxy.v3.TcpProxy',
  {
    ...commonFields,
    idle_timeout: duration.prefault('3600s').describe('Closes a connection on which nothing moves. `0s` is never.'),
    on_demand: onDemand.optional().describe('Finds a cluster that the config does not list.'),
    backoff_options: message('TcpBackOff', {
      base_interval: positiveDuration.describe('The first wait is random up to this. The bound doubles each time.'),
      max_interval: positiveDuration.optional().describe('The longest wait; else ten times the base.'),
    })
      .optional()
      .describe('A wait between attempts to connect.'),
    max_downstream_connection_duration: positiveDuration.optional().describe('Closes a connection at this age.'),
    max_downstream_connection_duration_jitter_percentage: z
      .object({ value: z.number().min(0).max(100).default(0) })
      .optional()
      .describe('Adds a random part of that, up to this percentage (`value`).'),
    access_log_options: message('TcpAccessLogOptions', logTimes).optional().describe('More times to log.'),
    ...logTimes,
  },
  {
    exactlyOne: [['cluster', 'weighted_clusters']],
    atMostOne: Object.keys(logTimes).map((older) => ['access_log_options', older]),
    refused: [...UNIMPLEMENTED, 'proxy_protocol_tlvs', 'upstream_connect_mode', 'max_early_data_bytes'],
  },
)
