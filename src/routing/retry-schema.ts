import * as z from 'zod'
import { duration, positiveDuration } from '../config/duration.ts'
import { compiled, enumeration, extension, list, message, typedMessage, uint32 } from '../config/fields.ts'
import { quote, suggest } from '../config/problems.ts'
import { headerMatcher, headerName } from '../http/header-schema.ts'
import { splitTokens } from '../http/headers.ts'

/** The gRPC statuses that `retry_on` can name. */
export const GRPC_CONDITIONS: Record<string, string> = {
  1: 'cancelled',
  4: 'deadline-exceeded',
  8: 'resource-exhausted',
  13: 'internal',
  14: 'unavailable',
}

const CONDITIONS = [
  '5xx',
  'gateway-error',
  'reset',
  'reset-before-request',
  'connect-failure',
  'envoy-ratelimited',
  'retriable-4xx',
  'refused-stream',
  'retriable-status-codes',
  'retriable-headers',
  'http3-post-connect-failure',
  ...Object.values(GRPC_CONDITIONS),
]

function parseConditions(source: string): string[] {
  const conditions = splitTokens(source)
  const unknown = conditions.find((name) => !CONDITIONS.includes(name))
  if (unknown) throw new Error(`unknown retry condition ${quote(unknown)}${suggest(unknown, CONDITIONS)}`)
  return conditions
}

const backOff = message('RetryBackOff', {
  base_interval: positiveDuration.describe('The first wait is random up to this. The bound doubles with each retry.'),
  max_interval: positiveDuration.optional().describe('The longest wait; else ten times the base.'),
}).refine(({ base_interval, max_interval = Infinity }) => !(max_interval < base_interval), {
  path: ['max_interval'],
  error: 'expected at least `base_interval`',
})

const resetHeader = message('ResetHeader', {
  name: headerName.describe('Such as `retry-after`.'),
  format: enumeration(['SECONDS', 'UNIX_TIMESTAMP']).default('SECONDS').describe('What its number means.'),
})

const rateLimitedBackOff = message('RateLimitedRetryBackOff', {
  reset_headers: z.array(resetHeader).min(1).describe('The first that the reply has says how long to wait.'),
  max_interval: positiveDuration.prefault('300s').describe('A header that asks for more is passed over.'),
})

const previousHosts = typedMessage('extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate', {})

export const retryPolicy = message(
  'RetryPolicy',
  {
    retry_on: compiled(parseConditions).prefault('').describe('Conditions, with commas between.'),
    num_retries: uint32.default(1).describe('The most retries.'),
    per_try_timeout: duration.optional().describe("The time for one try's response to start."),
    per_try_idle_timeout: duration.optional().describe('The longest silence from the upstream within one try.'),
    retriable_status_codes: list(z.int().min(100).max(999)).describe('For `retriable-status-codes`.'),
    retriable_headers: list(headerMatcher).describe('For `retriable-headers`: any may match the reply.'),
    retriable_request_headers: list(headerMatcher).describe('Only a request that matches one of these is retried.'),
    retry_back_off: backOff.prefault({ base_interval: '0.025s' }).describe('The wait between tries.'),
    rate_limited_retry_back_off: rateLimitedBackOff.optional().describe('Lets the upstream say how long to wait.'),
    retry_host_predicate: list(extension(previousHosts)).describe(
      '`PreviousHostsPredicate` avoids hosts already tried.',
    ),
    host_selection_retry_max_attempts: z
      .int()
      .min(0)
      .max(1000)
      .default(1)
      .describe('How often to pick again for that.'),
  },
  { refused: ['retry_priority', 'retry_options_predicates'] },
)
export type RetryPolicy = z.output<typeof retryPolicy>
