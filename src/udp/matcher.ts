// The part of xDS's generic matcher that can choose a cluster for a datagram.
import * as z from 'zod'
import { type CidrRange, cidrRange } from '../config/address.ts'
import { envoyType, extension, flag, message, type Plain, typedMessage } from '../config/fields.ts'
import { stringMatcher } from '../config/matchers.ts'
import type { ConnectionInfo } from '../http/context.ts'
import { lateCluster } from '../tcp/schema.ts'

type Addresses = Pick<ConnectionInfo, 'remote' | 'local'>
/** Gives a cluster's name. */
export type Matcher = (addresses: Addresses) => string | undefined
type Predicate = (addresses: Addresses) => boolean

const inputType = (name: string): string => envoyType(`extensions.matching.common_inputs.network.v3.${name}Input`)

export const DESTINATION_IP = inputType('DestinationIP')

const INPUTS: Record<string, (addresses: Addresses) => string> = {
  [inputType('SourceIP')]: ({ remote }) => remote.address,
  [inputType('SourcePort')]: ({ remote }) => String(remote.port),
  [DESTINATION_IP]: ({ local }) => local.address,
  [inputType('DestinationPort')]: ({ local }) => String(local.port),
}

const input = extension(z.object({ '@type': z.enum(Object.keys(INPUTS)) }))
  .transform(({ typed_config }) => INPUTS[typed_config['@type']] as (typeof INPUTS)[string])
  .describe('What to look at.')

const nestedMatcher: z.ZodType<Matcher, Plain> = z.lazy(() => matcher)
const nestedPredicate: z.ZodType<Predicate, Plain> = z.lazy(() => predicate)

const route = typedMessage(
  'extensions.filters.udp.udp_proxy.v3.Route',
  { cluster: lateCluster.describe('Where the datagrams go.') },
  { title: 'UdpRoute' },
)

const onMatch = message(
  'OnMatch',
  {
    action: extension(route).optional().describe('The route.'),
    matcher: nestedMatcher.optional().describe('More matching.'),
  },
  { exactlyOne: [['action', 'matcher']], refused: ['keep_matching'] },
).transform(({ action, matcher }): Matcher => matcher ?? (() => action?.typed_config.cluster))

const ranges = z.array(cidrRange).min(1)

const ipInput = typedMessage(
  'extensions.matching.input_matchers.ip.v3.Ip',
  { cidr_ranges: ranges.describe('Any of these.') },
  { ignored: ['stat_prefix'] },
)

const single = message(
  'SinglePredicate',
  {
    input,
    value_match: stringMatcher.optional().describe('As text.'),
    custom_match: extension(ipInput).optional().describe('As an address.'),
  },
  { exactlyOne: [['value_match', 'custom_match']] },
).transform(
  ({ input, value_match, custom_match }): Predicate =>
    (addresses) => {
      const value = input(addresses)
      return (
        value_match?.(value) ?? Boolean(custom_match?.typed_config.cidr_ranges.some((range) => range.contains(value)))
      )
    },
)

const several = z.object({ predicate: z.array(nestedPredicate).min(2) }).optional()

const predicate = message(
  'Predicate',
  {
    single_predicate: single.optional().describe('One test.'),
    or_matcher: several.describe('Any of these.'),
    and_matcher: several.describe('All of these.'),
    not_matcher: nestedPredicate.optional().describe('The opposite of this.'),
  },
  { exactlyOne: [['single_predicate', 'or_matcher', 'and_matcher', 'not_matcher']] },
).transform(({ single_predicate, or_matcher, and_matcher, not_matcher }): Predicate => {
  if (or_matcher) return (addresses) => or_matcher.predicate.some((test) => test(addresses))
  if (and_matcher) return (addresses) => and_matcher.predicate.every((test) => test(addresses))
  return single_predicate ?? ((addresses) => !not_matcher?.(addresses))
})

const ipMatcher = message('IPMatcher', {
  '@type': z.literal('type.googleapis.com/xds.type.matcher.v3.IPMatcher'),
  range_matchers: z
    .array(z.object({ ranges, on_match: onMatch, exclusive: flag() }))
    .describe('The narrowest range is tried first. An `exclusive` one counts only if it is the narrowest.'),
})

function byRange({ range_matchers }: z.output<typeof ipMatcher>, address: string): Matcher[] {
  const fitting = range_matchers.flatMap((each) =>
    each.ranges.filter((range: CidrRange) => range.contains(address)).map(({ length }) => ({ ...each, length })),
  )
  const narrowest = Math.max(...fitting.map(({ length }) => length))
  return fitting
    .filter(({ exclusive, length }) => !exclusive || length === narrowest)
    .sort((a, b) => b.length - a.length)
    .map(({ on_match }) => on_match)
}

const matchMap = z.object({ map: z.record(z.string(), onMatch) }).optional()

/** Gives the branches that fit, best first. */
const tree = message(
  'MatcherTree',
  {
    input,
    exact_match_map: matchMap.describe('By the whole value.'),
    prefix_match_map: matchMap.describe('By its longest start.'),
    custom_match: extension(ipMatcher).optional().describe('By address range.'),
  },
  { exactlyOne: [['exact_match_map', 'prefix_match_map', 'custom_match']] },
).transform(({ input, exact_match_map, prefix_match_map, custom_match }) => {
  const branches = new Map(Object.entries((exact_match_map ?? prefix_match_map)?.map ?? {}))
  return (addresses: Addresses): Matcher[] => {
    const value = input(addresses)
    if (custom_match) return byRange(custom_match.typed_config, value)
    const keys = exact_match_map ? [value] : Array.from(value, (_, i) => value.slice(0, value.length - i))
    return keys.flatMap((key) => branches.get(key) ?? [])
  }
})

export const matcher = message(
  'Matcher',
  {
    matcher_list: z
      .object({ matchers: z.array(z.object({ predicate, on_match: onMatch })).min(1) })
      .optional()
      .describe('The first whose `predicate` holds is taken.'),
    matcher_tree: tree.optional().describe('A lookup.'),
    on_no_match: onMatch.optional().describe('For all the rest.'),
  },
  { atMostOne: [['matcher_list', 'matcher_tree']] },
).transform(
  ({ matcher_list, matcher_tree, on_no_match }): Matcher =>
    (addresses) => {
      const listed = matcher_list?.matchers.filter((each) => each.predicate(addresses)).map(({ on_match }) => on_match)
      for (const branch of listed ?? matcher_tree?.(addresses) ?? []) {
        const cluster = branch(addresses)
        if (cluster) return cluster
      }
      return on_no_match?.(addresses)
    },
)
