// Envoy's matchers for strings, numbers and metadata. Each schema gives a function that is ready to run.
import { RE2JS } from 're2js'
import * as z from 'zod'
import { compiled, flag, isPlain, message, type Plain, struct, text } from './fields.ts'

export type StringTest = (value: string) => boolean

function compileRegex(source: string): RE2JS {
  try {
    return RE2JS.compile(source)
  } catch (error) {
    throw new Error(`expected an RE2 regular expression (${(error as Error).message.replace(/^.*?regexp: /, '')})`)
  }
}

export const regexSource = compiled(compileRegex)

export const regexMatcher = message('RegexMatcher', {
  regex: regexSource.describe('RE2 syntax. It runs in linear time.'),
  google_re2: message('GoogleRE2', {}, { ignored: ['max_program_size'] })
    .optional()
    .describe('The engine, which is always RE2.'),
}).transform(({ regex }) => regex)

export const regexRewrite = message('RegexMatchAndSubstitute', {
  pattern: regexMatcher.describe('Every match is replaced.'),
  substitution: z
    .string()
    .regex(/^[\x20-\x7e]*$/, 'expected printable ASCII')
    .default('')
    .describe('The replacement. `\\1` is the first group.'),
}).transform(({ pattern, substitution }, context) => {
  const parts = substitution.split(/\\(.?)/)
  const stray = parts.find(
    (part, i) => i % 2 && part !== '\\' && !(/\d/.test(part) && Number(part) <= pattern.groupCount()),
  )
  if (stray !== undefined) {
    context.addIssue({
      code: 'custom',
      path: ['substitution'],
      message: `the pattern has no group \\${stray}`,
      continue: true,
    })
  }
  const replace = (...groups: (string | undefined)[]): string =>
    parts.map((part, i) => (i % 2 && part !== '\\' ? (groups[Number(part)] ?? '') : part)).join('')
  return (value: string): string => pattern.matcher(value).replaceAll(replace)
})

export const stringFields = message(
  'StringMatcher',
  {
    exact: z.string().optional().describe('The whole value.'),
    prefix: text.optional().describe('Its start.'),
    suffix: text.optional().describe('Its end.'),
    contains: text.optional().describe('Any part.'),
    safe_regex: regexMatcher.optional().describe('A pattern for the whole value.'),
    ignore_case: flag().describe('Applies to all but `safe_regex`.'),
  },
  { exactlyOne: [['exact', 'prefix', 'suffix', 'contains', 'safe_regex']], refused: ['custom'] },
)

export function stringTest({
  exact,
  prefix,
  suffix,
  contains,
  safe_regex,
  ignore_case,
}: z.output<typeof stringFields>): StringTest & { exact?: string } {
  if (safe_regex) return (value) => safe_regex.testExact(value)
  const fold = (value: string): string => (ignore_case ? value.toLowerCase() : value)
  const wanted = fold(exact ?? prefix ?? suffix ?? contains ?? '')
  if (prefix) return (value) => fold(value).startsWith(wanted)
  if (suffix) return (value) => fold(value).endsWith(wanted)
  if (contains) return (value) => fold(value).includes(wanted)
  return Object.assign((value: string) => fold(value) === wanted, { exact })
}

export const stringMatcher = stringFields.transform(stringTest)

export const range = message('Range', {
  start: z.number().default(0).describe('The first value inside.'),
  end: z.number().default(0).describe('The first value past it.'),
}).transform(
  ({ start, end }) =>
    (value: number): boolean =>
      value >= start && value < end,
)

/** Values by namespace, such as `envoy.lb`. */
export type Metadata = Record<string, Plain>

export const metadata = message(
  'Metadata',
  { filter_metadata: z.record(z.string(), struct).default({}).describe('Values by namespace.') },
  { refused: ['typed_filter_metadata'] },
).transform(({ filter_metadata }): Metadata => filter_metadata)

export function metadataValue(values: Metadata | undefined, keys: readonly string[]): unknown {
  return keys.reduce(
    (value: unknown, key) => (isPlain(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    values,
  )
}

type ValueTest = (value: unknown) => boolean

const doubleMatcher = message(
  'DoubleMatcher',
  { range: range.optional().describe('A range.'), exact: z.number().optional().describe('One number.') },
  { exactlyOne: [['range', 'exact']] },
)

const nestedValue: z.ZodType<ValueTest, Plain> = z.lazy(() => valueMatcher)

const valueMatcher = message(
  'ValueMatcher',
  {
    null_match: z.object({}).optional().describe('The value is null.'),
    double_match: doubleMatcher.optional().describe('The value is such a number.'),
    string_match: stringMatcher.optional().describe('The value is such a string.'),
    bool_match: z.boolean().optional().describe('The value is this boolean.'),
    present_match: z.boolean().optional().describe('There is a value.'),
    list_match: z.object({ one_of: nestedValue }).optional().describe('A list with an item that matches `one_of`.'),
    or_match: z
      .object({ value_matchers: z.array(nestedValue).min(2) })
      .optional()
      .describe('Any of `value_matchers` matches.'),
  },
  {
    exactlyOne: [
      ['null_match', 'double_match', 'string_match', 'bool_match', 'present_match', 'list_match', 'or_match'],
    ],
  },
).transform(
  (options): ValueTest =>
    (value) => {
      const { double_match, string_match, list_match, or_match } = options
      if (options.null_match) return value === null
      if (double_match)
        return typeof value === 'number' && (double_match.range?.(value) ?? value === double_match.exact)
      if (string_match) return typeof value === 'string' && string_match(value)
      if (list_match) return Array.isArray(value) && value.some(list_match.one_of)
      if (or_match) return or_match.value_matchers.some((test) => test(value))
      if (options.bool_match !== undefined) return value === options.bool_match
      return options.present_match === true && value !== undefined
    },
)

export const metadataMatcher = message('MetadataMatcher', {
  filter: text.describe('The namespace.'),
  path: z
    .array(z.object({ key: text }))
    .min(1)
    .describe('The keys that lead to the value, each as `{ key }`.'),
  value: valueMatcher.describe('What the value must be.'),
  invert: flag().describe('Reverses the result.'),
}).transform(({ filter, path, value, invert }) => {
  const keys = [filter, ...path.map(({ key }) => key)]
  return (values: Metadata): boolean => value(metadataValue(values, keys)) !== invert
})
