// A standard Request in and a Response out, for a gateway that has no sockets of its own.
import { withoutPort } from '../config/hosts.ts'
import { BodyStream } from '../http/body.ts'
import type { ConnectionInfo, Invocation, Protocol, RawRequest } from '../http/context.ts'
import { Exchange } from '../http/exchange.ts'
import { fromHeaders, stateLength, targetOf, toResponse, toSendable } from '../http/fetch-messages.ts'
import type { HeaderList } from '../http/headers.ts'
import type { GatewayResponse } from '../http/message.ts'
import { pathOf, VALID_AUTHORITY } from '../http/target.ts'
import type { Rejection } from '../http/validator/request-validator.ts'
import { WebBody } from '../http/web-body.ts'
import type { Listener } from '../listener/listener.ts'
import type { Platform } from '../platform/platform.ts'

export interface ClientFacts {
  /** Empty when the runtime does not say. */
  address: string
  protocol?: Protocol | undefined
  /** Used only when the URL is HTTPS. */
  tls?: ConnectionInfo['tls']
}

/** Asks the runtime about the client. It may put right headers that the runtime has changed. */
export type DescribeClient = (request: Request, headers: HeaderList, env: unknown) => ClientFacts

export interface Front {
  listener: Listener
  platform: Platform
  describeClient: DescribeClient
  /** Whether other Hono routes or middleware have been matched against this request's path. */
  isBehindRoutes: boolean
}

function decodedPath(target: string): string {
  try {
    return decodeURI(pathOf(target))
  } catch {
    return pathOf(target)
  }
}

/** Middleware on `/admin/*` does not run for `//admin`, so the client must ask again by the path that would be served. */
function objectToMove(sent: string, normalised: string): Rejection | undefined {
  if (decodedPath(sent) === decodedPath(normalised)) return undefined
  const details = 'path_normalization_failed'
  return /^\/[/\\]/.test(normalised)
    ? { status: 400, details }
    : { status: 307, details, headers: ['location', normalised] }
}

function restoreHeaders(headers: HeaderList, url: URL): void {
  // A URL drops a default port, and would take part of a host that is not valid for the path.
  const host = headers.get('host')
  if (!host || (VALID_AUTHORITY.test(host) && withoutPort(host).toLowerCase() !== url.hostname))
    headers.set('host', url.host)
  if (headers.has('upgrade')) headers.set('connection', 'upgrade')
}

/** `readBody` is the request's body, if middleware has already read it. */
export function serve(
  { listener, platform, describeClient, isBehindRoutes }: Front,
  request: Request,
  invocation: Invocation,
  readBody?: Uint8Array,
): Promise<Response> {
  if (!URL.canParse(request.url)) return Promise.resolve(new Response('Bad Request', { status: 400 }))
  const url = new URL(request.url)
  let headers: HeaderList
  try {
    headers = fromHeaders(request.headers, platform)
  } catch {
    // workerd lets a control character through.
    return Promise.resolve(new Response('Bad Request', { status: 400 }))
  }
  restoreHeaders(headers, url)
  const client = describeClient(request, headers, invocation.env)
  const isSecure = url.protocol === 'https:'
  const connection: ConnectionInfo = {
    remote: { address: client.address, port: 0 },
    local: { address: '', port: Number(url.port) || (isSecure ? 443 : 80) },
    serverName: isSecure ? url.hostname : undefined,
    tls: isSecure ? (client.tls ?? {}) : undefined,
  }
  const manager = listener.managerBehindProxy(connection.remote, url)
  if (!manager) return Promise.resolve(new Response('no filter chain serves this request', { status: 421 }))

  return new Promise((resolve) => {
    let responded = false
    const leave = (): void => {
      exchange.finish(false)
      // Nobody reads this. It is nginx's status for a client that has gone.
      resolve(new Response(null, { status: 499 }))
    }
    const finish = (delivered: boolean): void => {
      request.signal.removeEventListener('abort', leave)
      exchange.finish(delivered)
    }
    const respond = (response: GatewayResponse): void => {
      if (response.status === 101 && !response.tunnel?.webSocket)
        throw new Error('a Hono app on Node cannot pass on an upgrade')
      resolve(
        toResponse(
          response,
          toSendable(response, platform, () => finish(false)),
          platform,
        ),
      )
      responded = true
      if (response.body instanceof BodyStream) response.body.watch({ settled: (error) => finish(!error) })
      else finish(true)
    }
    const reset = (): void => {
      if (!responded) resolve(new Response('the response could not be passed on', { status: 502 }))
      finish(false)
    }
    const onBroken = (error: Error): Error => {
      leave()
      return error
    }
    const raw: RawRequest = {
      protocol: client.protocol ?? 'HTTP/1.1',
      method: request.method,
      target: targetOf(url),
      headers,
      body:
        readBody ??
        (request.body && headers.get('content-length') !== '0' ? new WebBody(request.body, onBroken) : null),
    }
    if (readBody) stateLength(raw)
    const exchange: Exchange = new Exchange(manager, connection, raw, {
      respond,
      reset,
      objectToMove: isBehindRoutes ? objectToMove : undefined,
    })
    exchange.context.invocation = invocation
    if (request.signal.aborted) return leave()
    request.signal.addEventListener('abort', leave)
    if (readBody) exchange.context.endRequest()
    exchange.start()
  })
}
