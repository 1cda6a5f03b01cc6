// Walks a config beside its schema and rewrites it in one spelling, so that schemas need describe only that one.
// It reports what zod cannot: misspelt, ignored and refused fields, and fields that exclude each other.
import * as z from 'zod'
import { type ExtensionPoint, isPlain, type Mention, type Note, notes, type Path, type Plain } from './fields.ts'
import { OLDER_TYPES } from './older-types.ts'
import { type Origin, type Problem, quote, quoteAll, suggest } from './problems.ts'
import { asBoolean, asEnum, asNumber, spells, toSnakeCase } from './spelling.ts'

/** For each extension point, the schema of each `@type`. */
export type Extensions = Record<ExtensionPoint, Map<string, z.ZodType>>

export interface Mentioned {
  kind: Mention
  value: unknown
  path: Path
}

export const MAX_DEPTH = 100

export class Canonicaliser {
  readonly problems: Problem[] = []
  readonly mentions: Mentioned[] = []
  readonly secrets: Path[] = []
  /** Paths whose value has been reported here, so that zod's second opinion can be left out. */
  readonly settled: Path[] = []
  /** Values at extension points, which the enclosing schema does not validate. */
  readonly extensionValues: { schema: z.ZodType; value: unknown; path: Path }[] = []
  readonly #extensions: Extensions
  readonly #origin: Origin

  constructor(extensions: Extensions, origin: Origin) {
    this.#extensions = extensions
    this.#origin = origin
  }

  walk(schema: z.core.$ZodType, written: unknown, path: Path): unknown {
    if (path.length > MAX_DEPTH) return this.#reject(path, `nested more than ${MAX_DEPTH} levels deep`, undefined)
    const note: Note = notes.get(schema) ?? {}
    if (note.secret) this.secrets.push(path)
    const value = this.#byKind(schema, note, note.respell ? note.respell(written) : written, path)
    if (note.mention) this.mentions.push({ kind: note.mention, value, path })
    return value
  }

  #byKind(schema: z.core.$ZodType, note: Note, value: unknown, path: Path): unknown {
    const inner = innerSchema(schema)
    if (inner) return this.walk(inner, value, path)
    if (note.extensionPoint) return this.#extension(note.extensionPoint, value, path)
    switch (schema._zod.def.type) {
      case 'string':
        // `1.10` must not become "1.1", so the text as typed is preferred.
        if (typeof value !== 'number' && typeof value !== 'boolean') return value
        return this.#origin.locate?.(path)?.text ?? String(value)
      case 'number':
        return asNumber(value)
      case 'boolean':
        return asBoolean(value)
      case 'enum':
        return this.#enum(schema as z.ZodEnum, note, value, path)
      case 'array':
        return [value].flat().map((item, i) => this.walk((schema as z.ZodArray).element, item, [...path, i]))
      case 'record':
        return isPlain(value) ? this.#map((schema as z.ZodRecord).valueType, value, path) : value
      case 'object':
        return isPlain(value) ? this.#message(schema as z.ZodObject, note, value, path) : value
      default:
        return schema instanceof z.ZodDiscriminatedUnion ? this.#union(typesOf(schema), note, value, path) : value
    }
  }

  #union(types: Map<string, z.ZodType>, note: Note, value: unknown, path: Path): unknown {
    const type = isPlain(value) ? value['@type'] : undefined
    if (!note.ignoresOtherTypes || type === undefined || types.has(String(type))) return this.#typed(types, value, path)
    this.#report('notice', path, `${quote(type)} is ignored${suggest(String(type), [...types.keys()])}`)
    return undefined
  }

  #enum(schema: z.ZodEnum, note: Note, value: unknown, path: Path): unknown {
    const allowed = schema.options.map(String)
    const name = asEnum(value, note.enumValues ?? allowed)
    if (name === undefined) {
      return this.#reject(path, `unknown value ${quote(value)}${suggest(String(value), allowed)}`, value)
    }
    if (allowed.includes(name)) return name
    return this.#reject(path, `${quote(name)} is not implemented; use one of ${quoteAll(allowed)}`, name)
  }

  #map(schema: z.core.$ZodType, written: Plain, path: Path): Plain {
    const entries = Object.entries(written).filter(([, value]) => value !== undefined)
    return Object.fromEntries(entries.map(([key, value]) => [key, this.walk(schema, value, [...path, key])]))
  }

  #message(schema: z.ZodObject, note: Note, written: Plain, path: Path): Plain {
    const { shape } = schema
    if (shape['@type'] instanceof z.ZodLiteral && written['@type'] !== shape['@type'].value) {
      return this.#typed(new Map([[String(shape['@type'].value), schema]]), written, path) as Plain
    }
    const message: Plain = {}
    let mayBeMisspelt = false
    for (const [key, value] of Object.entries(written)) {
      if (value === undefined) continue
      const name = Object.hasOwn(shape, key) ? key : Object.keys(shape).find((each) => spells(key, each))
      if (name === undefined) mayBeMisspelt = this.#otherField(schema, note, key, value, path) || mayBeMisspelt
      else if (name in message) this.#report('error', [...path, key], `${quote(name)} is set twice; keep one spelling`)
      else if (value !== null) message[name] = this.walk(shape[name], value, [...path, name])
    }
    for (const group of [...(note.exactlyOne ?? []), ...(note.atMostOne ?? [])]) {
      const [first, second] = group.filter((name) => name in message)
      if (second) this.#report('error', [...path, second], `${quote(second)} cannot go with ${quote(first)}; keep one`)
      // A missing choice is usually the field that was just reported.
      if (!first && !mayBeMisspelt && note.exactlyOne?.includes(group)) {
        this.#report('error', path, `needs one of ${quoteAll(group)}`)
      }
    }
    const warning = note.warn?.(message)
    if (warning) this.#report('warning', path, warning)
    return message
  }

  /** Reports a field that the schema lacks, and says whether that was an error. */
  #otherField(schema: z.ZodObject, note: Note, key: string, value: unknown, path: Path): boolean {
    const named = (names: string[] = []): string | undefined => names.find((name) => spells(key, name))
    const ignored = named(note.ignored)
    const refused = named(note.refused)
    const advice = note.advice?.[ignored ?? refused ?? key]
    const place = [...path, key]
    // Such a key at the top is the usual home of YAML anchors.
    if (ignored || (path.length === 0 && key.startsWith('x-'))) {
      if (value !== null) this.#report('notice', place, `${quote(key)} is ignored${advice ? `; ${advice}` : ''}`)
      return false
    }
    if (refused) {
      if (value === null || value === false || (Array.isArray(value) && value.length === 0)) return false
      const fix = advice ?? 'remove it, or serve this part with Envoy'
      this.#report('error', place, `${quote(key)} is not implemented; ${fix}`)
      return true
    }
    const hint = advice ? `; ${advice}` : suggest(toSnakeCase(key), Object.keys(schema.shape))
    this.#report('error', place, `unknown field ${quote(key)}${hint}`)
    return true
  }

  #typed(types: Map<string, z.ZodType>, value: unknown, path: Path): unknown {
    if (!isPlain(value)) return value
    const type = value['@type']
    const schema = types.get(String(type))
    if (schema) return this.walk(schema, value, path)
    const newer = OLDER_TYPES.get(type)
    if (newer && types.has(newer)) return this.#typed(types, { ...value, '@type': newer }, path)
    const known = [...types.keys()]
    this.settled.push(path)
    if (type === undefined) this.#report('error', path, `needs an \`@type\`, one of ${quoteAll(known)}`)
    else
      this.#report(
        'error',
        [...path, '@type'],
        `type ${quote(type)} is not supported here${suggest(String(type), known)}`,
      )
    return value
  }

  #extension(point: ExtensionPoint, written: unknown, path: Path): unknown {
    const value = this.#typed(this.#extensions[point], written, path)
    const schema = isPlain(value) && this.#extensions[point].get(String(value['@type']))
    if (schema) this.extensionValues.push({ schema, value, path })
    return value
  }

  #reject(path: Path, message: string, value: unknown): unknown {
    this.#report('error', path, message)
    this.settled.push(path)
    return value
  }

  #report(severity: Problem['severity'], path: Path, message: string): void {
    this.problems.push({ severity, path, message })
  }
}

/** The schema that a wrapper (optional, default, transform, lazy) takes its input from. */
export function innerSchema(schema: z.core.$ZodType): z.core.$ZodType | undefined {
  switch (schema._zod.def.type) {
    case 'optional':
    case 'default':
    case 'prefault':
    case 'lazy':
      return (schema as z.ZodOptional).unwrap()
    case 'pipe':
      return (schema as z.ZodPipe).in
    default:
      return undefined
  }
}

function typesOf(union: z.ZodDiscriminatedUnion): Map<string, z.ZodType> {
  return new Map((union.options as z.ZodObject[]).map((option) => [option.shape['@type'].value, option]))
}
