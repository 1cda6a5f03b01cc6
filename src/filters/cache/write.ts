// A method that is not safe: what it changes is dropped from the cache (RFC 9111 §4.4).
import type { Address } from '../../cache/cache.ts'
import { edited } from '../../cache/replies.ts'
import { targetOf } from '../../http/fetch-messages.ts'
import type { Next } from '../../http/filter.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { withCacheStatus } from './cache-status.ts'
import type { Policy } from './policy.ts'
import { Refill } from './refill.ts'
import { Visit } from './visit.ts'

/** Only on the request's own origin, or one site could empty another's entries. */
function resolve(reference: string | undefined, { scheme, authority, target }: Address): Address | undefined {
  const base = `${scheme}://${authority}${target}`
  if (!reference || !URL.canParse(reference, base)) return undefined
  const url = new URL(reference, base)
  if (url.origin !== new URL(base).origin) return undefined
  return { scheme, authority, target: targetOf(url).replace(/#.*/, '') }
}

export async function serveWrite(policy: Policy, request: GatewayRequest, next: Next): Promise<GatewayResponse> {
  const { context, scheme, authority, target } = request
  const address = { scheme, authority, target }
  const visit = policy.store_post_replies && request.method === 'POST' ? new Visit(policy, request) : undefined
  context.repliedLocally = false
  const response = await next({ ...request, headers: request.headers.clone(), unedited: true })
  const [location, contentLocation] = ['location', 'content-location'].map((name) =>
    resolve(response.headers.get(name), address),
  )
  if (response.status >= 200 && response.status < 400) {
    const changed = [address, location, contentLocation].filter((each) => each !== undefined)
    await policy.cache.soon(policy.cache.purgeAddresses(changed, context.invocation), context)
  }
  // RFC 9110 §9.3.3.
  const isNewState = response.status === 200 && contentLocation?.target === target && !context.repliedLocally
  if (visit && isNewState && !visit.wishes.noStore)
    return new Refill(visit, { reason: 'method' }, next).accept(response)
  policy.stats.bypass.value++
  return withCacheStatus(context.repliedLocally ? response : edited(response, request), '; fwd=method')
}
