import { type BodyStream, discard } from './body.ts'
import type { Next } from './filter.ts'
import { localReply, Refusal } from './local-reply.ts'
import type { GatewayRequest, GatewayResponse } from './message.ts'

/**
 * Sends a request on with a body that a filter made. If that body fails with a Refusal, the client gets its reply,
 * whatever a later filter or the upstream made of the failure.
 */
export async function passFilteredBody(
  request: GatewayRequest,
  body: BodyStream,
  next: Next,
): Promise<GatewayResponse> {
  const { context } = request
  let refusal: Refusal | undefined
  body.watch({
    settled(error) {
      if (error instanceof Refusal) refusal = error
    },
  })
  context.releaseAtEnd(body)
  const response = await next({ ...request, body }).catch((error) => (refusal ? undefined : Promise.reject(error)))
  if (!refusal) return response as GatewayResponse
  discard(response?.body ?? null)
  return localReply(context, refusal.reply)
}
