// The spellings that proto-JSON, or Envoy's YAML reader, accepts for one name or scalar.
import { isPlain } from './fields.ts'

export const toSnakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)

/** Whether `written` is the field `name`, in snake_case or camelCase. */
export const spells = (written: string, name: string): boolean =>
  written === name || written === name.replace(/_(.)/g, (_, next: string) => next.toUpperCase())

/** Wrapper types such as UInt32Value may be written as `{ value: 5 }`. */
function unwrap(value: unknown): unknown {
  return isPlain(value) && Object.keys(value).join() === 'value' ? value.value : value
}

export function asNumber(written: unknown): unknown {
  const value = unwrap(written)
  return typeof value === 'string' && /^\s*[-+]?\d+(\.\d+)?(e[-+]?\d+)?\s*$/i.test(value) ? Number(value) : value
}

export function asBoolean(written: unknown): unknown {
  const value = unwrap(written)
  if (typeof value !== 'string') return value
  if (/^(true|yes|on)$/i.test(value)) return true
  return /^(false|no|off)$/i.test(value) ? false : value
}

/** The name among `values` that `written` gives by number, or by name in any letter case. */
export function asEnum(written: unknown, values: readonly string[]): string | undefined {
  const value = asNumber(written)
  if (typeof value === 'number') return values[value] || undefined
  return values.find((name) => name && name.toLowerCase() === String(value).toLowerCase())
}
