// Envoy's `%OPERATOR(argument):length%` formats, for headers, access logs and local replies.
import * as z from 'zod'
import { annotate, compiled } from '../config/fields.ts'
import { quote, suggest } from '../config/problems.ts'
import { toByteString } from '../http/byte-string.ts'
import { OPERATORS, type Operator } from './operators.ts'
import type { StreamInfo } from './stream-info.ts'

/** Literal text and operators, in order. Text is held as bytes, as header values are. */
export type Format = (string | Operator)[]

const OPERATOR = /%%|%([A-Z][A-Z0-9_]*)(?:\(([^)]*)\))?(?::(\d+))?%|%/g

const ENVOY_ONLY =
  /_(WIRE|HEADERS?|TRAILERS)_BYTES|^(REQUEST_TX|ROUNDTRIP|COMMON)_DURATION$|^UPSTREAM_(TLS|PEER)_|^CEL$/

export function parseFormat(source: string): Format {
  const format: Format = []
  let literal = ''
  let position = 0
  for (const match of source.matchAll(OPERATOR)) {
    const [whole, name, argument, length] = match
    literal += source.slice(position, match.index)
    position = match.index + whole.length
    if (whole === '%') throw new Error('a `%` starts an operator such as `%REQ(name)%`; write `%%` for the sign itself')
    if (name === undefined) {
      literal += '%'
      continue
    }
    if (literal) format.push(toByteString(literal))
    literal = ''
    format.push(createOperator(name, argument, length))
  }
  literal += source.slice(position)
  return literal ? [...format, toByteString(literal)] : format
}

function createOperator(name: string, argument: string | undefined, length: string | undefined): Operator {
  const create = OPERATORS[name]
  if (!create && ENVOY_ONLY.test(name))
    throw new Error(`the format operator ${quote(name)} is not implemented; remove it`)
  if (!create) throw new Error(`unknown format operator ${quote(name)}${suggest(name, Object.keys(OPERATORS))}`)
  if (argument && create.length === 0) throw new Error(`%${name}% takes no argument`)
  const operator = create(argument ?? '')
  if (length === undefined) return operator
  return (context) => {
    const value = operator(context)
    return typeof value === 'string' ? value.slice(0, Number(length)) : value
  }
}

/** The environment variables that a format reads. */
export function variablesIn(source: string): string[] {
  return [...source.matchAll(OPERATOR)].flatMap(([, name, argument]) =>
    name === 'ENVIRONMENT' ? [argument ?? ''] : [],
  )
}

/** `missing` stands for an operator with no value. `escapeValue` is applied to values, never to the format's own text. */
export function render(
  format: Format,
  context: StreamInfo,
  missing = '',
  escapeValue?: (value: string) => string,
): string {
  let result = ''
  for (const part of format) {
    if (typeof part === 'string') {
      result += part
      continue
    }
    const value = part(context) ?? missing
    const text = typeof value === 'object' ? toByteString(JSON.stringify(value)) : String(value)
    result += escapeValue ? escapeValue(text) : text
  }
  return result
}

export const format = annotate(compiled(parseFormat), { title: 'format' })

/** A header's value, which may be a secret. Its variables must exist at load. */
export const headerFormat = annotate(
  z
    .string()
    .max(16_384)
    .regex(/^[^\0\r\n]*$/, 'a header value cannot hold a line break')
    .pipe(format),
  { title: 'format', mention: 'header format', secret: true },
)
