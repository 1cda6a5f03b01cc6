// Divides hosts by their metadata, and falls back when a request names a subset that does not exist.
import { isPlain, type Plain } from '../../config/fields.ts'
import type { Host } from '../host.ts'
import type { Picker } from './policies.ts'
import { type BalancerSetup, createPriorityPicker } from './priorities.ts'
import type { SubsetConfig } from './schema.ts'

const sorted = (values: Plain): [string, unknown][] => Object.entries(values).sort(([a], [b]) => (a < b ? -1 : 1))

/** Equal values give equal text, whatever the order of their keys. */
const identity = (value: unknown): string =>
  JSON.stringify(value, (_, part) => (isPlain(part) ? Object.fromEntries(sorted(part)) : part))

const keySet = (keys: string[]): string => identity([...new Set(keys)].sort())

export function createSubsetPicker(hosts: Host[], config: SubsetConfig, setup: BalancerSetup): Picker {
  const valuesOf = ({ labels }: Host, key: string): unknown[] => {
    if (!Object.hasOwn(labels, key)) return []
    return config.list_as_any ? [labels[key]].flat() : [labels[key]]
  }
  const members = new Map<string, Set<Host>>()
  for (const { keys } of config.subset_selectors) {
    for (const host of hosts) {
      const combinations = keys.reduce(
        (partials: Plain[], key) =>
          partials.flatMap((partial) => valuesOf(host, key).map((value) => ({ ...partial, [key]: value }))),
        [{}],
      )
      for (const name of combinations.map(identity)) members.set(name, (members.get(name) ?? new Set()).add(host))
    }
  }
  const subsets = new Map([...members].map(([name, set]) => [name, createPriorityPicker([...set], setup)]))
  const selectors = new Map(config.subset_selectors.map((selector) => [keySet(selector.keys), selector]))
  const inDefaultSubset = (host: Host): boolean =>
    Object.entries(config.default_subset).every(([key, value]) =>
      valuesOf(host, key).map(identity).includes(identity(value)),
    )
  const fallbacks = {
    NO_FALLBACK: undefined,
    ANY_ENDPOINT: createPriorityPicker(hosts, setup),
    DEFAULT_SUBSET: createPriorityPicker(hosts.filter(inDefaultSubset), setup),
  }

  const pick: Picker = (selection) => {
    const wanted = selection.subset ?? {}
    const chosen = subsets.get(identity(wanted))?.(selection)
    if (chosen) {
      setup.stats.lb_subsets_selected.value++
      return chosen
    }
    const { fallback_policy = 'NOT_DEFINED', fallback_keys_subset = [] } =
      selectors.get(keySet(Object.keys(wanted))) ?? {}
    if (fallback_policy === 'KEYS_SUBSET') {
      return pick({ ...selection, subset: Object.fromEntries(fallback_keys_subset.map((key) => [key, wanted[key]])) })
    }
    const fallback = fallbacks[fallback_policy === 'NOT_DEFINED' ? config.fallback_policy : fallback_policy]
    const host = fallback?.(selection)
    if (host) setup.stats.lb_subsets_fallback.value++
    if (host || !fallback || !config.panic_mode_any) return host
    setup.stats.lb_subsets_fallback_panic.value++
    return fallbacks.ANY_ENDPOINT(selection)
  }
  return pick
}
