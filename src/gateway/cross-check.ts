// Checks one part of a config against another. It works on the config as written, so it runs whatever else is wrong.
import { overlap, type SocketAddress } from '../config/address.ts'
import type { Mentioned } from '../config/canonical.ts'
import { isPlain, type Mention, type Path, type Plain } from '../config/fields.ts'
import { type Problem, quote, suggest } from '../config/problems.ts'
import { connectionLimitKey, flattenLayer, isAmong, RUNTIME_KEYS } from '../config/runtime.ts'
import { valueAt } from '../config/validate.ts'
import type { FilterDefinition } from '../http/filter.ts'
import { unwrap } from '../http/filter-chain.ts'
import { ROUTER } from '../http/filter-schema.ts'

type Maps = { value: Plain; path: Path }[]

const error = (path: Path, message: string): Problem => ({ severity: 'error', path, message })

export function crossCheck(mentions: Mentioned[], canonical: unknown, all: readonly FilterDefinition[]): Problem[] {
  const ofKind = (kind: Mention): Mentioned[] => mentions.filter((mention) => mention.kind === kind)
  const maps = (kind: Mention): Maps => ofKind(kind).filter(({ value }) => isPlain(value)) as Maps
  const [clusters, listeners] = [maps('cluster'), maps('listener')]
  return [
    ...repeats(clusters, ['name'], 'another cluster has this name'),
    ...repeats(listeners, ['name'], 'another listener has this name'),
    ...addressClashes([...listeners, { value: valueAt(canonical, ['admin']) as Plain, path: ['admin'] }]),
    ...listeners.flatMap(chainClashes),
    ...unknownClusters(ofKind('cluster reference'), clusters, canonical),
    ...strayOverrides(maps('filter overrides'), maps('filter'), all),
    ...skippedGuards(maps('filter'), maps('filter overrides'), all),
    ...unreadRuntimeKeys(maps('runtime layer'), ofKind('runtime key'), listeners),
  ]
}

function repeats(items: Maps, field: Path, message: string): Problem[] {
  const seen = new Set<unknown>()
  return items.flatMap(({ value, path }) => {
    const key = valueAt(value, field)
    if (key !== undefined && seen.has(key)) return error([...path, ...field], message)
    seen.add(key)
    return []
  })
}

function addressClashes(owners: Maps): Problem[] {
  const field = ['address', 'socket_address']
  const sockets = owners.map(({ value }) => valueAt(value, field)).map((socket) => (isPlain(socket) ? socket : {}))
  return sockets.flatMap((socket, i) => {
    const clashes = (other: Plain): boolean =>
      (other.protocol ?? 'TCP') === (socket.protocol ?? 'TCP') &&
      overlap(socket as SocketAddress, other as SocketAddress)
    const isTaken = sockets.slice(0, i).some(clashes)
    const message = `the port ${socket.port_value} is taken by a listener`
    return isTaken ? error([...(owners[i] as Maps[number]).path, ...field], message) : []
  })
}

/** Two chains clash when some connection would fit both equally. */
function chainClashes({ value, path }: Maps[number]): Problem[] {
  const seen = new Set<string>()
  return (Array.isArray(value.filter_chains) ? value.filter_chains : []).flatMap((chain: unknown, i) => {
    const match = valueAt(chain, ['filter_chain_match'])
    const criteria = Object.entries(isPlain(match) ? match : {}).sort(([a], [b]) => (a < b ? -1 : 1))
    const combinations = criteria.reduce(
      (partials, [name, wanted]) => {
        const choices = [wanted].flat().filter((each) => each !== 'ANY')
        return choices.length === 0
          ? partials
          : partials
              .flatMap((partial) => choices.map((each) => `${partial} ${name}=${JSON.stringify(each)}`))
              .slice(0, 10_000)
      },
      [''],
    )
    const clashes = combinations.some((each) => seen.has(each))
    for (const each of combinations) seen.add(each)
    return clashes
      ? error([...path, 'filter_chains', i], 'an earlier chain has the same `filter_chain_match`; tell them apart')
      : []
  })
}

function unknownClusters(references: Mentioned[], clusters: Maps, canonical: unknown): Problem[] {
  const names = new Set(clusters.map(({ value }) => String(value.name)))
  return references.flatMap(({ value, path }) => {
    if (typeof value !== 'string' || names.has(value)) return []
    const table = path.slice(0, path.indexOf('route_config') + 1)
    const isRoutes = table.length > 0 && !path.includes('typed_per_filter_config')
    if (isRoutes && valueAt(canonical, [...table, 'validate_clusters']) === false) return []
    return error(path, `unknown cluster ${quote(value)}${suggest(value, [...names]) || '; define it under `clusters`'}`)
  })
}

function strayOverrides(overrides: Maps, filters: Maps, all: readonly FilterDefinition[]): Problem[] {
  const byName = new Map<string, Maps>()
  for (const filter of filters)
    byName.set(String(filter.value.name), [...(byName.get(String(filter.value.name)) ?? []), filter])
  return overrides.flatMap(({ value, path }) => {
    const manager = path.slice(0, path.indexOf('route_config'))
    const applies = (filter: Maps[number]): boolean =>
      filter.path[1] === 'clusters' || manager.every((step, i) => filter.path[i] === step)
    return Object.entries(value).flatMap(([name, override]): Problem[] => {
      const types =
        byName
          .get(name)
          ?.filter(applies)
          .map((filter) => valueAt(filter.value, ['typed_config', '@type'])) ?? []
      if (types.length === 0) {
        const known = filters.filter(applies).map((filter) => String(filter.value.name))
        return [
          {
            severity: 'warning',
            path: [...path, name],
            message: `this has no effect, as no filter is named ${quote(name)}${suggest(name, known)}`,
          },
        ]
      }
      const { config, disabled } = unwrap(override)
      const definitions = all.filter(({ type }) => types.includes(type))
      if (disabled && types.includes(ROUTER.type)) return [error([...path, name], 'the router cannot be disabled')]
      const unfit = config && definitions.find((definition) => definition.override?.type !== config['@type'])
      if (!unfit) return []
      const fix = unfit.override
        ? `its options by route are a ${quote(unfit.override.type)}`
        : 'it can only be turned on or off by route'
      return [error([...path, name], `this does not fit the filter ${quote(name)}; ${fix}`)]
    })
  })
}

function skippedGuards(filters: Maps, overrides: Maps, all: readonly FilterDefinition[]): Problem[] {
  const those = (trait: 'guards' | 'skipsLaterFilters'): Maps =>
    filters.filter(({ value }) => all.find(({ type }) => type === valueAt(value, ['typed_config', '@type']))?.[trait])
  const listOf = ({ path }: Maps[number]): string => path.slice(0, -1).join()
  const caches = those('skipsLaterFilters')
  return those('guards').flatMap((guard): Problem[] => {
    const meets = ({ value }: Maps[number]): boolean =>
      !value.disabled ||
      !guard.value.disabled ||
      overrides.some((level) => [value, guard.value].every(({ name }) => String(name) in level.value))
    const cache = caches.find(
      (each) => listOf(each) === listOf(guard) && Number(each.path.at(-1)) < Number(guard.path.at(-1)) && meets(each),
    )
    if (!cache) return []
    const message = `a hit of ${quote(cache.value.name)} is served without ${quote(guard.value.name)} being asked; put the cache after it`
    return [{ severity: 'warning', path: guard.path, message }]
  })
}

function unreadRuntimeKeys(layers: Maps, named: Mentioned[], listeners: Maps): Problem[] {
  const limits = listeners.map(({ value }) => connectionLimitKey(String(value.name)))
  const read = [...Object.values(RUNTIME_KEYS), ...limits, ...named.map(({ value }) => String(value))]
  return layers.flatMap(({ value, path }) =>
    flattenLayer(value).flatMap(([keys]): Problem[] => {
      const key = keys.join('.')
      if (isAmong(key, read)) return []
      return [
        {
          severity: 'notice',
          path: [...path, ...keys],
          message: `the runtime key ${quote(key)} is ignored, as nothing reads it`,
        },
      ]
    }),
  )
}
