// A request as the JSON that a function gets.

import type { Plain } from '../../config/fields.ts'
import { withoutPort } from '../../config/hosts.ts'
import { fromByteString } from '../../http/byte-string.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { pathOf, queryOf } from '../../http/target.ts'
import type { LambdaOptions } from './schema.ts'

const TEXT_TYPE = /^\s*(text\/|application\/(json|xml|javascript)\s*(;|$))/i
const strictly = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

function bodyOf({ headers, context }: GatewayRequest, bytes: Uint8Array): { body: string; isBase64Encoded: boolean } {
  const type = headers.get('content-type')
  try {
    if (bytes.length === 0 || type === undefined || TEXT_TYPE.test(type))
      return { body: strictly.decode(bytes), isBase64Encoded: false }
  } catch {
    // JSON cannot hold it as it is.
  }
  return { body: context.platform.toBase64(bytes), isBase64Encoded: true }
}

function joined(
  pairs: Iterable<[string, string]>,
  separatorFor = (_name: string): string => ',',
): Record<string, string> {
  const all = new Map<string, string>()
  for (const [name, value] of pairs) all.set(name, all.has(name) ? all.get(name) + separatorFor(name) + value : value)
  return Object.fromEntries(all)
}

function headersOf({ headers }: GatewayRequest): Record<string, string> {
  // The router adds this one for the Invoke call.
  const lines = [...headers].filter(([name]) => name !== 'x-envoy-expected-rq-timeout-ms')
  return joined(
    lines.map(([name, value]) => [name, fromByteString(value)]),
    (name) => (name === 'cookie' ? '; ' : ','),
  )
}

/** As in Envoy, they are not decoded. The last of a name wins. */
function parametersOf(target: string): Plain {
  const pairs = queryOf(target).slice(1).split('&').filter(Boolean)
  return Object.fromEntries(pairs.map((pair) => pair.split(/=(.*)/)).map(([name, value = '']) => [name, value]))
}

function apiGatewayEvent(request: GatewayRequest, bytes: Uint8Array, { arn }: LambdaOptions): Plain {
  const { method, authority, target, context } = request
  const { cookie, ...headers } = headersOf(request)
  const [rawPath, rawQueryString] = [pathOf(target), queryOf(target).slice(1)]
  const domainName = withoutPort(authority)
  const [, day, month, year, time] = new Date(context.startTime).toUTCString().split(' ')
  const { body, isBase64Encoded } = bodyOf(request, bytes)
  return {
    version: '2.0',
    routeKey: '$default',
    rawPath,
    rawQueryString,
    cookies: cookie
      ?.split(';')
      .map((pair) => pair.trim())
      .filter(Boolean),
    headers: { ...headers, host: authority },
    queryStringParameters: rawQueryString ? joined(new URLSearchParams(`?${rawQueryString}`)) : undefined,
    requestContext: {
      accountId: arn.account,
      apiId: 'postern',
      domainName,
      domainPrefix: domainName.split('.')[0],
      http: {
        method,
        path: rawPath,
        protocol: context.protocol,
        sourceIp: context.client.address,
        userAgent: headers['user-agent'] ?? '',
      },
      requestId: headers['x-request-id'] ?? context.platform.uuid(),
      routeKey: '$default',
      stage: '$default',
      time: `${day}/${month}/${year}:${time} +0000`,
      timeEpoch: Math.floor(context.startTime),
    },
    body: body || undefined,
    isBase64Encoded,
  }
}

export function eventOf(request: GatewayRequest, bytes: Uint8Array, options: LambdaOptions): Plain {
  const { event_format } = options.postern
  if (event_format === 'API_GATEWAY_V2') return apiGatewayEvent(request, bytes, options)
  const { method, target } = request
  const { body, isBase64Encoded } = bodyOf(request, bytes)
  const [headers, parameters] = [headersOf(request), parametersOf(target)]
  return event_format === 'CAMEL_CASE'
    ? { rawPath: target, method, headers, queryStringParameters: parameters, body, isBase64Encoded }
    : {
        raw_path: target,
        method,
        headers,
        query_string_parameters: parameters,
        body,
        is_base64_encoded: isBase64Encoded,
      }
}
