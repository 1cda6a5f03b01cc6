// RFC 9211.
import type { GatewayResponse } from '../../http/message.ts'

export type ForwardReason = 'bypass' | 'method' | 'uri-miss' | 'vary-miss' | 'miss' | 'request' | 'stale'

/** `text` may come from the origin. */
export const detail = (text: string): string => `; detail="${text.slice(0, 120).replace(/[^ !#-[\]-~]/g, '?')}"`

/** `left` is the freshness that remains, in milliseconds. It is negative for a stale reply. */
export const ttl = (left: number): string => `; ttl=${Math.floor(left / 1000)}`

/** The last member is the cache nearest to the client. */
export function withCacheStatus(response: GatewayResponse, parameters: string): GatewayResponse {
  const earlier = response.headers.get('cache-status')
  response.headers.setOwn('cache-status', earlier ? `${earlier}, postern${parameters}` : `postern${parameters}`)
  return response
}
