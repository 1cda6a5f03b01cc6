// How a config lists filters and overrides them by route.
import * as z from 'zod'
import type { Extensions } from '../config/canonical.ts'
import { annotate, envoyType, extensionPoint, flag, isPlain, message, text, withType } from '../config/fields.ts'
import type { FilterDefinition } from './filter.ts'

export const ROUTER = { name: 'envoy.filters.http.router', type: envoyType('extensions.filters.http.router.v3.Router') }
export const UPSTREAM_CODEC = envoyType('extensions.filters.http.upstream_codec.v3.UpstreamCodec')
export const FILTER_CONFIG = envoyType('config.route.v3.FilterConfig')

const TYPES_BY_NAME = new Map<unknown, string>([
  [ROUTER.name, ROUTER.type],
  ['envoy.router', ROUTER.type],
  ['envoy.filters.http.upstream_codec', UPSTREAM_CODEC],
])

/** Older configs give the last filter by name alone. */
function withImpliedType(entry: unknown): unknown {
  const type = isPlain(entry) && !entry.typedConfig && TYPES_BY_NAME.get(entry.name)
  if (!type) return entry
  const { typed_config = null } = entry
  return typed_config === null || isPlain(typed_config)
    ? { ...entry, typed_config: { '@type': type, ...typed_config } }
    : entry
}

function filterEntry(title: string, point: 'filter' | 'upstream filter') {
  const entry = message(
    title,
    {
      name: text.describe('What `typed_per_filter_config` calls this filter.'),
      typed_config: extensionPoint(point).describe('The filter, by `@type`, with its options.'),
      disabled: flag().describe('Runs the filter only where a route or virtual host has config for it.'),
    },
    {
      ignored: ['is_optional'],
      refused: ['config_discovery'],
      advice: { is_optional: 'a filter that Postern lacks always stops the load' },
    },
  )
  return annotate(entry, { mention: 'filter', respell: withImpliedType })
}

const httpFilter = filterEntry('HttpFilter', 'filter')
export type FilterEntry = z.output<typeof httpFilter>

function endingIn(entry: typeof httpFilter, type: string, mayBeEmpty: boolean) {
  return z.array(entry).refine((entries) => {
    if (entries.length === 0) return mayBeEmpty
    const last = entries.findIndex(({ typed_config }) => typed_config['@type'] === type)
    return last === entries.length - 1 && !entries[last]?.disabled
  }, `the last filter, and no other, must be \`${type}\`, and it cannot be disabled`)
}

export const httpFilters = endingIn(httpFilter, ROUTER.type, false)

/** The codec that ends the list stands for the transport, so it is not kept. */
export const upstreamFilters = endingIn(filterEntry('UpstreamHttpFilter', 'upstream filter'), UPSTREAM_CODEC, true)
  .transform((entries) => entries.slice(0, -1))
  .default([])

const override = extensionPoint('filter override')

export const filterOverrides = annotate(z.record(z.string(), override), { mention: 'filter overrides' })
  .default({})
  .describe("By filter name: that filter's per-route options, or a `FilterConfig`.")
export type FilterOverrides = z.output<typeof filterOverrides>

const filterConfig = message(
  'FilterConfig',
  {
    config: annotate(override.optional(), {
      respell: (value) => (isPlain(value) && !Object.keys(value).length ? undefined : value),
    }).describe("The filter's per-route options."),
    disabled: flag().describe('Turns the filter off here. Without it, the filter is turned on.'),
  },
  { ignored: ['is_optional'] },
)

/** What each extension point accepts, given the table of filters. */
export function extensionsOf(definitions: readonly FilterDefinition[]): Extensions {
  const byType = (kinds: { type: string; options: z.ZodObject }[]): Map<string, z.ZodType> =>
    new Map(kinds.map(({ type, options }) => [type, withType(type, options)]))
  return {
    filter: byType([...definitions]),
    'upstream filter': byType([
      ...definitions.filter(({ upstream }) => upstream),
      { type: UPSTREAM_CODEC, options: message('UpstreamCodec', {}) },
    ]),
    'filter override': byType([
      ...definitions.flatMap((definition) => definition.override ?? []),
      { type: FILTER_CONFIG, options: filterConfig },
    ]),
  }
}
