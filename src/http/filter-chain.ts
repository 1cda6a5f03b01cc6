import { isPlain, type Plain } from '../config/fields.ts'
import type { Filter, FilterDefinition, FilterSetup, Next } from './filter.ts'
import { FILTER_CONFIG, type FilterEntry, type FilterOverrides } from './filter-schema.ts'

/** A filter as one route runs it. */
export interface Stage {
  /** Its place in the configured list. */
  position: number
  name: string
  filter: Filter
  runsAgain: boolean
}

interface Member {
  entry: FilterEntry
  definition: FilterDefinition
  stagesWith(overrides: Plain[]): Stage[]
  plain: Stage[]
}

/** A configured list of filters, each made once, from which every route takes its own stages. */
export class FilterChain {
  readonly #members: Member[]
  readonly #plainStages: Stage[]

  constructor(entries: FilterEntry[], setup: Omit<FilterSetup, 'name'>) {
    this.#members = entries.map((entry, position) => {
      const { name, typed_config } = entry
      const definition = setup.definitions.find(({ type }) => type === typed_config['@type']) as FilterDefinition
      const specialise = definition.create(definition.options.parse(typed_config), { ...setup, name })
      const stagesWith: Member['stagesWith'] = (overrides) => {
        const filter = specialise(overrides)
        return filter ? [{ position, name, filter, runsAgain: definition.leavesLastStep ?? false }] : []
      }
      return { entry, definition, stagesWith, plain: stagesWith([]) }
    })
    this.#plainStages = this.#members.filter(({ entry }) => !entry.disabled).flatMap(({ plain }) => plain)
  }

  /** `levels` holds each level's `typed_per_filter_config`, least specific first. Routes without any share a list. */
  stagesFor(levels: readonly FilterOverrides[]): Stage[] {
    if (levels.length === 0) return this.#plainStages
    return this.#members.flatMap(({ entry, definition, stagesWith, plain }) => {
      const settings = levels.flatMap((level) => (Object.hasOwn(level, entry.name) ? [unwrap(level[entry.name])] : []))
      if (settings.at(-1)?.disabled ?? entry.disabled) return []
      const overrides = settings.flatMap(({ config }) =>
        config && definition.override ? [parsedOnce(definition.override.options, config)] : [],
      )
      return overrides.length === 0 ? plain : stagesWith(overrides)
    })
  }
}

const parsedOverrides = new WeakMap<object, Plain>()

/** Routes that inherit one override get the same object, so that a filter can share state between them. */
function parsedOnce(schema: FilterDefinition['options'], written: Plain): Plain {
  const parsed = parsedOverrides.get(written) ?? schema.parse(written)
  parsedOverrides.set(written, parsed)
  return parsed
}

/** An override is a filter's own message, or a FilterConfig around one. */
export function unwrap(override: unknown): { disabled: boolean; config: Record<string, unknown> | undefined } {
  if (!isPlain(override)) return { disabled: false, config: undefined }
  if (override['@type'] !== FILTER_CONFIG) return { disabled: false, config: override }
  return { disabled: override.disabled === true, config: isPlain(override.config) ? override.config : undefined }
}

/** Joins stages into one function that ends in `last`. */
export function compose(stages: readonly Stage[], last: Next): Next {
  return stages.reduceRight(
    (next: Next, { filter }) =>
      (request) =>
        filter(request, next),
    last,
  )
}

const pastTheRouter: Next = () => Promise.reject(new Error('no filter answered the request'))

/**
 * Joins a route's stages, of which the router is the last. When a filter has the route chosen again, the request goes
 * on through each of the new route's filters that has not yet run, so that none can be dodged.
 */
export function composeRoute(stages: readonly Stage[], alreadyRun: readonly number[] = []): Next {
  return stages.reduceRight((rest: Next, { filter }, index) => {
    const next: Next = (request) => {
      if (!request.context.routeIsStale) return rest(request)
      const done = [
        ...alreadyRun,
        ...stages.slice(0, index + 1).flatMap(({ position, runsAgain }) => (runsAgain ? [] : position)),
      ]
      request.lastSteps = undefined
      const route = request.context.manager.chooseRoute(request)
      return composeRoute(
        route.stages.filter(({ position }) => !done.includes(position)),
        done,
      )(request)
    }
    return (request) => filter(request, next)
  }, pastTheRouter)
}
