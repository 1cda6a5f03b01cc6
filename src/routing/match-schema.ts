import * as z from 'zod'
import { flag, list, message, text } from '../config/fields.ts'
import { metadataMatcher, regexMatcher, stringMatcher } from '../config/matchers.ts'
import { runtimeFraction } from '../config/runtime.ts'
import { headerMatcher } from '../http/header-schema.ts'

export const queryMatcher = message(
  'QueryParameterMatcher',
  {
    name: text.describe('The parameter. Its first value is tested, as sent and not decoded.'),
    string_match: stringMatcher.optional().describe('The value.'),
    present_match: z.boolean().optional().describe('Whether it is there. With no other test, it must be.'),
  },
  { atMostOne: [['string_match', 'present_match']] },
)

const tlsMatcher = message('TlsContextMatchOptions', {
  presented: z.boolean().optional().describe('Whether the client showed a certificate.'),
  validated: z.boolean().optional().describe('Whether it leads to a trusted CA.'),
})

export const routeMatch = message(
  'RouteMatch',
  {
    prefix: z.string().optional().describe('The start of the path.'),
    path: z.string().optional().describe('The whole path, without the query.'),
    path_separated_prefix: z
      .string()
      .regex(/^[^?#]+[^?#/]$/, 'expected a path with no final slash, query or fragment')
      .optional()
      .describe('The whole path, or its start up to a `/`.'),
    safe_regex: regexMatcher.optional().describe('A pattern for the whole path.'),
    case_sensitive: flag(true).describe('Applies to all but `safe_regex`.'),
    headers: list(headerMatcher).describe('All must match.'),
    query_parameters: list(queryMatcher).describe('All must match.'),
    runtime_fraction: runtimeFraction.optional().describe('Matches only this share of requests.'),
    grpc: z.object({}).optional().describe('Matches only gRPC calls.'),
    tls_context: tlsMatcher.optional().describe("Matches by the client's certificate."),
    dynamic_metadata: list(metadataMatcher).describe('All must match, when a filter has the route chosen again.'),
  },
  {
    exactlyOne: [['prefix', 'path', 'path_separated_prefix', 'safe_regex']],
    refused: ['connect_matcher', 'path_match_policy', 'filter_state', 'cookies'],
    advice: { regex: 'write `safe_regex: { regex: ... }`', path_match_policy: 'use `safe_regex`' },
  },
)
export type RouteMatch = z.output<typeof routeMatch>
