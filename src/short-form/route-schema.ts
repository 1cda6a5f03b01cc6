import * as z from 'zod'
import { friendlyDuration } from '../config/duration.ts'
import { annotate, briefly, isPlain, list, message, orBare, positive, text } from '../config/fields.ts'
import { regexSource } from '../config/matchers.ts'
import { file, oneOrMore, upstreamUrl } from '../config/short-fields.ts'
import { shortLambda } from '../filters/aws-lambda/schema.ts'
import { addableHeaderName, editableHeaderName, headerName } from '../http/header-schema.ts'
import { finalStatus } from '../http/local-reply.ts'
import { REDIRECT_STATUSES, targetText } from '../routing/action-schema.ts'
import { retryPolicy } from '../routing/retry-schema.ts'
import { headerFormat } from '../telemetry/format.ts'
import { balancingFields } from '../upstream/balancing/schema.ts'
import { fetchHandler } from '../upstream/cluster-schema.ts'
import { type FetchHandler, isFetchHandler } from '../upstream/handler-transport.ts'
import { outlierDetection } from '../upstream/health/schema.ts'
import { filter, overrides } from './filter-schema.ts'

const upstreamFields = message(
  'Upstream',
  {
    url: upstreamUrl.optional().describe('An origin. A path in it replaces the part that the route matched.'),
    handler: fetchHandler.optional().describe('A fetch handler, such as a Hono app.'),
    service: text.optional().describe('A Workers service binding. With `url` beside it, Node uses that.'),
    lambda: orBare(shortLambda, 'arn', 'an ARN')
      .optional()
      .describe("A Lambda function. A `handler` beside it stands in for Lambda's API."),
    weight: positive.optional().describe('Its share of requests.'),
    priority: z.int().min(0).max(128).optional().describe('0 is used first, and later ones as it fails.'),
  },
  {
    atMostOne: [
      ['handler', 'url'],
      ['handler', 'service'],
      ['lambda', 'url'],
      ['lambda', 'service'],
    ],
  },
).refine(
  ({ url, handler, service, lambda }) => url ?? handler ?? service ?? lambda,
  'needs one of `url`, `handler`, `service`, `lambda`',
)

const upstream = briefly<string | FetchHandler, typeof upstreamFields>(
  upstreamFields,
  (value) =>
    isFetchHandler(value)
      ? { handler: value }
      : isPlain(value)
        ? value
        : { [String(value).startsWith('arn:') ? 'lambda' : 'url']: value },
  'a URL or an ARN',
)

const path = z.string().regex(/^\/[\x21-\x7e]*$/, 'expected a path that starts with `/`, in printable ASCII')
const matchedPath = path
  .refine((text) => !/[?#]/.test(text), 'a path has no query; use `query`')
  .refine((text) => !/\/\/|\/\.\.?\//.test(text), 'this can never match, since paths are normalised first')
  .refine(
    (text) => !/\/\*$|\/\*\/|\/:\w/.test(text),
    'this is compared as it is written; use a `prefix` without `*`, or `regex`',
  )
const headerValues = z.record(addableHeaderName, headerFormat)

export const headerFields = {
  request_headers: headerValues.optional().describe('Set on requests, by name. `%ENVIRONMENT(NAME)%` reads a secret.'),
  response_headers: headerValues.optional().describe('Set on responses, by name.'),
  remove_request_headers: oneOrMore(editableHeaderName).optional().describe('Removed from requests.'),
  remove_response_headers: oneOrMore(editableHeaderName).optional().describe('Removed from responses.'),
}

const redirect = message('Redirect', {
  to: targetText
    .regex(/^(\/|https?:\/\/[^/?#@]+(\/|$))/, 'expected a path or a URL')
    .describe('A path, or a URL. A URL with no path keeps the path.'),
  status: z
    .int()
    .pipe(z.literal(Object.values(REDIRECT_STATUSES)))
    .default(301)
    .describe('301, 302, 303, 307 or 308.'),
})

const replyFields = message('Reply', {
  status: finalStatus.default(200).describe('The status.'),
  body: z.string().optional().describe('The body, as `text/plain` unless `response_headers` says otherwise.'),
})

const reply = briefly<string | number, typeof replyFields>(
  replyFields,
  (value) => (isPlain(value) ? value : typeof value === 'number' ? { status: value } : { body: value }),
  'text or a status',
)

const retry = briefly<number, typeof retryPolicy>(
  retryPolicy,
  (value) => {
    const policy = isPlain(value) ? value : { num_retries: value }
    return 'retry_on' in policy || 'retryOn' in policy
      ? policy
      : { retry_on: 'connect-failure,refused-stream', ...policy }
  },
  'a number',
)

/** Options that mean something only beside `to`. */
const forwardFields = {
  rewrite: path
    .optional()
    .describe('Replaces the part of the path that matched. After `regex`, `\\1` is its first group.'),
  timeout: friendlyDuration
    .optional()
    .describe('From the end of the request to the end of the response; else 15s. `0s` is none.'),
  retry: retry
    .optional()
    .describe("How often to try another host after a failure to connect, or Envoy's `RetryPolicy`."),
  balance: balancingFields.lb_policy
    .unwrap()
    .optional()
    .describe('How a host is chosen; else round robin.') as z.ZodOptional<
    z.ZodType<string, Lowercase<Policy> | Policy>
  >,
  hash_on: z
    .string()
    .regex(/^(ip|(header|cookie|query):[\w.-]+)$/, 'expected `ip`, `header:NAME`, `cookie:NAME` or `query:NAME`')
    .optional()
    .describe('Keeps equal values on one host: `ip`, `header:NAME`, `cookie:NAME` or `query:NAME`.'),
  health_check: path.optional().describe('A path to ask each host for, every 5 seconds. Node only.'),
  outlier_detection: outlierDetection.optional().describe('Takes out hosts whose requests fail.'),
  mirror: annotate(
    upstreamUrl.refine(
      (url) => !URL.canParse(url) || new URL(url).pathname === '/',
      'a mirror gets the same path as the upstream, so its URL cannot have one',
    ),
    { secret: true },
  )
    .optional()
    .describe('An origin that gets a copy of each request.'),
  http2: z.boolean().optional().describe('Speaks HTTP/2 to the upstream, as gRPC needs. Node only.'),
  ca: file.optional().describe("The CAs to trust for an HTTPS upstream; else the runtime's. Node only."),
  preserve_host: z.boolean().optional().describe("Sends the client's `Host`, not the upstream's. Node only."),
}
type Policy = z.output<typeof balancingFields.lb_policy>

export const route = message(
  'ShortRoute',
  {
    name: text.optional().describe('For logs, stats and `explain`.'),
    prefix: matchedPath
      .optional()
      .describe('The start of the path. With no `prefix`, `path` or `regex`, every path matches.'),
    path: matchedPath.optional().describe('The whole path.'),
    regex: regexSource.optional().describe('An RE2 pattern for the whole path.'),
    hosts: oneOrMore(z.string().regex(/^(\*\.)?[\w.-]+$/, 'expected a host with no port, or `*.` and a domain'))
      .optional()
      .describe('Only for these hosts.'),
    methods: oneOrMore(z.string().regex(/^[A-Za-z-]+$/, 'expected a method'))
      .optional()
      .describe('Only for these methods.'),
    headers: z
      .record(headerName, annotate(z.string(), { secret: true }))
      .optional()
      .describe('Only with these exact headers.'),
    query: z.record(text, z.string()).optional().describe('Only with these exact parameters.'),
    to: oneOrMore(upstream)
      .optional()
      .describe('Where to send it: a URL, a Lambda ARN, a fetch handler, `{ service }`, or a list of URLs.'),
    redirect: orBare(redirect, 'to', 'a path or URL')
      .optional()
      .describe('Answers with a redirect: a path or URL, or `{ to, status }`.'),
    respond: reply.optional().describe('Answers with this text, this status, or `{ status, body }`.'),
    dns: z.literal(true).optional().describe("Answers DNS over HTTPS at `path`, from the config's `dns`."),
    ...forwardFields,
    ...headerFields,
    filters: list(filter).describe('Run on this route alone, after the common ones but before a common cache.'),
    overrides: overrides.optional().describe("This route's own options for common filters, by their keys."),
    disable: oneOrMore(text).optional().describe('Common filters to skip, by name.'),
  },
  {
    exactlyOne: [['to', 'redirect', 'respond', 'dns']],
    atMostOne: [
      ['prefix', 'path', 'regex'],
      ['balance', 'hash_on'],
    ],
  },
).superRefine((written, context) => {
  const report = (field: string, message: string): void => context.addIssue({ code: 'custom', path: [field], message })
  const { to = [] } = written
  const urls = to.flatMap(({ url }) => (typeof url === 'string' ? new URL(url) : []))
  const needs = (condition: unknown, fields: string[], what: string): void => {
    for (const field of fields) if (!condition && field in written) report(field, `this needs ${what}`)
  }
  needs(written.path, ['dns'], 'a `path`, such as `/dns-query`')
  needs(written.to, Object.keys(forwardFields), '`to`')
  needs(
    !written.to || to.some(({ url }) => url),
    ['health_check', 'http2', 'ca', 'preserve_host', 'balance', 'hash_on'],
    'a URL in `to`',
  )
  needs(urls[0]?.protocol !== 'http:', ['ca'], 'an `https://` URL in `to`')
  needs(
    urls.every(({ pathname }) => pathname === '/'),
    ['rewrite'],
    'a URL without a path; keep one of the two',
  )
  needs(!/^ring_hash$/i.test(written.balance ?? ''), ['balance'], 'something to hash; use `hash_on` in its place')
  const { regex, rewrite = '' } = written
  const groups = typeof regex?.groupCount === 'function' ? regex.groupCount() : undefined
  if (groups && /\$\d/.test(rewrite)) report('rewrite', 'a group is written `\\1`, not `$1`')
  if ([...rewrite.matchAll(/\\(\d)/g)].some(([, group]) => Number(group) > (groups ?? 9)))
    report('rewrite', 'this names a group that `regex` does not have')
  if (to.length > 1 && to.some(({ handler, service, lambda }) => handler || service || lambda))
    report('to', 'a handler, a service or a function stands alone')
  if (new Set(urls.map(({ protocol, pathname }) => protocol + pathname)).size > 1)
    report('to', 'these URLs must have the same scheme and path')
})
export type ShortRoute = z.input<typeof route>
