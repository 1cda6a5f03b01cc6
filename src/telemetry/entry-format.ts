// A whole log entry or reply body, as text or JSON.
import type * as z from 'zod'
import { dataSource, readText, type Sources } from '../config/data-source.ts'
import { flag, isPlain, message, type Path, type Plain, struct } from '../config/fields.ts'
import { fromByteString } from '../http/byte-string.ts'
import { headerValue } from '../http/header-schema.ts'
import { format, parseFormat, render } from './format.ts'
import type { StreamInfo } from './stream-info.ts'

type JsonReader = (context: StreamInfo, omitEmpty: boolean) => unknown

function compileJson(template: unknown, path: Path, issues: z.RefinementCtx): JsonReader {
  if (Array.isArray(template)) {
    const items = template.map((item, i) => compileJson(item, [...path, i], issues))
    return (context, omitEmpty) => items.map((read) => read(context, omitEmpty) ?? null)
  }
  if (isPlain(template)) {
    const keys = Object.keys(template).sort()
    const fields = keys.map((key) => [key, compileJson(template[key], [...path, key], issues)] as const)
    return (context, omitEmpty) =>
      Object.fromEntries(fields.map(([key, read]) => [key, read(context, omitEmpty) ?? (omitEmpty ? undefined : null)]))
  }
  if (typeof template !== 'string') return () => template
  try {
    const parts = parseFormat(template)
    const [only] = parts
    // An operator alone keeps its type, so that a status is a number.
    const keepsType = parts.length === 1 && typeof only === 'function'
    return (context, omitEmpty) => {
      const value = keepsType ? only(context) : render(parts, context, omitEmpty ? '' : '-')
      return typeof value === 'string' ? fromByteString(value) : value
    }
  } catch (error) {
    issues.addIssue({ code: 'custom', path: [...path], message: (error as Error).message, continue: true })
    return () => null
  }
}

export const jsonFormat = struct.transform((template: Plain, issues) => compileJson(template, [], issues))

export const entryFormat = message(
  'SubstitutionFormatString',
  {
    text_format: format.optional().describe('A format. End it with a line break for a log.'),
    text_format_source: dataSource.optional().describe('The same, from a data source.'),
    json_format: jsonFormat.optional().describe('A map whose strings are formats. Keys are written in sorted order.'),
    omit_empty_values: flag().describe('Leaves out what has no value, in place of `-` or `null`.'),
    content_type: headerValue.optional().describe("A local reply's type; else `text/plain` or `application/json`."),
  },
  {
    exactlyOne: [['text_format', 'text_format_source', 'json_format']],
    ignored: ['json_format_options'],
    refused: ['formatters'],
  },
)
export type EntryFormat = Partial<z.output<typeof entryFormat>>

/** `escapeValue` is applied to each value in a text format. JSON has its own escapes. */
export function entryFormatter(
  options: EntryFormat,
  sources: Sources,
  escapeValue?: (value: string) => string,
): (context: StreamInfo) => string {
  const { text_format, text_format_source, json_format, omit_empty_values = false } = options
  if (json_format) return (context) => `${toJsonLine(json_format(context, omit_empty_values))}\n`
  const parts = text_format_source ? parseFormat(readText(text_format_source, sources)) : (text_format ?? [])
  return (context) => fromByteString(render(parts, context, omit_empty_values ? '' : '-', escapeValue))
}

/** JSON allows these characters bare, but some readers end a line at them. */
function toJsonLine(value: unknown): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`
  return JSON.stringify(value).replace(/[\x7f-\x9f\u2028\u2029]/g, escaped)
}
