import { joinHostPort } from '../../config/hosts.ts'
import { BodyStream } from '../../http/body.ts'
import { headOf, requestInit, toRequest, toSendable, urlOf } from '../../http/fetch-messages.ts'
import { removeHopByHop } from '../../http/headers.ts'
import { type GatewayResponse, isIdempotent } from '../../http/message.ts'
import { faultInResponse } from '../../http/validator/response-validator.ts'
import { GATHER_BYTES, WebBody } from '../../http/web-body.ts'
import { messageOf } from '../../telemetry/logger.ts'
import { UpstreamFailure } from '../../upstream/failure.ts'
import {
  counted,
  type Destination,
  type Transport,
  type TransportSetup,
  type UpstreamRequest,
} from '../../upstream/transport.ts'
import type { Platform } from '../platform.ts'

/** `fetch` as a transport. The runtime owns connections, names and TLS. */
export function createFetchTransport(
  { clusterName, tls, stats, options }: TransportSetup,
  platform: Platform,
): Transport {
  const scheme = tls ? 'https' : 'http'

  /** workerd ends a chunked body as if it were whole when its stream fails. Only aborting the fetch prevents that. */
  function sendable(request: UpstreamRequest): BodyInit | null {
    const { body, headers, cancellation } = request
    let wanted = !headers.has('content-length')
    if (body instanceof BodyStream) body.watch({ settled: (error) => error && wanted && cancellation.cancel(error) })
    return toSendable(request, platform, () => {
      wanted = false
    })
  }

  async function exchange(request: UpstreamRequest, { host }: Destination): Promise<GatewayResponse> {
    const headers = request.headers.clone()
    // Cloudflare sets this on each subrequest itself, and no runtime relays a 100 Continue.
    headers.deleteWhere((name) => name === 'cf-connecting-ip' || name === 'expect')
    const url = urlOf(`${scheme}://${joinHostPort(host.dialAddress, host.port)}`, request.target)
    const init = requestInit({ ...request, headers }, sendable(request), platform)
    const explained = (error: unknown, failure: UpstreamFailure): Error => {
      platform.log('debug', `cluster ${clusterName}: ${host.key}: ${messageOf(error)}`)
      return request.cancellation.reason ?? failure
    }
    const answer = await fetch(url, Object.assign(init, { encodeResponseBody: 'manual' })).catch((error) => {
      // This throws if the fault is that Fetch cannot say it. Making a Request each time would cost more.
      toRequest(request, url, init.body ? '.' : null, platform)
      throw explained(error, failureOf(request))
    })
    const response = headOf(answer, platform, true)
    const fault = faultInResponse(response.status, response.headers, options)
    if (fault) throw UpstreamFailure.badReply(fault)
    if (!response.tunnel) removeHopByHop(response.headers)
    if (!answer.body) return response
    const body = new WebBody(answer.body, (error) => explained(error, new UpstreamFailure('connection termination')))
    const length = Number(response.headers.get('content-length'))
    response.body = length > 0 && length <= GATHER_BYTES ? await body.gather(length) : body
    return response
  }

  /**
   * `fetch` fails in one way whether or not it connected. A retry on `connect-failure` must not repeat a request that
   * has had its effect, so only an idempotent one counts as such.
   */
  function failureOf({ method }: UpstreamRequest): UpstreamFailure {
    if (!isIdempotent(method)) return new UpstreamFailure('connection termination', 'fetch failed')
    stats.upstream_cx_connect_fail.value++
    return new UpstreamFailure('remote connection failure', 'fetch failed')
  }

  return {
    scheme,
    send: (request, destination) => counted(request, destination, stats, () => exchange(request, destination)),
    forcedAuthority: (host) => new URL(`${scheme}://${host.key}`).host,
    drain() {},
    close() {},
  }
}
