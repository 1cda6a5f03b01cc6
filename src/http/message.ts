import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'
import type { Body, BodyStream } from './body.ts'
import type { Cancellation } from './cancellation.ts'
import type { RequestContext } from './context.ts'
import type { HeaderList } from './headers.ts'

/** A request, with all that a Fetch `Request` would lose. A filter may change it in place or pass on a copy. */
export interface GatewayRequest {
  method: string
  scheme: string
  /** The `Host` header, which `headers` does not repeat. */
  authority: string
  /** The path and query, not decoded. */
  target: string
  headers: HeaderList
  body: Body
  /** The protocol that the client wants to switch to, such as `websocket`. */
  upgrade: string | undefined
  /** Fires when the answer is no longer wanted. */
  cancellation: Cancellation
  /** Asks for the upstream's header lines as they came. The filter that sets this makes the route's edits itself. */
  unedited: boolean
  lastSteps: LastSteps | undefined
  context: RequestContext
}

/** A try's way to the host that was chosen for it. */
export interface Exit {
  cluster: Cluster
  host: Host
  send(request: GatewayRequest): Promise<GatewayResponse>
}

/**
 * What a filter leaves until the request is about to go, on each try, after every rewrite and every other filter.
 * A step does not change the request that it is given, which logs will show.
 */
export interface LastSteps {
  /** Sends another request in its place, or gives undefined to let it go. */
  replace?(request: GatewayRequest, exit: Exit): Promise<GatewayResponse> | undefined
  /** Sends it with something that covers its final form, such as a signature. */
  seal?(request: GatewayRequest, exit: Exit): Promise<GatewayResponse>
}

export interface GatewayResponse {
  status: number
  headers: HeaderList
  /** After a 101, what the upstream sends through the tunnel. */
  body: Body
  /** Comes with a 101. */
  tunnel?: Tunnel
}

export interface Tunnel {
  /** On Node: starts sending the client's bytes upstream. */
  relay?(fromClient: BodyStream): void
  /** On Workers: the runtime relays this socket itself. */
  webSocket?: unknown
}

/** Reads a header, or one of HTTP/2's pseudo-headers. */
export function requestHeader(request: GatewayRequest, name: string): string | undefined {
  switch (name) {
    case ':method':
      return request.method || undefined
    case ':path':
      return request.target || undefined
    case ':scheme':
      return request.scheme
    case ':authority':
    case 'host':
      return request.authority || undefined
    case 'upgrade':
      return request.upgrade
    default:
      return request.headers.get(name)
  }
}

/** The same, with each repeat apart. */
export function requestHeaderLines(request: GatewayRequest, name: string): string[] {
  if (request.headers.has(name)) return request.headers.getAll(name)
  const value = requestHeader(request, name)
  return value === undefined ? [] : [value]
}

/** RFC 9110 §6.4.1. */
export const statusAllowsBody = (status: number): boolean => status >= 200 && status !== 204 && status !== 304

const IDEMPOTENT_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PUT', 'DELETE'])

/** RFC 9110 §9.2.2. */
export const isIdempotent = (method: string): boolean => IDEMPOTENT_METHODS.has(method)
