import * as z from 'zod'
import { annotate, message, text } from './fields.ts'

/** Where a config's references lead: files and environment variables, or what stands for them at the edge. */
export interface Sources {
  /** Throws when the file cannot be read. */
  file(path: string): Uint8Array
  variable(name: string): string | undefined
}

const secretText = annotate(z.string(), { secret: true })
const BASE64 = /^([\w+/-]{4})*([\w+/-]{2}(==)?|[\w+/-]{3}=?)?$/

export const dataSource = annotate(
  message(
    'DataSource',
    {
      filename: text.optional().describe('A file, relative to the working directory. Read at start, reload or build.'),
      inline_string: secretText.optional().describe('The content itself.'),
      inline_bytes: secretText
        .refine((value) => BASE64.test(value.replace(/\s/g, '')), 'expected base64')
        .optional()
        .describe('The content in base64.'),
      environment_variable: text.optional().describe('An environment variable, or a Workers secret.'),
    },
    {
      exactlyOne: [['filename', 'inline_string', 'inline_bytes', 'environment_variable']],
      refused: ['watched_directory'],
    },
  ),
  { mention: 'data source', secret: true },
)
export type DataSource = z.output<typeof dataSource>

export function decodeBase64(encoded: string): Uint8Array {
  return Uint8Array.from(atob(encoded.replaceAll('-', '+').replaceAll('_', '/')), (letter) => letter.charCodeAt(0))
}

export function readVariable(name: string, sources: Sources): string {
  const value = sources.variable(name)
  if (value === undefined) throw new Error(`the environment variable or Workers secret \`${name}\` is not set`)
  return value
}

export function readSource(source: DataSource, sources: Sources): Uint8Array {
  if (source.filename) return sources.file(source.filename)
  if (source.inline_bytes) return decodeBase64(source.inline_bytes)
  const name = source.environment_variable
  return new TextEncoder().encode(name ? readVariable(name, sources) : source.inline_string)
}

export const readText = (source: DataSource, sources: Sources): string =>
  new TextDecoder().decode(readSource(source, sources))
