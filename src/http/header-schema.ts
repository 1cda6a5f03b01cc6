// How a config names and matches headers.
import * as z from 'zod'
import { flag, message, text } from '../config/fields.ts'
import { range, regexMatcher, type StringTest, stringMatcher } from '../config/matchers.ts'
import { fromByteString, toByteString } from './byte-string.ts'
import { HEADER_NAME, NOT_IN_HEADER_VALUE } from './headers.ts'
import { VALID_AUTHORITY } from './target.ts'

/** A header to read, which may be a pseudo-header such as `:path`. */
export const headerName = z
  .string()
  .refine((name) => HEADER_NAME.test(name.replace(/^:/, '')), 'expected a header name')
  .toLowerCase()

/** A header to add or remove. */
export const editableHeaderName = headerName.refine(
  (name) => !name.startsWith(':') && name !== 'host',
  'use a rewrite to change the host or a pseudo-header',
)

export const addableHeaderName = editableHeaderName.refine(
  (name) => name !== 'content-length' && name !== 'transfer-encoding',
  'this header frames the body, so the gateway sets it',
)

export const headerValue = z
  .string()
  .overwrite(toByteString)
  .refine((value) => !NOT_IN_HEADER_VALUE.test(value), 'a header value cannot hold a control character')

export const authority = z.string().regex(VALID_AUTHORITY, 'expected a host, with no scheme or path')

export interface HeaderMatcher {
  name: string
  /** Takes each line of the header. As in Envoy, one that passes is enough. */
  test(lines: string[]): boolean
}

const tests = {
  string_match: stringMatcher.optional().describe('The value.'),
  range_match: range.optional().describe('The value is a whole number in this range.'),
  present_match: z.boolean().optional().describe('Whether the header is there. With no other test, it must be.'),
  exact_match: z.string().optional().describe('An older spelling of `string_match`.'),
  prefix_match: text.optional().describe('An older spelling of `string_match`.'),
  suffix_match: text.optional().describe('An older spelling of `string_match`.'),
  contains_match: text.optional().describe('An older spelling of `string_match`.'),
  safe_regex_match: regexMatcher.optional().describe('An older spelling of `string_match`.'),
}

function valueTest(options: z.output<z.ZodObject<typeof tests>>): StringTest | undefined {
  const { range_match, exact_match, prefix_match, suffix_match, contains_match, safe_regex_match } = options
  if (range_match) return (value) => /^[-+]?\d+$/.test(value) && range_match(Number(value))
  if (exact_match !== undefined) return (value) => exact_match === '' || value === exact_match
  if (prefix_match) return (value) => value.startsWith(prefix_match)
  if (suffix_match) return (value) => value.endsWith(suffix_match)
  if (contains_match) return (value) => value.includes(contains_match)
  if (safe_regex_match) return (value) => safe_regex_match.testExact(value)
  return options.string_match
}

export const headerMatcher = message(
  'HeaderMatcher',
  {
    name: headerName.describe('The header, or `:method`, `:path`, `:authority` or `:scheme`.'),
    ...tests,
    invert_match: flag().describe('Reverses the result. A missing header still fails a test of its value.'),
    treat_missing_header_as_empty: flag().describe('Tests an empty value when the header is missing.'),
  },
  { atMostOne: [Object.keys(tests)] },
).transform((options): HeaderMatcher => {
  const { name, present_match = true, invert_match, treat_missing_header_as_empty } = options
  const passes = valueTest(options)
  return {
    name,
    test(sent) {
      const lines = sent.length === 0 && treat_missing_header_as_empty ? [''] : sent
      if (!passes) return (lines.length > 0 === present_match) !== invert_match
      return lines.length > 0 && lines.some((line) => passes(fromByteString(line))) !== invert_match
    },
  }
})
