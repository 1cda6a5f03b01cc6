import * as z from 'zod'
import { enumeration, flag, list, message, positive, struct, text } from '../../config/fields.ts'
import { runtimeKey } from '../../config/runtime.ts'

const selector = message(
  'LbSubsetSelector',
  {
    keys: z.array(text).min(1).describe('A request must name exactly these keys.'),
    fallback_policy: enumeration(['NOT_DEFINED', 'NO_FALLBACK', 'ANY_ENDPOINT', 'DEFAULT_SUBSET', 'KEYS_SUBSET'])
      .default('NOT_DEFINED')
      .describe("Replaces the cluster's, for these keys."),
    fallback_keys_subset: list(text).describe('For `KEYS_SUBSET`: the keys to try again with.'),
  },
  { refused: ['single_host_per_subset'] },
).refine(
  ({ keys, fallback_policy, fallback_keys_subset: fewer }) =>
    fallback_policy === 'KEYS_SUBSET'
      ? fewer.length > 0 && fewer.every((key) => keys.includes(key)) && keys.some((key) => !fewer.includes(key))
      : fewer.length === 0,
  '`KEYS_SUBSET` and `fallback_keys_subset` go together, and that must hold some but not all of `keys`',
)

const subsets = message(
  'LbSubsetConfig',
  {
    subset_selectors: list(selector).describe('The sets of metadata keys that make subsets.'),
    fallback_policy: enumeration(['NO_FALLBACK', 'ANY_ENDPOINT', 'DEFAULT_SUBSET'])
      .default('NO_FALLBACK')
      .describe('When no subset matches.'),
    default_subset: struct.default({}).describe('The metadata of the hosts for `DEFAULT_SUBSET`.'),
    panic_mode_any: flag().describe('Takes any host when the fallback has none.'),
    list_as_any: flag().describe("A list in a host's metadata matches each of its items."),
  },
  { refused: ['locality_weight_aware', 'scale_locality_weight', 'metadata_fallback_policy'] },
)
export type SubsetConfig = z.output<typeof subsets>

const ringSize = positive.max(8 * 1024 * 1024)

const ringHash = message('RingHashLbConfig', {
  minimum_ring_size: ringSize.default(1024).describe('More points spread the load more evenly.'),
  maximum_ring_size: ringSize.default(8 * 1024 * 1024).describe('The most points.'),
  hash_function: enumeration(['XX_HASH', 'MURMUR_HASH_2'], ['MURMUR_HASH_2']).default('XX_HASH').describe('The hash.'),
}).refine(
  (ring) => ring.minimum_ring_size <= ring.maximum_ring_size,
  '`minimum_ring_size` is above `maximum_ring_size`',
)

const leastRequest = message(
  'LeastRequestLbConfig',
  {
    choice_count: z
      .int()
      .min(2)
      .max(1000)
      .default(2)
      .describe('How many random hosts to compare, when weights are equal.'),
    active_request_bias: z
      .object({ default_value: z.number().min(0).default(0), runtime_key: runtimeKey.optional() })
      .prefault({ default_value: 1 })
      .describe('Otherwise, how strongly active requests lower a weight: `default_value` and `runtime_key`.'),
  },
  { refused: ['slow_start_config'] },
)

const common = message(
  'CommonLbConfig',
  {
    healthy_panic_threshold: z
      .object({ value: z.number().min(0).max(100).default(0) })
      .prefault({ value: 50 })
      .describe('With a smaller percentage (`value`) of hosts healthy, all are used. 0 turns this off.'),
    consistent_hashing_lb_config: message(
      'ConsistentHashingLbConfig',
      { use_hostname_for_hashing: flag().describe('Places a host on the ring by its name.') },
      { refused: ['hash_balance_factor'] },
    )
      .prefault({})
      .describe('For `RING_HASH`.'),
  },
  {
    ignored: ['update_merge_window'],
    refused: [
      'zone_aware_lb_config',
      'locality_weighted_lb_config',
      'ignore_new_hosts_until_first_hc',
      'close_connections_on_host_set_change',
      'override_host_status',
    ],
  },
)

export const balancingFields = {
  lb_policy: enumeration(
    [
      'ROUND_ROBIN',
      'LEAST_REQUEST',
      'RING_HASH',
      'RANDOM',
      '',
      'MAGLEV',
      'CLUSTER_PROVIDED',
      'LOAD_BALANCING_POLICY_CONFIG',
    ],
    ['MAGLEV', 'CLUSTER_PROVIDED', 'LOAD_BALANCING_POLICY_CONFIG'],
  )
    .default('ROUND_ROBIN')
    .describe('How a host is chosen.'),
  round_robin_lb_config: message('RoundRobinLbConfig', {}, { refused: ['slow_start_config'] })
    .optional()
    .describe('For `ROUND_ROBIN`.'),
  least_request_lb_config: leastRequest.prefault({}).describe('For `LEAST_REQUEST`.'),
  ring_hash_lb_config: ringHash.prefault({}).describe('For `RING_HASH`.'),
  common_lb_config: common.prefault({}).describe('For every policy.'),
  lb_subset_config: subsets.optional().describe("Divides the hosts by metadata, for a route's `metadata_match`."),
}
export type BalancingConfig = z.output<z.ZodObject<typeof balancingFields>>
