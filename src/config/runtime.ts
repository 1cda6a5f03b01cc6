import * as z from 'zod'
import { annotate, enumeration, isPlain, list, message, type Plain, struct, text, uint32 } from './fields.ts'
import { asBoolean, asEnum, asNumber } from './spelling.ts'

const DENOMINATORS = { HUNDRED: 100, TEN_THOUSAND: 10_000, MILLION: 1_000_000 }
const DENOMINATOR_NAMES = ['HUNDRED', 'TEN_THOUSAND', 'MILLION'] as const

/** The keys that Postern reads without a config field naming them. */
export const RUNTIME_KEYS = {
  normalizePath: 'http_connection_manager.normalize_path',
  escapedSlashesAction: 'http_connection_manager.path_with_escaped_slashes_action',
  escapedSlashesShare: 'http_connection_manager.path_with_escaped_slashes_action_enabled',
  pathTransformations: 'envoy_default_header_validator.uri_path_transformations',
  pathNormalization: 'envoy_default_header_validator.path_normalization',
  mergeSlashes: 'envoy_default_header_validator.merge_slashes',
  rejectFragment: 'envoy.reloadable_features.http_reject_path_with_fragment',
  useRetry: 'upstream.use_retry',
  panicThreshold: 'upstream.healthy_panic_threshold',
  traceClients: 'tracing.client_enabled',
  traceAtRandom: 'tracing.random_sampling',
  traceOverall: 'tracing.global_enabled',
  traceFlushMs: 'tracing.opentelemetry.flush_interval_ms',
  traceFlushSpans: 'tracing.opentelemetry.min_flush_spans',
  maxConnections: 'overload.global_downstream_max_connections',
} as const

export const connectionLimitKey = (listener: string): string =>
  `envoy.resource_limits.listener.${listener}.connection_limit`

/** A key that is read may be the prefix of several. */
export const isAmong = (key: string, read: string[]): boolean =>
  read.some((each) => key === each || key.startsWith(`${each}.`))

export const runtimeKey = annotate(z.string(), { mention: 'runtime key' })

export const fractionalPercent = message('FractionalPercent', {
  numerator: uint32.default(0).describe('How many in each `denominator`.'),
  denominator: enumeration(DENOMINATOR_NAMES).default('HUNDRED').describe('The size of the whole.'),
}).transform(({ numerator, denominator }) => ({ numerator, denominator: DENOMINATORS[denominator] }))
export type Fraction = z.output<typeof fractionalPercent>

export const runtimeFraction = message('RuntimeFractionalPercent', {
  default_value: fractionalPercent.describe('The share when the key is not set.'),
  runtime_key: runtimeKey.optional().describe('A runtime key that holds a percentage or a fraction.'),
})
export type RuntimeFraction = z.output<typeof runtimeFraction>

export const runtimeFeatureFlag = message('RuntimeFeatureFlag', {
  default_value: z.boolean().describe('The value when the key is not set.'),
  runtime_key: runtimeKey.optional().describe('A runtime key that holds `true` or `false`.'),
})

const layer = message(
  'RuntimeLayer',
  {
    name: text.describe('A label.'),
    static_layer: annotate(struct, { mention: 'runtime layer' })
      .default({})
      .describe('Keys and values. Nested maps join their keys with dots.'),
    admin_layer: z.object({}).optional().describe("Where the admin page's changes stand; else they are on top."),
  },
  { refused: ['disk_layer', 'rtds_layer'] },
)

export const layeredRuntime = message('LayeredRuntime', {
  layers: list(layer).describe('A later layer overrides an earlier one.'),
})

/** A layer's values, each with the path of keys that leads to it. */
export function flattenLayer(values: Plain, parents: string[] = []): [string[], unknown][] {
  return Object.entries(values).flatMap(([key, value]): [string[], unknown][] => {
    const nested = isPlain(value) && !('numerator' in value || 'denominator' in value)
    return nested ? flattenLayer(value, [...parents, key]) : [[[...parents, key], value]]
  })
}

function asFraction(value: unknown): unknown {
  try {
    return typeof value === 'string' && value.startsWith('{') ? JSON.parse(value) : value
  } catch {
    return value
  }
}

/** Runtime values. As in Envoy, a value of the wrong kind gives the default. */
export class Runtime {
  /** What `/runtime_modify` has set. */
  readonly overrides = new Map<string, string>()
  /** For those that work something out ahead. */
  readonly onChange: (() => void)[] = []
  readonly layers: { name: string; values: Map<string, unknown> }[]
  #values = new Map<string | undefined, unknown>()

  constructor({ layers }: z.output<typeof layeredRuntime>, overrides: Iterable<[string, string]> = []) {
    const all = layers.some(({ admin_layer }) => admin_layer)
      ? layers
      : [...layers, { name: 'admin', admin_layer: {}, static_layer: {} }]
    this.layers = all.map(({ name, admin_layer, static_layer }) => ({
      name,
      values: admin_layer
        ? this.overrides
        : new Map(flattenLayer(static_layer).map(([keys, value]) => [keys.join('.'), value])),
    }))
    this.modify(overrides)
  }

  /** An empty value removes the override. */
  modify(changes: Iterable<[string, string]>): void {
    for (const [key, value] of changes) {
      if (value) this.overrides.set(key, value)
      else this.overrides.delete(key)
    }
    const entries = this.layers.flatMap(({ values }) => [...values])
    this.#values = new Map(entries.map(([key, value]) => [key, asFraction(value)]))
    for (const listener of this.onChange) listener()
  }

  number(key: string | undefined, fallback: number): number {
    const value = asNumber(this.#values.get(key))
    return typeof value === 'number' && value >= 0 ? value : fallback
  }

  flag({ runtime_key, default_value }: z.output<typeof runtimeFeatureFlag>): boolean {
    const value = asBoolean(asNumber(this.#values.get(runtime_key)))
    return typeof value === 'boolean' || typeof value === 'number' ? Boolean(value) : default_value
  }

  /** The share from 0 to 1 that `key` holds. A bare number is a percentage. */
  share(key: string | undefined, fallback: number): number {
    const value = asBoolean(asNumber(this.#values.get(key)))
    if (typeof value === 'boolean') return Number(value)
    if (typeof value === 'number') return value / 100
    if (!isPlain(value)) return fallback
    const whole = asEnum(value.denominator ?? 0, DENOMINATOR_NAMES) as keyof typeof DENOMINATORS
    const share = Number(value.numerator ?? 0) / DENOMINATORS[whole]
    return Number.isNaN(share) ? fallback : share
  }

  /** Whether `draw`, a random number from 0 to 1, falls inside the fraction. */
  includes({ runtime_key, default_value }: RuntimeFraction, draw: number): boolean {
    return draw < this.share(runtime_key, default_value.numerator / default_value.denominator)
  }
}
