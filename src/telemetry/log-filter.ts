// Envoy's AccessLogFilter: which requests are logged, and which local replies are rewritten.
import * as z from 'zod'
import { enumeration, flag, list, message, type Plain, uint32 } from '../config/fields.ts'
import { fractionalPercent, runtimeKey } from '../config/runtime.ts'
import { headerMatcher } from '../http/header-schema.ts'
import { requestHeaderLines } from '../http/message.ts'
import { OTHER_RESPONSE_FLAGS, RESPONSE_FLAGS } from './response-flags.ts'
import type { StreamInfo } from './stream-info.ts'

export type LogFilter = (context: StreamInfo) => boolean

const comparison = message('ComparisonFilter', {
  op: enumeration(['EQ', 'GE', 'LE', 'NE']).default('EQ').describe('How to compare.'),
  value: z
    .object({ default_value: uint32.default(0), runtime_key: runtimeKey.optional() })
    .describe('`default_value`, unless its `runtime_key` is set.'),
}).transform(({ op, value }) => (actual: number, { runtime }: StreamInfo): boolean => {
  const bound = runtime.number(value.runtime_key, value.default_value)
  return { EQ: actual === bound, GE: actual >= bound, LE: actual <= bound, NE: actual !== bound }[op]
})

const sampling = message('RuntimeFilter', {
  runtime_key: runtimeKey.describe('A runtime key that holds the numerator.'),
  percent_sampled: fractionalPercent.prefault({}).describe('The share when the key is not set.'),
  use_independent_randomness: flag().describe('Draws at random, not by `x-request-id`.'),
}).transform(
  ({ runtime_key, percent_sampled, use_independent_randomness }): LogFilter =>
    (context) => {
      const { numerator, denominator } = percent_sampled
      const id = use_independent_randomness ? undefined : context.request?.headers.get('x-request-id')
      const number = /^[0-9a-f]{8}/i.exec(id ?? '')
      const draw = number ? Number.parseInt(number[0], 16) % denominator : context.platform.random() * denominator
      return draw < context.runtime.number(runtime_key, numerator)
    },
)

const nested: z.ZodType<LogFilter, Plain> = z.lazy(() => logFilter)
const several = z.object({ filters: z.array(nested).min(2) })
const flagName = z.enum([...Object.keys(RESPONSE_FLAGS), ...OTHER_RESPONSE_FLAGS])

const choices = {
  status_code_filter: z.object({ comparison }).optional().describe('By status, with a `comparison`.'),
  duration_filter: z.object({ comparison }).optional().describe('By milliseconds taken, with a `comparison`.'),
  header_filter: z.object({ header: headerMatcher }).optional().describe('By a request `header`.'),
  response_flag_filter: z
    .object({ flags: list(flagName) })
    .optional()
    .describe('By any of `flags`, or by any flag.'),
  runtime_filter: sampling.optional().describe('A sample.'),
  not_health_check_filter: z.object({}).optional().describe('Passes all: nothing here answers health checks.'),
  and_filter: several.optional().describe('All of `filters`.'),
  or_filter: several.optional().describe('Any of `filters`.'),
}

export const logFilter = message('AccessLogFilter', choices, {
  exactlyOne: [Object.keys(choices)],
  refused: ['traceable_filter', 'grpc_status_filter', 'extension_filter', 'metadata_filter', 'log_type_filter'],
}).transform(
  (options): LogFilter =>
    (context) => {
      const { status_code_filter, duration_filter, header_filter, response_flag_filter, and_filter, or_filter } =
        options
      if (status_code_filter) return status_code_filter.comparison(context.response?.status ?? 0, context)
      if (duration_filter)
        return duration_filter.comparison(Math.floor(context.platform.now() - context.startTime), context)
      if (header_filter)
        return header_filter.header.test(
          context.request ? requestHeaderLines(context.request, header_filter.header.name) : [],
        )
      if (response_flag_filter) {
        const { flags } = response_flag_filter
        return context.flags.some((each) => flags.length === 0 || flags.includes(each))
      }
      if (and_filter) return and_filter.filters.every((passes) => passes(context))
      if (or_filter) return or_filter.filters.some((passes) => passes(context))
      return options.runtime_filter?.(context) ?? true
    },
)
