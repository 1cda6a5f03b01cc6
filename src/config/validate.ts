import type * as z from 'zod'
import { Canonicaliser, type Extensions, type Mentioned } from './canonical.ts'
import type { Path, Plain } from './fields.ts'
import { type Origin, type Problem, quote, quoteAll } from './problems.ts'

export interface Validated<Output> {
  /** The config as written, in one spelling and without ignored fields. */
  canonical: unknown
  /** The config with its defaults, ready to run. Absent when the schema refused it. */
  parsed: Output | undefined
  problems: Problem[]
  mentions: Mentioned[]
}

const KINDS: Record<string, string> = {
  object: 'a map',
  record: 'a map',
  array: 'a list',
  int: 'a whole number',
  number: 'a number',
  string: 'text',
  boolean: '`true` or `false`',
}

/** Checks `written` against `schema`, and collects every problem rather than the first. */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  written: unknown,
  extensions: Extensions,
  origin: Origin,
): Validated<z.output<Schema>> {
  const walker = new Canonicaliser(extensions, origin)
  const canonical = walker.walk(schema, written, [])
  const { problems, mentions } = walker
  const isSettled = withinAny(walker.settled)
  const isSecret = withinAny(walker.secrets)

  function check<Part extends z.ZodType>(part: Part, value: unknown, base: Path): z.output<Part> | undefined {
    const result = part.safeParse(value)
    for (const issue of result.error?.issues ?? []) {
      const path = [...base, ...(issue.path as Path)]
      if (isSettled(path)) continue
      problems.push({ severity: 'error', path, message: describe(issue, valueAt(canonical, path), isSecret(path)) })
    }
    return result.data
  }

  for (const part of walker.extensionValues) check(part.schema, part.value, part.path)
  return { canonical, parsed: check(schema, canonical, []), problems, mentions }
}

export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce((value: unknown, step) => (value as Plain | undefined)?.[step], root)
}

function withinAny(parents: Path[]): (path: Path) => boolean {
  const keys = new Set(parents.map((parent) => JSON.stringify(parent)))
  return (path) => path.some((_, i) => keys.has(JSON.stringify(path.slice(0, i + 1))))
}

function describe(issue: z.core.$ZodIssue, found: unknown, secret: boolean): string {
  if (found === undefined && issue.code !== 'custom') return `${quote(issue.path.at(-1))} is required; add it`
  const wanted = expectation(issue)
  const worthShowing = !secret && found !== undefined && (issue.code === 'invalid_type' || typeof found !== 'object')
  return worthShowing ? `${wanted}${wanted.endsWith('?') ? '' : ','} found ${quote(found)}` : wanted
}

function expectation(issue: z.core.$ZodIssue): string {
  switch (issue.code) {
    case 'invalid_type':
      return `expected ${KINDS[issue.expected] ?? issue.expected}`
    case 'too_small':
      if (issue.origin === 'string') return 'expected some text'
      return `expected at least ${issue.minimum}${issue.origin === 'array' ? ' in this list' : ''}`
    case 'too_big':
      return `expected at most ${issue.maximum}${issue.origin === 'array' ? ' in this list' : ''}`
    case 'invalid_value':
      return `expected ${quoteAll(issue.values)}`
    case 'invalid_key':
      return issue.issues.map(expectation).join('; ')
    default:
      return issue.message
  }
}
