import { closest, distance } from 'fastest-levenshtein'
import type { Path } from './fields.ts'

export interface Problem {
  /** An error stops the load. A warning marks a likely mistake, and a notice something that is left out. */
  severity: 'error' | 'warning' | 'notice'
  path: Path
  message: string
  file?: string
  line?: number
  column?: number
}

export interface Position {
  line?: number
  column?: number
  text?: string
  /** For a value that came from another file: that file, and the path there. */
  elsewhere?: { file: string | undefined; path: Path }
}

/** Where a config's values were written. */
export interface Origin {
  file?: string
  /** The position of the value at `path`, or of its nearest parent. `text` is a scalar as it was typed. */
  locate?(path: Path): Position | undefined
}

const MOST_SHOWN = 200

/** Every error in a config. Its message lists them, one a line. */
export class ConfigError extends Error {
  override name = 'ConfigError'
  readonly problems: Problem[]

  constructor(problems: Problem[]) {
    const lines = problems.slice(0, MOST_SHOWN).map(formatProblem)
    if (problems.length > MOST_SHOWN) lines.push(`and ${problems.length - MOST_SHOWN} more`)
    super(lines.join('\n'))
    this.problems = problems
  }

  static of(message: string, place: Pick<Problem, 'file' | 'line' | 'column'> = {}): ConfigError {
    return new ConfigError([{ severity: 'error', path: [], message, ...place }])
  }
}

function formatPath(path: Path): string {
  const steps = path.map((step) =>
    typeof step === 'string' && /^[\w@-]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`,
  )
  return steps.join('').replace(/^\./, '')
}

export function formatProblem({ severity, path, message, file, line, column }: Problem): string {
  const place = [file, line, column].filter((part) => part !== undefined).join(':')
  return [place, severity, formatPath(path), message].filter(Boolean).join(': ')
}

/** A value from the config, short and on one line. */
export function quote(value: unknown): string {
  if (Array.isArray(value)) return 'a list'
  if (typeof value === 'function') return 'a function'
  if (typeof value === 'object' && value !== null) return 'a map'
  const shown = JSON.stringify(String(value)).slice(1, -1).replaceAll('\\\\', '\\')
  return shown ? `\`${shown.length > 140 ? `${shown.slice(0, 137)}...` : shown}\`` : 'an empty string'
}

export const quoteAll = (values: readonly unknown[]): string => values.map(quote).join(', ')

/** Ends a sentence about the unknown name `found` with the likeliest of `known`, or else with the choices. */
export function suggest(found: string, known: readonly string[]): string {
  if (known.length === 0) return ''
  const nearest = closest(found, known)
  const tolerance = Math.min(3, Math.max(1, Math.floor(found.length / 2.5)))
  if (distance(found.toLowerCase(), nearest.toLowerCase()) <= tolerance) return `, did you mean ${quote(nearest)}?`
  return `; expected one of ${quoteAll(known.slice(0, 12))}${known.length > 12 ? ', ...' : ''}`
}

/** Adds each problem's position, and sorts them as they stand in the file. */
export function locateAll(problems: Problem[], { file, locate }: Origin): Problem[] {
  return problems
    .map((problem) => {
      const { line, column, elsewhere } = locate?.(problem.path) ?? {}
      return { ...problem, file, line, column, ...elsewhere }
    })
    .sort((a, b) => (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0))
}
