import * as z from 'zod'
import { REGION, REGION_SET } from '../../aws/regions.ts'
import { credentialProvider } from '../../aws/schema.ts'
import { duration } from '../../config/duration.ts'
import { enumeration, flag, list, message, text } from '../../config/fields.ts'
import { stringMatcher } from '../../config/matchers.ts'
import { authority } from '../../http/header-schema.ts'

const queryString = message('SignedQuery', {
  expiration_time: duration
    .refine((ms) => ms >= 1000 && ms <= 3_600_000, 'expected from 1s to 3600s')
    .prefault('5s')
    .describe('How long the URL is valid.'),
})

export const signingOptions = message('AwsRequestSigning', {
  service_name: z
    .string()
    .regex(/^[\w.-]+$/, "expected a service's signing name, such as `s3`")
    .describe('Such as `s3` or `execute-api`.'),
  region: z.string().optional().describe("The region, or for SigV4A a list that may have `*`; else the environment's."),
  signing_algorithm: enumeration(['AWS_SIGV4', 'AWS_SIGV4A']).default('AWS_SIGV4').describe('The algorithm.'),
  host_rewrite: authority.optional().describe('The `Host` to send and sign.'),
  use_unsigned_payload: flag().describe('Streams the body, and does not sign it.'),
  query_string: queryString.optional().describe('Signs in the query, not in headers.'),
  match_excluded_headers: list(stringMatcher).describe('Headers that are sent but not signed.'),
  match_included_headers: list(stringMatcher).describe(
    'Of the headers that would be signed, keeps only these, `Host`, `Content-Type` and `x-amz-*`.',
  ),
  credential_provider: credentialProvider.optional().describe('Where credentials come from; else the usual chain.'),
}).superRefine(({ region, signing_algorithm }, context) => {
  const isSet = signing_algorithm === 'AWS_SIGV4A'
  if (!region || (isSet ? REGION_SET : REGION).test(region)) return
  context.addIssue({
    code: 'custom',
    path: ['region'],
    message: isSet ? 'expected regions, with commas between' : 'expected one region; a set needs `AWS_SIGV4A`',
  })
})
export type SigningOptions = z.output<typeof signingOptions>

export const signingOverride = message('AwsRequestSigningPerRoute', {
  aws_request_signing: signingOptions.describe("Replaces all the filter's options."),
  stat_prefix: text.optional().describe("Goes before `aws_request_signing.` in the names of this route's stats."),
})
