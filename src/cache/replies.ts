// What every caching filter does with a reply, on its way into a store or out of one.
import { type Body, BodyStream, discard } from '../http/body.ts'
import type { Next } from '../http/filter.ts'
import { HeaderList } from '../http/headers.ts'
import type { GatewayRequest, GatewayResponse } from '../http/message.ts'
import type { Seat } from './seat.ts'

/** Entries hold the origin's own headers, so a route's edits are made for each client, and are always today's. */
export function edited(response: GatewayResponse, { context, unedited }: GatewayRequest): GatewayResponse {
  context.response = response
  if (!unedited) context.route?.editResponse(response.headers, context)
  return response
}

export function lengthOf({ headers, body }: GatewayResponse): number | undefined {
  if (!(body instanceof BodyStream)) return body?.length ?? 0
  return /^\d+$/.test(headers.get('content-length') ?? '') ? Number(headers.get('content-length')) : undefined
}

/** Lets a seat that falls behind its flight fetch the reply again by itself, without the headers that `omits` names. */
export function allowSecondFetch(
  seat: Seat,
  request: GatewayRequest,
  next: Next,
  omits?: (name: string) => boolean,
): Seat {
  async function fetchAgain(): Promise<Body> {
    const again = request.context.requestAside({ ...request, unedited: true })
    if (omits) again.headers.deleteWhere(omits)
    request.cancellation.onCancel((reason) => again.cancellation.cancel(reason))
    const { status, headers, body } = await next(again)
    const first = new HeaderList(seat.flight.head?.headers)
    if (status === seat.flight.head?.status && headers.get('etag') === first.get('etag')) return body
    discard(body)
    return null
  }
  seat.fetchAgain = fetchAgain
  return seat
}
