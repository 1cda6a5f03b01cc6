import type * as z from 'zod'
import type { Extensions } from './canonical.ts'
import { ConfigError, formatProblem, locateAll, type Origin } from './problems.ts'
import { validate } from './validate.ts'

/** Checks a value that is not part of the config itself, such as a file that it names. Throws every error. */
export function checked<Schema extends z.ZodType>(
  schema: Schema,
  { value, ...origin }: Origin & { value: unknown },
  log: (level: 'warn', line: string) => void,
  extensions = {} as Extensions,
): { parsed: z.output<Schema>; canonical: unknown } {
  const { parsed, canonical, problems } = validate(schema, value, extensions, origin)
  const located = locateAll(problems, origin)
  if (!parsed || located.some(({ severity }) => severity === 'error')) throw new ConfigError(located)
  for (const problem of located) log('warn', formatProblem(problem))
  return { parsed, canonical }
}

/** The part of a document that is at `path`. */
export const partOf = (document: Origin, path: (string | number)[], value: unknown): Origin & { value: unknown } => ({
  value,
  file: document.file,
  locate: (rest) => document.locate?.([...path, ...rest]),
})
