import type * as z from 'zod'
import { parseFunctionArn } from '../../aws/endpoints.ts'
import { inlineCredentials } from '../../aws/schema.ts'
import { compiled, enumeration, flag, message, text } from '../../config/fields.ts'
import { authority } from '../../http/header-schema.ts'

const fields = {
  arn: compiled(parseFunctionArn).describe("The function's ARN, with an alias or version if any."),
  payload_passthrough: flag().describe('Sends the body alone, and returns the result as it is.'),
  invocation_mode: enumeration(['SYNCHRONOUS', 'ASYNCHRONOUS'])
    .default('SYNCHRONOUS')
    .describe('Whether to wait for the function.'),
  credentials: inlineCredentials.optional().describe('Used in place of every other source.'),
  credentials_profile: text.optional().describe('Takes credentials from this profile of the credentials file alone.'),
}

const event_format = enumeration(['SNAKE_CASE', 'CAMEL_CASE', 'API_GATEWAY_V2'])
  .optional()
  .describe("The event: Envoy's, which is the default, its older one, or API Gateway's.")

const NO_EVENT = '`event_format` cannot go with `payload_passthrough`, which sends no event; keep one'

export const lambdaOptions = message('AwsLambda', {
  ...fields,
  host_rewrite: authority.optional().describe("The Invoke call's `Host`; else the request's."),
  postern: message('PosternLambda', { event_format }).prefault({}).describe('What Envoy has no option for.'),
}).refine((options) => !(options.payload_passthrough && options.postern.event_format), NO_EVENT)
export type LambdaOptions = z.output<typeof lambdaOptions>

export const lambdaOverride = message('AwsLambdaPerRoute', {
  invoke_config: lambdaOptions.describe("Replaces all the filter's options."),
})

export const shortLambda = message('ShortLambda', { ...fields, event_format }).refine(
  (options) => !(options.payload_passthrough && options.event_format),
  NO_EVENT,
)
