import type { Metadata } from '../config/matchers.ts'
import type { Runtime } from '../config/runtime.ts'
import type { Platform } from '../platform/platform.ts'
import type { Route } from '../routing/route.ts'
import type { ResponseFlag } from '../telemetry/response-flags.ts'
import type { Trace } from '../telemetry/tracing/trace.ts'
import type { Cluster } from '../upstream/cluster.ts'
import type { Host } from '../upstream/host.ts'
import type { Body, BodyStream } from './body.ts'
import { Cancellation } from './cancellation.ts'
import type { HeaderList } from './headers.ts'
import type { LocalReply } from './local-reply.ts'
import type { HttpManager } from './manager.ts'
import type { GatewayRequest, GatewayResponse } from './message.ts'

export type Protocol = 'HTTP/1.0' | 'HTTP/1.1' | 'HTTP/2' | 'HTTP/3'

export interface Endpoint {
  /** Empty when the runtime does not say. */
  address: string
  port: number
}

export type SanType = 'DNS' | 'URI' | 'EMAIL' | 'IP_ADDRESS'

export interface PeerCertificate {
  subject: string
  issuer: string
  serial: string
  sha256: string
  pem: string
  names: Record<SanType, string[]>
  /** Whether it leads to a trusted CA. */
  validated: boolean
}

/** The client's connection. */
export interface ConnectionInfo {
  id?: number
  remote: Endpoint
  local: Endpoint
  serverName?: string
  tls?: { version?: string; cipher?: string; peer?: PeerCertificate; own?(): PeerCertificate | undefined }
  /** A forward proxy's check of each request, in place of the headers that a gateway adds. */
  admit?(request: GatewayRequest, sentTarget: string): LocalReply | undefined
}

/** What a Worker's `fetch` is given beside the request. */
export interface Invocation {
  env?: unknown
  executionCtx?: { waitUntil(work: Promise<unknown>): void; passThroughOnException(): void }
}

/** A request as a listener parsed it, before any check. */
export interface RawRequest {
  protocol: Protocol
  method: string
  target: string
  /** With `host`. */
  headers: HeaderList
  body: Body
}

/** All that is known about one request, for filters, formats and logs. */
export class RequestContext {
  readonly manager: HttpManager
  readonly platform: Platform
  readonly runtime: Runtime
  readonly connection: ConnectionInfo
  readonly protocol: Protocol
  readonly startTime: number
  /** One draw for every route's `runtime_fraction`, so that the shares of routes in a row nest. */
  readonly draw: number
  invocation: Invocation | undefined

  /** The request as last changed: the client's, then the one that the router sends. */
  request: GatewayRequest
  response: GatewayResponse | undefined
  responseTrailers: HeaderList | undefined

  /** The client, which may be behind trusted proxies. */
  client: Endpoint
  /** Whether the client is trusted with `x-envoy-*` headers. */
  internal = false
  /** What filters have learnt, by namespace. */
  readonly metadata: Metadata = {}

  /** The request's headers that an authorization service has set, and so are not the client's. */
  vouched: string[] | undefined
  trace: Trace | undefined

  route: Route | undefined
  /** A filter sets this to have the route chosen again when it calls `next`. */
  routeIsStale = false
  cluster: Cluster | undefined
  host: Host | undefined
  attempts = 0
  upstreamProtocol: Protocol | undefined
  upstreamLocal: Endpoint | undefined
  transportFailure = ''
  /** The name of the user's filter that threw, if one did. */
  failedFilter = ''

  readonly flags: ResponseFlag[] = []
  /** Why the response is what it is, in Envoy's words. */
  details = ''
  /** Set when the gateway makes a reply itself. That one has the route's edits already. */
  repliedLocally = false
  localReplyBody = ''
  bytesReceived = 0
  bytesSent = 0
  requestEndTime: number | undefined
  upstreamResponseTime: number | undefined

  /** Passes the upstream's `100 Continue` to a client that waits for it. */
  sendContinue: (() => void) | undefined
  /** Whether the client gets the upstream's other 1xx replies. As in Envoy it does not, unless something asks. */
  wantsInterim = false
  /** Not a function: V8 puts one that is assigned to a property in the old generation, and the request with it. */
  interimSink: { sendInterim(status: number, headers: HeaderList): void } | undefined
  /** For a filter that moves a body where the client does not see it, so that the stream does not seem idle. */
  idleTimer: { touch(): void } | undefined
  bodiesToRelease: BodyStream[] | undefined
  #awaitingRequestEnd: (() => void)[] | undefined

  constructor(manager: HttpManager, connection: ConnectionInfo, raw: RawRequest) {
    this.manager = manager
    this.platform = manager.platform
    this.runtime = manager.runtime
    this.connection = connection
    this.protocol = raw.protocol
    this.client = connection.remote
    this.startTime = this.platform.now()
    this.draw = this.platform.random()
    this.request = {
      method: raw.method,
      scheme: connection.tls ? 'https' : 'http',
      authority: '',
      target: raw.target,
      headers: raw.headers,
      body: raw.body,
      upgrade: undefined,
      cancellation: new Cancellation(),
      unedited: false,
      lastSteps: undefined,
      context: this,
    }
    if (!raw.body) this.requestEndTime = this.startTime
  }

  /** Calls `listener` once the client has sent its whole request, which starts Envoy's route timeout. */
  onRequestEnd(listener: () => void): void {
    if (this.requestEndTime !== undefined) listener()
    else this.#awaitingRequestEnd = [...(this.#awaitingRequestEnd ?? []), listener]
  }

  endRequest(): void {
    if (this.requestEndTime !== undefined) return
    this.requestEndTime = this.platform.now()
    for (const listener of this.#awaitingRequestEnd ?? []) listener()
  }

  /** A copy of a request for work that no client waits for. It has a context of its own, and so no log entry. */
  requestAside(request: GatewayRequest): GatewayRequest {
    const { client, invocation, route, protocol } = this
    const context = new RequestContext(this.manager, this.connection, { ...request, protocol })
    Object.assign(context, { client, invocation, route })
    Object.assign(context.metadata, this.metadata)
    context.request = { ...request, headers: request.headers.clone(), context, cancellation: new Cancellation() }
    return context.request
  }

  /** A request that the gateway makes on this one's behalf. It shares nothing but the connection and the bindings. */
  ownRequest(
    fields: Pick<GatewayRequest, 'method' | 'scheme' | 'authority' | 'target' | 'headers' | 'body'>,
  ): GatewayRequest {
    const { method, target, headers, body } = fields
    const context = new RequestContext(this.manager, this.connection, {
      protocol: this.protocol,
      method,
      target,
      headers,
      body,
    })
    context.invocation = this.invocation
    context.request.scheme = fields.scheme
    context.request.authority = fields.authority
    return context.request
  }

  /** Has a body that a filter made aborted when the request is over, in case nothing reads it to its end. */
  releaseAtEnd(body: BodyStream): void {
    this.bodiesToRelease = [...(this.bodiesToRelease ?? []), body]
  }

  /** Lets `work`, which must not reject, go on after the response. Workers would otherwise stop it. */
  waitUntil(work: Promise<unknown>): void {
    this.invocation?.executionCtx?.waitUntil(work)
  }
}
