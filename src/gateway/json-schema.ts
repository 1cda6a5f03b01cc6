// The JSON Schema for editors, made from the same schemas that load a config.
import * as z from 'zod'
import { bootstrap } from '../config/bootstrap.ts'
import { innerSchema } from '../config/canonical.ts'
import { type Note, notes, type Plain } from '../config/fields.ts'
import { shortConfig } from '../short-form/schema.ts'
import { EXTENSIONS } from './load.ts'

/** It accepts the usual spellings. It does not know the rules that join fields; `check` does. */
export function jsonSchema(): Plain {
  const definitions: Plain = {}
  const names = new Map<unknown, string>()

  function describe(schema: z.core.$ZodType): Plain {
    const { description } = z.globalRegistry.get(schema) ?? {}
    const note: Note = notes.get(schema) ?? {}
    const full = shapeOf(schema, note)
    return { description, ...(note.brief ? { anyOf: [full, { type: ['string', 'number', 'boolean'] }] } : full) }
  }

  function shapeOf(schema: z.core.$ZodType, note: Note): Plain {
    const inner = innerSchema(schema)
    if (note.title === 'duration') return { type: ['string', 'object'], pattern: '^[0-9.]+ ?(ms|s|m|h)$' }
    if (inner) return describe(inner)
    if (note.extensionPoint) return { anyOf: [...EXTENSIONS[note.extensionPoint].values()].map(describe) }
    if (schema instanceof z.ZodObject) return reference(schema, note)
    if (schema instanceof z.ZodUnion) return { anyOf: schema.options.map(describe) }
    if (schema instanceof z.ZodRecord) return { type: 'object', additionalProperties: describe(schema.valueType) }
    if (schema instanceof z.ZodEnum)
      return { enum: [...new Set(schema.options.flatMap((name) => [name, String(name).toLowerCase()]))] }
    if (schema instanceof z.ZodArray) {
      const item = describe(schema.element)
      return { anyOf: [{ type: 'array', items: item }, item] }
    }
    if (schema instanceof z.ZodString) return { type: ['string', 'number', 'boolean'] }
    const { $schema: _, ...scalar } = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' })
    return scalar
  }

  function reference(schema: z.ZodObject, note: Note): Plain {
    // Copies of a schema, such as one with a description, share its fields.
    const identity = Object.values(schema.shape).at(-1) ?? schema
    const key = `${note.title ?? 'Message'}:${Object.keys(schema.shape)}`
    const known = names.get(note.title ? key : identity)
    const name = known ?? `${note.title ?? 'Message'}${(note.title ?? 'Message') in definitions ? names.size : ''}`
    if (!known) {
      names.set(note.title ? key : identity, name)
      definitions[name] = {}
      const fields = Object.entries(schema.shape as Record<string, z.ZodType>)
      const ignored = (note.ignored ?? []).map((field) => [
        field,
        { description: 'Postern ignores this, with a notice.' },
      ])
      definitions[name] = {
        type: 'object',
        properties: Object.fromEntries([...fields.map(([field, type]) => [field, describe(type)]), ...ignored]),
        // camelCase spellings, and homes for YAML anchors.
        patternProperties: { '^[a-z0-9]+[A-Z]|^x-': {} },
        additionalProperties: false,
      }
    }
    return { $ref: `#/definitions/${name}` }
  }

  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Postern config',
    anyOf: [describe(shortConfig), describe(bootstrap)],
    definitions,
  }
}
