// A cluster that is code: a fetch handler in this process, or a Workers service binding.
import { isPlain } from '../config/fields.ts'
import type { Invocation } from '../http/context.ts'
import { bodyOf, headOf, stateLength, toRequest, toSendable, urlOf } from '../http/fetch-messages.ts'
import { removeHopByHop } from '../http/headers.ts'
import { Refusal } from '../http/local-reply.ts'
import type { GatewayResponse } from '../http/message.ts'
import type { Platform } from '../platform/platform.ts'
import { messageOf } from '../telemetry/logger.ts'
import { UpstreamFailure } from './failure.ts'
import { counted, type Transport, type TransportSetup, type UpstreamRequest } from './transport.ts'

// A method's parameters are compared both ways, which lets a handler declare the type of its own `env`.
interface Fetcher {
  fetch(request: Request, env?: unknown, executionCtx?: unknown): Response | Promise<Response>
}

/** A function from Request to Response, or anything with such a `fetch`: a Hono app, a Worker's default export. */
export type FetchHandler = Fetcher | Fetcher['fetch']

export const isFetchHandler = (value: unknown): value is FetchHandler =>
  typeof value === 'function' || (isPlain(value) && typeof value.fetch === 'function')

export type Callee = { handler: FetchHandler } | { service: string }

async function call(callee: Callee, request: Request, { env, executionCtx }: Invocation = {}): Promise<Response> {
  if ('handler' in callee) {
    const { handler } = callee
    // A service binding is callable too, so `fetch` is looked for first.
    return 'fetch' in handler ? handler.fetch(request, env, executionCtx) : handler(request, env, executionCtx)
  }
  const binding = (env as Record<string, Fetcher | undefined> | undefined)?.[callee.service]
  if (typeof binding?.fetch !== 'function') throw new Error(`there is no service binding named ${callee.service}`)
  return binding.fetch(request, { encodeResponseBody: 'manual' })
}

export function createHandlerTransport(
  callee: Callee,
  { clusterName, stats }: TransportSetup,
  platform: Platform,
): Transport {
  function failure(error: unknown, request: UpstreamRequest): Error {
    if (request.cancellation.reason) return request.cancellation.reason
    // The error may hold anything, so the log gets it and the client does not.
    platform.log('error', `cluster ${clusterName}: the handler failed: ${messageOf(error)}`)
    return new UpstreamFailure('remote reset', 'the handler failed')
  }

  async function exchange(request: UpstreamRequest): Promise<GatewayResponse> {
    request.context?.sendContinue?.()
    try {
      const url = urlOf(`${request.scheme}://${request.authority}`, request.target)
      const answer = await call(
        callee,
        toRequest(request, url, toSendable(request, platform), platform),
        request.context?.invocation,
      )
      const response = headOf(answer, platform, 'service' in callee)
      removeHopByHop(response.headers)
      response.body = await bodyOf(answer, (error) => failure(error, request))
      stateLength(response)
      return response
    } catch (error) {
      throw error instanceof Refusal ? error : failure(error, request)
    }
  }

  return {
    scheme: 'http',
    send: (request, destination) => counted(request, destination, stats, () => exchange(request)),
    drain() {},
    close() {},
  }
}
