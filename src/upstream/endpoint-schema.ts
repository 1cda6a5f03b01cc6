import * as z from 'zod'
import { remoteAddress } from '../config/address.ts'
import { enumeration, flag, list, message, port, positive } from '../config/fields.ts'
import { metadata } from '../config/matchers.ts'
import { authority } from '../http/header-schema.ts'

const healthCheckConfig = message(
  'HealthCheckConfig',
  {
    port_value: port.optional().describe('The port to check.'),
    hostname: authority.optional().describe('The `Host` of an HTTP check.'),
    disable_active_health_check: flag().describe('Leaves this host unchecked.'),
  },
  { refused: ['address'] },
)

const endpoint = message(
  'Endpoint',
  {
    address: remoteAddress.describe('An IP address, or a name in a DNS cluster.'),
    hostname: authority.optional().describe('For `auto_host_rewrite` and `auto_host_sni`.'),
    health_check_config: healthCheckConfig.prefault({}).describe('How checks of this host differ.'),
  },
  { refused: ['additional_addresses'] },
)

const lbEndpoint = message(
  'LbEndpoint',
  {
    endpoint: endpoint.describe('The host.'),
    load_balancing_weight: positive.default(1).describe('Its share of requests.'),
    health_status: enumeration(['UNKNOWN', 'HEALTHY', 'UNHEALTHY', 'DRAINING', 'TIMEOUT', 'DEGRADED'], ['DEGRADED'])
      .default('UNKNOWN')
      .describe('All but the first two mark it unhealthy.'),
    metadata: metadata.optional().describe('Under `envoy.lb`: what subsets select on, and `hash_key`.'),
  },
  { refused: ['endpoint_name'] },
)
export type EndpointConfig = z.output<typeof lbEndpoint>

const label = z.string().default('')

const group = message(
  'LocalityLbEndpoints',
  {
    lb_endpoints: list(lbEndpoint).describe('The hosts.'),
    priority: z
      .int()
      .min(0)
      .max(128)
      .default(0)
      .describe('0 is used first. Later ones take what it is too unhealthy for.'),
    locality: z
      .object({ region: label, zone: label, sub_zone: label })
      .prefault({})
      .describe('`region`, `zone` and `sub_zone`, for `/clusters`.'),
  },
  {
    ignored: ['metadata', 'load_balancing_weight', 'proximity'],
    refused: ['load_balancer_endpoints', 'leds_cluster_locality_config'],
    advice: { load_balancing_weight: 'give each of `lb_endpoints` its weight' },
  },
)
export type EndpointGroup = z.output<typeof group>

const policy = message(
  'LoadAssignmentPolicy',
  {
    overprovisioning_factor: positive
      .default(140)
      .describe('A priority keeps all traffic while its healthy share times this percentage is whole.'),
  },
  { ignored: ['endpoint_stale_after'], refused: ['drop_overloads', 'weighted_priority_health'] },
)

export const loadAssignment = message(
  'ClusterLoadAssignment',
  {
    cluster_name: z.string().optional().describe('A label.'),
    endpoints: list(group).describe('Groups of hosts.'),
    policy: policy.prefault({}).describe('How priorities share the load.'),
  },
  { refused: ['named_endpoints'] },
)
