// Runs a filter on standard messages among ours. Whatever it leaves alone passes on exactly as it came.
import type { Purge } from '../../cache/caches.ts'
import type { Plain } from '../../config/fields.ts'
import type { Metadata } from '../../config/matchers.ts'
import { type Body, discard } from '../../http/body.ts'
import type { Invocation } from '../../http/context.ts'
import {
  bodyOf,
  fromHeaders,
  headOf,
  methodAllowsBody,
  stateLength,
  targetOf,
  toHeaders,
  toRequest,
  toResponse,
  urlOf,
} from '../../http/fetch-messages.ts'
import type { Filter } from '../../http/filter.ts'
import { HeaderList, isHopByHop } from '../../http/headers.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { toWebStream } from '../../http/web-body.ts'
import type { Platform } from '../../platform/platform.ts'

export interface FilterTools extends Invocation {
  /** The filter's `options`, with this route's merged in. */
  options: Plain
  /** The request's dynamic metadata, by namespace. Formats, subsets and later filters read it. */
  metadata: Metadata
  /** The client's IP address, or an empty string when the runtime does not say. */
  clientAddress: string
  /** Has the route chosen again, for the request that is next passed to `next`. */
  reroute(): void
  /** Removes entries from every cache, and gives how many. */
  purge(what: Purge): Promise<number>
}

/** Answers a request, usually by way of `next`, which takes the same request unless it is given another. */
export type FetchFilter = (
  request: Request,
  next: (request?: Request) => Promise<Response>,
  tools: FilterTools,
) => Response | Promise<Response>

export function adapt(name: string, handler: FetchFilter, options: Plain): Filter {
  return async function fetchFilter(request, next) {
    const { context } = request
    const { platform } = context
    const body = request.body && methodAllowsBody(request.method) ? toWebStream(request.body) : null
    const given = toRequest(request, urlOf(`${request.scheme}://${request.authority}`, request.target), body, platform)
    let inner: GatewayResponse | undefined

    async function callNext(changed = given): Promise<Response> {
      const passed = await mergeRequest(request, given, changed)
      context.request = passed
      const response = await next(passed)
      inner = response
      // Only Workers have a Response with the status 101, and only for their own sockets.
      if (response.tunnel && !response.tunnel.webSocket) return toResponse({ ...response, status: 200 }, null, platform)
      return toResponse(response, response.body && toWebStream(response.body), platform)
    }

    const tools: FilterTools = {
      ...context.invocation,
      options,
      metadata: context.metadata,
      clientAddress: context.client.address,
      purge: (what) => context.manager.caches.purge(what, context.invocation),
      reroute() {
        context.routeIsStale = true
      },
    }
    try {
      const answer = await handler(given, callNext, tools)
      if (!inner) context.details = 'filter_response'
      return await mergeResponse(inner, answer, platform)
    } catch (error) {
      context.failedFilter ||= name
      throw error
    }
  }
}

/** Headers joins repeats and sorts names, so each name whose value is unchanged keeps its original lines. */
function mergeHeaders(original: HeaderList, changed: HeaderList, platform: Platform): HeaderList {
  const asGiven = fromHeaders(new Headers(toHeaders(original, platform)), platform)
  const unchanged = (name: string): boolean => asGiven.get(name) === changed.get(name)
  return new HeaderList(
    [...[...original].filter(([name]) => unchanged(name)), ...[...changed].filter(([name]) => !unchanged(name))].flat(),
  )
}

/** A length that was merely copied along says nothing about a new body. */
function dropStaleLength(headers: HeaderList, body: Body, original: { headers: HeaderList; body: Body }): void {
  const copied = headers.get('content-length') === original.headers.get('content-length')
  if (body !== original.body && copied && !(body instanceof Uint8Array)) headers.delete('content-length')
}

async function mergeRequest(original: GatewayRequest, given: Request, changed: Request): Promise<GatewayRequest> {
  const { platform } = original.context
  const list = fromHeaders(changed.headers, platform)
  const host = list.get('host')
  list.deleteWhere((name) => name === 'host' || isHopByHop(name))
  const headers = mergeHeaders(original.headers, list, platform)
  // A Request cannot show a body on GET, so that one goes round the filter.
  const hidden = !given.body && !changed.body && changed.method === given.method
  const body = hidden ? original.body : await bodyOf(changed)
  dropStaleLength(headers, body, original)
  stateLength({ headers, body })
  const before = new URL(given.url)
  const after = new URL(changed.url)
  return {
    ...original,
    method: changed.method,
    authority: after.host === before.host ? (host ?? original.authority) : after.host,
    target: targetOf(after) === targetOf(before) ? original.target : targetOf(after).replace(/#.*/, ''),
    headers,
    body,
  }
}

async function mergeResponse(
  inner: GatewayResponse | undefined,
  answer: Response,
  platform: Platform,
): Promise<GatewayResponse> {
  const response = headOf(answer, platform)
  response.body = await bodyOf(answer)
  if (response.body !== inner?.body) stateLength(response)
  if (!inner) return response
  response.headers = mergeHeaders(inner.headers, response.headers, platform)
  if (inner.tunnel && !answer.body && (answer.status === 200 || answer.status === 101))
    return { ...inner, headers: response.headers }
  if (inner.tunnel) discard(inner.body)
  dropStaleLength(response.headers, response.body, inner)
  return response
}
