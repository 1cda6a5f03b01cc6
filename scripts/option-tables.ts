// A table for each message, from the schemas that load a config.
import * as z from 'zod'
import { scrapeConfig } from '../src/cli/scrape/schema.ts'
import { bootstrap } from '../src/config/bootstrap.ts'
import { innerSchema } from '../src/config/canonical.ts'
import { type Note, notes } from '../src/config/fields.ts'
import { EXTENSIONS } from '../src/gateway/load.ts'
import { shortConfig } from '../src/short-form/schema.ts'

const SCALARS: Record<string, string> = { string: 'text', number: 'number', boolean: 'boolean', custom: 'code' }

const ticked = (names: readonly unknown[]): string => names.map((name) => `\`${name}\``).join(', ')

/** A schema and all that it wraps, outermost first. */
const layersOf = (schema: z.core.$ZodType | undefined): z.core.$ZodType[] =>
  schema ? [schema, ...layersOf(innerSchema(schema))] : []

function defaultOf(field: z.ZodType): string {
  const wrapper = layersOf(field).find(({ _zod }) => /^(optional|default|prefault)$/.test(_zod.def.type))
  if (!wrapper) return 'required'
  const { defaultValue } = wrapper._zod.def as { defaultValue?: unknown }
  if (Array.isArray(defaultValue)) return ticked(defaultValue)
  return defaultValue === undefined || defaultValue === '' || typeof defaultValue === 'object'
    ? ''
    : ticked([defaultValue])
}

/** By title, each with its heading. */
export function optionSections(): Map<string, string> {
  const sections = new Map<string, string>()

  function typeOf(schema: z.core.$ZodType): string {
    const { title, brief, extensionPoint }: Note = notes.get(schema) ?? {}
    if (title === 'duration' || title === 'format') return title
    const full = extensionPoint ? [...EXTENSIONS[extensionPoint].values()].map(typeOf).join(', ') : shapeOf(schema)
    return brief ? `${full}, or ${brief}` : full
  }

  function shapeOf(schema: z.core.$ZodType): string {
    const inner = innerSchema(schema)
    if (inner) return typeOf(inner)
    if (schema instanceof z.ZodObject) return linkTo(schema)
    if (schema instanceof z.ZodUnion) return schema.options.map(typeOf).join(', ')
    if (schema instanceof z.ZodArray) return `list of ${typeOf(schema.element)}`
    if (schema instanceof z.ZodRecord) return `map of ${typeOf(schema.valueType)}`
    if (schema instanceof z.ZodEnum) return ticked(schema.options)
    return SCALARS[schema._zod.def.type] ?? 'anything'
  }

  function linkTo(schema: z.ZodObject): string {
    const note: Note = notes.get(schema) ?? {}
    const { title } = note
    const { '@type': type, ...shape } = schema.shape as Record<string, z.ZodType>
    if (!title) {
      const fields = Object.entries(shape).map(([name, field]) => `\`${name}\`: ${typeOf(field)}`)
      return `{ ${fields.join('; ')} }`
    }
    // A filter is met twice: under its key in the short form, and with its `@type`.
    if (!sections.has(title) || (type && sections.get(title) && !sections.get(title)?.includes('`@type`'))) {
      sections.set(title, '')
      sections.set(title, section(title, (type as z.ZodLiteral | undefined)?.value, shape, note))
    }
    return `[${title}](#${title.toLowerCase()})`
  }

  function section(title: string, type: unknown, shape: Record<string, z.ZodType>, note: Note): string {
    const rows = Object.entries(shape).map(([name, field]) => {
      const meaning = layersOf(field).map((layer) => z.globalRegistry.get(layer)?.description)
      return `| \`${name}\` | ${typeOf(field)} | ${defaultOf(field)} | ${meaning.find(Boolean) ?? ''} |`
    })
    const rules = [
      ...(note.exactlyOne ?? []).map((group) => `Exactly one of ${ticked(group)}.`),
      ...(note.atMostOne ?? []).map((group) => `At most one of ${ticked(group)}.`),
      note.ignored && `Ignored: ${ticked(note.ignored)}.`,
      note.refused && `Refused: ${ticked(note.refused)}.`,
    ]
    const parts = [
      `## ${title}`,
      type && `\`@type\`: \`${type}\``,
      rows.length > 0 && ['| Field | Type | Default | Meaning |', '|---|---|---|---|', ...rows].join('\n'),
      rules.filter(Boolean).join(' '),
    ]
    return `${parts.filter(Boolean).join('\n\n')}\n`
  }

  typeOf(shortConfig)
  typeOf(bootstrap)
  typeOf(scrapeConfig)
  return sections
}
