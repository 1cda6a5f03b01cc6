import type { Plain } from '../config/fields.ts'
import { HIDDEN, SENSITIVE_NAME } from '../config/redact.ts'
import { connectionLimitKey, isAmong, RUNTIME_KEYS, type Runtime } from '../config/runtime.ts'
import type { LoadedConfig } from '../gateway/load-full-form.ts'

function shown(key: string, value: unknown): string {
  if (value === undefined) return ''
  const text = typeof value === 'string' ? value : JSON.stringify(value)
  // A switch or a share is no secret, even under a name such as `ext_authz.enabled`.
  return SENSITIVE_NAME.test(key) && !/^(true|false|[\d.]{1,7}|\{"(numerator|denominator)".*)$/i.test(text)
    ? HIDDEN
    : text
}

/** In the shape of Envoy's `/runtime`. */
export function runtimeTable({ layers }: Runtime): Plain {
  const keys = [...new Set(layers.flatMap(({ values }) => [...values.keys()]))].sort()
  const entries = keys.map((key) => {
    const layer_values = layers.map(({ values }) => shown(key, values.get(key)))
    return [key, { layer_values, final_value: layer_values.findLast(Boolean) ?? '' }]
  })
  return { layers: layers.map(({ name }) => name), entries: Object.fromEntries(entries) }
}

export function unreadKeys(changes: [string, string][], { references, served }: LoadedConfig): string[] {
  const named = references.filter(({ kind }) => kind === 'runtime key').map(({ value }) => String(value))
  const read = [...Object.values(RUNTIME_KEYS), ...served.map(({ name }) => connectionLimitKey(name)), ...named]
  return changes.filter(([key, value]) => value && !isAmong(key, read)).map(([key]) => key)
}
