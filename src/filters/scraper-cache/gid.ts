// A request's signature. Stored entries are found by it, so any change here loses them all.
import { withoutPort } from '../../config/hosts.ts'
import { byteStringOf } from '../../http/byte-string.ts'
import type { HeaderList } from '../../http/headers.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { pathOf, queryOf } from '../../http/target.ts'
import type { Platform } from '../../platform/platform.ts'
import type { ScraperOptions } from './schema.ts'

/** Listed one by one, since `x-forwarded-user` or `cf-access-client-id` does say who is asking. */
const isUncounted = namePatterns(
  [
    'content-length expect te trailer connection keep-alive transfer-encoding upgrade',
    'proxy-* x-dh-* x-envoy-* via forwarded cdn-loop x-real-ip true-client-ip',
    'x-forwarded-for x-forwarded-host x-forwarded-port x-forwarded-proto',
    'cf-connecting-ip cf-connecting-ipv6 cf-ew-via cf-ipcountry cf-pseudo-ipv4 cf-ray cf-visitor cf-worker',
    'x-request-id request-id x-correlation-id x-client-trace-id',
    'traceparent tracestate baggage b3 x-b3-* x-amzn-trace-id x-cloud-trace-context x-ot-span-context',
    'uber-trace-id sentry-trace grpc-trace-bin x-datadog-* newrelic',
  ].flatMap((group) => group.split(' ')),
)

export const GID = /^.+-[0-9a-f]{32}$/

type Matches = (name: string) => boolean

export interface Ignored {
  header: Matches
  cookie: Matches
  parameter: Matches | undefined
}

function namePatterns(patterns: string[]): Matches {
  const names = new Set(patterns)
  const prefixes = patterns.filter((pattern) => pattern.endsWith('*')).map((pattern) => pattern.slice(0, -1))
  return (name) => names.has(name) || prefixes.some((prefix) => name.startsWith(prefix))
}

export function ignoredBy(
  options: Pick<ScraperOptions, 'ignore_headers' | 'ignore_cookies' | 'ignore_query_parameters'>,
): Ignored {
  const { ignore_headers, ignore_cookies, ignore_query_parameters: parameters } = options
  return {
    header: namePatterns(ignore_headers.map((name) => name.toLowerCase())),
    cookie: namePatterns(ignore_cookies),
    parameter: parameters.length > 0 ? namePatterns(parameters) : undefined,
  }
}

const nameOf = (pair: string): string => pair.split('=', 1)[0] as string

function cookiesOf(headers: HeaderList, ignored: Ignored): string[] {
  if (!headers.has('cookie') || ignored.header('cookie')) return []
  const pairs = headers.getAll('cookie').flatMap((line) => line.split(';').map((pair) => pair.trim()))
  // Two cookies of one name keep their order, which says which is the more specific.
  return pairs
    .filter((pair) => pair && !ignored.cookie(nameOf(pair)))
    .sort((a, b) => Number(nameOf(a) > nameOf(b)) - Number(nameOf(a) < nameOf(b)))
}

function targetOf(target: string, { parameter }: Ignored): string {
  if (!parameter) return target
  // Some origins split a query at `;` too, and would see a parameter that the GID left out.
  const counts = (pair: string): boolean => pair.includes(';') || !parameter(nameOf(pair))
  const query = queryOf(target).slice(1).split('&').filter(counts).join('&')
  return pathOf(target) + (query && `?${query}`)
}

type Signed = Pick<GatewayRequest, 'method' | 'scheme' | 'authority' | 'target' | 'headers'>

export const hostOf = ({ authority }: Signed): string => withoutPort(authority).toLowerCase()

export function originOf({ scheme, authority }: Signed): string {
  const usualPort = scheme === 'https' ? ':443' : ':80'
  return `${scheme}://${(authority.endsWith(usualPort) ? withoutPort(authority) : authority).toLowerCase()}`
}

export function gidOf(
  request: Signed,
  body: Uint8Array | undefined,
  ignored: Ignored,
  { sha256 }: Pick<Platform, 'sha256'>,
): string {
  const { method, target, headers } = request
  const names = headers.flat.filter(
    (part, i) => i % 2 === 0 && part !== 'cookie' && !isUncounted(part) && !ignored.header(part),
  )
  // A client draws a new boundary for each multipart body.
  const boundary = body && /^multipart\/.*;\s*boundary="?([^";]{8,})/i.exec(headers.get('content-type') ?? '')?.[1]
  const signedValue = (name: string): string | undefined =>
    boundary && name === 'content-type' ? headers.get(name)?.replace(boundary, '') : headers.get(name)
  const content = boundary ? JSON.stringify(byteStringOf(body).split(`--${boundary}`)) : body
  const signed = [
    method,
    originOf(request) + targetOf(target, ignored),
    [...new Set(names)].sort().map((name) => [name, signedValue(name)]),
    cookiesOf(headers, ignored),
    content?.length ? sha256(content) : '',
  ]
  return `${hostOf(request)}-${sha256(JSON.stringify(signed)).slice(0, 32)}`
}
