import { cookieValue } from '../../http/headers.ts'
import { type GatewayRequest, requestHeaderLines } from '../../http/message.ts'
import { queryParameter } from '../../http/target.ts'
import type { HashPolicy } from '../../routing/action-schema.ts'
import { rotateLeft, xxHash64 } from '../../upstream/balancing/xxhash.ts'

export interface HashKey {
  hash: bigint | undefined
  /** `Set-Cookie` values for the cookies that were made up. */
  cookies: string[]
}

export function hashKeyOf(request: GatewayRequest, policies: readonly HashPolicy[]): HashKey {
  const key: HashKey = { hash: undefined, cookies: [] }
  for (const policy of policies) {
    const values = valuesFor(policy, request, key.cookies).filter((value) => value !== undefined)
    if (values.length > 0) {
      const hash = values.sort().reduce((seed, value) => xxHash64(value, seed), 0n)
      // The rotation keeps two equal policies from cancelling out.
      key.hash = rotateLeft(key.hash ?? 0n, 1n) ^ hash
    }
    if (policy.terminal && key.hash !== undefined) break
  }
  return key
}

function valuesFor(policy: HashPolicy, request: GatewayRequest, madeCookies: string[]): (string | undefined)[] {
  const { header, cookie, query_parameter, connection_properties } = policy
  if (header) {
    const { header_name, regex_rewrite } = header
    return requestHeaderLines(request, header_name).map((value) => regex_rewrite?.(value) ?? value)
  }
  if (query_parameter) return [queryParameter(request.target, query_parameter.name)]
  if (!cookie) return connection_properties?.source_ip ? [request.context.client.address || undefined] : []
  const sent = cookieValue(request.headers, cookie.name)
  if (sent || cookie.ttl === undefined) return [sent || undefined]
  const value = request.context.platform.uuid().replaceAll('-', '').slice(-16)
  const attributes = cookie.attributes.map((each) => (each.value ? `${each.name}=${each.value}` : each.name))
  const lifetime = cookie.ttl && `Max-Age=${Math.ceil(cookie.ttl / 1000)}`
  madeCookies.push(
    [`${cookie.name}="${value}"`, lifetime, cookie.path && `Path=${cookie.path}`, ...attributes, 'HttpOnly']
      .filter(Boolean)
      .join('; '),
  )
  return [value]
}
