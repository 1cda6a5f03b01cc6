// The vocabulary that every schema is written in. canonical.ts reads the notes that these builders attach.
import * as z from 'zod'

export type Path = readonly (string | number)[]
export type Plain = Record<string, unknown>

/** A place where the filter table, not a fixed schema, says which `@type`s are allowed. */
export type ExtensionPoint = 'filter' | 'upstream filter' | 'filter override'

/** Values that are checked against the rest of the config, or the machine, once all of it has been read. */
export type Mention =
  | 'cluster'
  | 'cluster reference'
  | 'late cluster reference'
  | 'data source'
  | 'filter'
  | 'filter overrides'
  | 'grpc service'
  | 'header format'
  | 'listener'
  | 'runtime key'
  | 'runtime layer'

export interface MessageRules {
  /** Groups of fields of which exactly one must be set. */
  exactlyOne?: string[][]
  /** Groups of fields that exclude each other. */
  atMostOne?: string[][]
  /** Envoy's fields that cannot change a result. They load with a notice. */
  ignored?: string[]
  /** Envoy's fields that could change a result and are not implemented. They stop the load. */
  refused?: string[]
  /** What to do about an ignored or refused field, by name. */
  advice?: Record<string, string>
  /** Gives a warning for a message that is valid but probably not what was meant. */
  warn?: (message: Plain) => string | undefined
}

export interface Note extends MessageRules {
  title?: string
  /** An enum's values in the order of their numbers, with those that are not implemented. */
  enumValues?: readonly string[]
  extensionPoint?: ExtensionPoint
  mention?: Mention
  /** For a choice by `@type` that cannot change a result: one that we lack loads with a notice. */
  ignoresOtherTypes?: boolean
  /** Errors never repeat this value. */
  secret?: boolean
  /** Turns other spellings of a value into the one that the schema describes. */
  respell?: (value: unknown) => unknown
  /** The scalar that `respell` takes in place of a message, in words. */
  brief?: string
}

export const notes = z.registry<Note>()

export function annotate<Schema extends z.ZodType>(schema: Schema, note: Note): Schema {
  const copy = schema.clone()
  notes.add(copy, note as never)
  return copy
}

export function message<Shape extends z.ZodRawShape>(
  title: string,
  shape: Shape,
  rules: MessageRules = {},
): z.ZodObject<Shape> {
  return annotate(z.object(shape), { title, ...rules })
}

export const envoyType = <Name extends string>(name: Name): `type.googleapis.com/envoy.${Name}` =>
  `type.googleapis.com/envoy.${name}`

/** A message inside a `typed_config`. `name` is its protobuf name after `envoy.`. */
export function typedMessage<Name extends string, Shape extends z.ZodRawShape>(
  name: Name,
  shape: Shape,
  rules?: MessageRules & { title?: string },
): z.ZodObject<{ '@type': z.ZodLiteral<`type.googleapis.com/envoy.${Name}`> } & Shape> {
  return message(name.slice(name.lastIndexOf('.') + 1), { '@type': z.literal(envoyType(name)), ...shape }, rules)
}

/** A message with the `@type` that it has inside a `typed_config`. */
export function withType<const Type extends string, Shape extends z.ZodRawShape>(
  type: Type,
  schema: z.ZodObject<Shape>,
): z.ZodObject<{ '@type': z.ZodLiteral<Type> } & Shape> {
  return annotate((schema as z.ZodObject).safeExtend({ '@type': z.literal(type) }), notes.get(schema) ?? {}) as never
}

/** The same fields for an override, where one that is absent must stay so. */
export function withoutDefaults<Shape extends Record<string, z.ZodType>>(shape: Shape) {
  const fields = Object.entries(shape).map(([name, field]) => [
    name,
    (field as unknown as z.ZodDefault<z.ZodType>)
      .unwrap()
      .optional()
      .describe(field.description ?? ''),
  ])
  return Object.fromEntries(fields) as { [Name in keyof Shape]: z.ZodOptional<Shape[Name]> }
}

/** Lets a value be written more briefly: `respell` turns the brief spelling into the full one. */
export function briefly<Brief, Schema extends z.ZodType>(
  schema: Schema,
  respell: (value: unknown) => unknown,
  brief: string,
) {
  return annotate(schema, { respell, brief }) as unknown as z.ZodType<z.output<Schema>, z.input<Schema> | Brief>
}

/** Lets a message be written as the value of its one main field. */
export const orBare = <Schema extends z.ZodType>(schema: Schema, field: string, brief: string) =>
  briefly<string | number, Schema>(schema, (value) => (isPlain(value) ? value : { [field]: value }), brief)

/** Envoy's `{ name, typed_config }` wrapper. The type decides what it is; the name is a label. */
export function extension<Config extends z.ZodType>(
  config: Config,
): z.ZodObject<{ name: z.ZodOptional<z.ZodString>; typed_config: Config }> {
  return z.object({ name: z.string().optional(), typed_config: config })
}

export const extensionPoint = (point: ExtensionPoint) =>
  annotate(z.looseObject({ '@type': z.string() }), { extensionPoint: point })

/** `all` lists the values by number. Those in `refused` are recognised, and stop the load. */
export function enumeration<const All extends readonly string[], const Refused extends All[number] = never>(
  all: All,
  refused: Refused[] = [],
) {
  const allowed = all.filter((value) => value && !refused.includes(value as Refused))
  return annotate(z.enum(allowed as Exclude<All[number], Refused | ''>[]), { enumValues: all })
}

export const list = <Item extends z.ZodType>(item: Item) => z.array(item).default([])
export const flag = (fallback = false) => z.boolean().default(fallback)
export const text = z.string().min(1)
export const uint32 = z.int().min(0).max(0xffffffff)
export const positive = z.int().min(1).max(0xffffffff)
export const port = z.int().min(0).max(65535)
export const percentage = z.int().min(0).max(100)
export const struct = z.record(z.string(), z.unknown())

/** Code, which only a TypeScript or JavaScript config can hold. */
export const code = <Value>(accepts: (value: unknown) => boolean, expected: string) =>
  z.custom<Value>(accepts, `expected ${expected}`)

export const isPlain = (value: unknown): value is Plain =>
  typeof value === 'object' && value !== null && !Array.isArray(value)

export const isFunction = (value: unknown): boolean => typeof value === 'function'

/** A string that `compile` turns into something ready to run. What it throws becomes the error. */
export function compiled<Result>(compile: (source: string) => Result) {
  return z.string().transform((source, context): Result => {
    try {
      return compile(source)
    } catch (error) {
      context.addIssue({ code: 'custom', message: (error as Error).message, continue: true })
      return z.NEVER
    }
  })
}

/** Adds an error for each repeat among `entries`, which pair a value with its path. */
export function refuseRepeats(entries: [string, Path][], what: string, context: z.RefinementCtx): void {
  const seen = new Set<string>()
  for (const [value, path] of entries) {
    if (seen.has(value)) context.addIssue({ code: 'custom', path: [...path], message: `${what} may appear only once` })
    seen.add(value)
  }
}
