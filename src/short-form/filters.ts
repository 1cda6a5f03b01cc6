import type { Plain } from '../config/fields.ts'
import { FILTERS } from '../filters/table.ts'
import type { ShortTools } from '../http/filter.ts'
import { FILTER_CONFIG } from '../http/filter-schema.ts'
import { filterKey, filterName } from './filter-schema.ts'
import type { WrittenRoute } from './written.ts'

/** Every filter of the config in one list, as Envoy has them. A route's own are off until that route turns them on. */
export class FilterList {
  readonly #common: { written: Plain; listed: Plain }[]
  readonly #ofRoutes: Plain[] = []
  readonly #taken = new Set<string>()
  readonly #tools: ShortTools

  constructor(common: Plain[], tools: ShortTools) {
    this.#tools = tools
    this.#common = common.map((written) => ({ written, listed: this.#entryFor(written) }))
  }

  /** Routes' own filters go before a common cache, or a hit would get past a route's authorization. */
  get all(): Plain[] {
    const firstCache = this.#common.findIndex(({ written }) => FILTERS[filterKey(written)].skipsLaterFilters)
    const common = this.#common.map(({ listed }) => listed)
    return common.toSpliced(firstCache < 0 ? common.length : firstCache, 0, ...this.#ofRoutes)
  }

  /** Lists the route's own filters, and gives its `typed_per_filter_config`. */
  addRoute({ filters = [], disable = [], overrides = {} }: WrittenRoute): Plain | undefined {
    const own = filters.map((written): Plain => ({ ...this.#entryFor(written), disabled: true }))
    this.#ofRoutes.push(...own)
    const changed = this.#common.flatMap(({ written, listed }) => {
      const key = filterKey(written)
      if (disable.includes(filterName(written))) return [[listed.name, { '@type': FILTER_CONFIG, disabled: true }]]
      return overrides[key] ? [[listed.name, { '@type': FILTERS[key].override?.type, ...overrides[key] }]] : []
    })
    const settings = [...changed, ...own.map(({ name }) => [name, { '@type': FILTER_CONFIG, config: {} }])]
    return settings.length > 0 ? Object.fromEntries(settings) : undefined
  }

  #entryFor(written: Plain): Plain {
    const key = filterKey(written)
    const { type, short } = FILTERS[key]
    const options = written[key] as Plain
    let name = filterName(written)
    for (let i = 2; this.#taken.has(name); i++) name = `${filterName(written)}_${i}`
    this.#taken.add(name)
    return { name, typed_config: { '@type': type, ...(short?.expand(options, this.#tools) ?? options) } }
  }
}
