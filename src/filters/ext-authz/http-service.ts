import type { Plain } from '../../config/fields.ts'
import type { StringTest } from '../../config/matchers.ts'
import { fromByteString } from '../../http/byte-string.ts'
import type { Cancellation } from '../../http/cancellation.ts'
import { HeaderList } from '../../http/headers.ts'
import type { Services } from '../../http/manager.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { type Callee, callService, markAsInternal, type Reply, setFixedHeaders } from '../../service/call.ts'
import type { Cluster } from '../../upstream/cluster.ts'
import type { AuthzOptions, HttpServiceConfig } from './schema.ts'
import {
  type Allowed,
  type Check,
  DEFAULT_TIMEOUT_MS,
  PARTIAL_BODY,
  type Service,
  type Subject,
  type Verdict,
} from './verdict.ts'

const MAX_REPLY_BYTES = 1024 * 1024
const TO_REMOVE = 'x-envoy-auth-headers-to-remove'

/** A forward-auth service takes these for the gateway's word. */
const BELIEVED = /^(x[-_]forwarded[-_](?!client-cert$)|x[-_]original[-_]|x[-_]real[-_]ip$|forwarded$|x-envoy-)/

/** These would shape the service's own reply, not the origin's. */
const SHAPES_REPLY = /^(if-|range$|accept-encoding$)/

const ALWAYS_TO_CLIENT = /^(location|www-authenticate|content-encoding)$/

function describeRequest(headers: HeaderList, { method, scheme, authority, target, context }: GatewayRequest): void {
  const facts = { method, proto: scheme, host: authority, uri: target, for: context.client.address }
  for (const [name, value] of Object.entries(facts)) if (value) headers.set(`x-forwarded-${name}`, value)
}

export class HttpService implements Service {
  readonly callee: Callee
  readonly spanName: string
  readonly vouchesFor: StringTest | undefined
  readonly #config: HttpServiceConfig
  readonly #isSent: StringTest
  /** Set for forward-auth. */
  readonly #endpoint: URL | undefined

  constructor(
    config: HttpServiceConfig,
    { allowed_headers, disallowed_headers }: AuthzOptions,
    { clusters }: Services,
  ) {
    const { server_uri, postern, retry_policy: retryPolicy } = config
    const cluster = clusters.get(server_uri.cluster) as Cluster
    const isListed =
      allowed_headers ??
      config.authorization_request.allowed_headers ??
      ((name: string) => postern.forward_auth && !SHAPES_REPLY.test(name))
    const timeout = server_uri.timeout ?? DEFAULT_TIMEOUT_MS
    this.callee = { cluster, timeout, maxReplyBytes: MAX_REPLY_BYTES, retryPolicy, isRepeatable: true }
    this.spanName = `async ${cluster.name} egress`
    const isSet = postern.forward_auth ? config.authorization_response.allowed_upstream_headers : undefined
    // Many servers read `x_user` as `x-user`.
    this.vouchesFor = isSet && ((name) => isSet(name) || isSet(name.replaceAll('_', '-')))
    this.#config = config
    this.#endpoint = postern.forward_auth ? new URL(server_uri.uri) : undefined
    this.#isSent = (name) => {
      if (name === 'content-length' || name === 'expect' || name === PARTIAL_BODY || disallowed_headers?.(name))
        return false
      return name === 'authorization' || (isListed(name) && !(postern.forward_auth && BELIEVED.test(name)))
    }
  }

  prepare(subject: Subject): Check {
    const { headers: all, context } = subject.request
    const [headers, added] = [new HeaderList(), new HeaderList()]
    const { flat } = all
    for (let i = 0; i < flat.length; i += 2)
      if (this.#isSent(flat[i] as string)) headers.flat.push(flat[i] as string, flat[i + 1] as string)
    setFixedHeaders(added, this.#config.authorization_request.headers_to_add, context)
    return {
      headers,
      hasAddress: this.#endpoint !== undefined,
      added,
      send: (tracing, cancellation) => this.#send(subject, headers, added.flat.concat(tracing), cancellation),
    }
  }

  async #send(
    { request, body }: Subject,
    headers: HeaderList,
    added: string[],
    cancellation: Cancellation | undefined,
  ): Promise<Verdict> {
    const { path_prefix = '', path_override, postern } = this.#config
    const { context } = request
    const endpoint = this.#endpoint
    if (endpoint) describeRequest(headers, request)
    else markAsInternal(headers, this.callee, context)
    // `fetch` sends the service's own host, and the service may go by the client's.
    if (context.platform.name === 'workers') headers.setOwn('x-forwarded-host', request.authority)
    for (let i = 0; i < added.length; i += 2) headers.setOwn(added[i] as string, added[i + 1] as string)
    if (body) headers.setOwn(PARTIAL_BODY, String(!body.isWhole))
    headers.setOwn('content-length', String(body?.bytes.length ?? 0))
    const reply = await callService(this.callee, {
      method: postern.method ?? (endpoint ? (body?.bytes.length ? 'POST' : 'GET') : request.method),
      authority: endpoint?.host ?? request.authority,
      target: path_override || (endpoint ? endpoint.pathname + endpoint.search : path_prefix + request.target),
      headers,
      body: body?.bytes.length ? body.bytes : null,
      context,
      cancellation,
    })
    return this.#verdictOn(reply)
  }

  #verdictOn(reply: Reply): Verdict {
    const { status, headers, bytes, fault } = reply
    const { postern, authorization_response: lists } = this.#config
    if (status >= 500) throw new Error(`it answered with status ${status}`)
    if (postern.allowed_statuses.includes(status)) {
      if (fault) throw fault
      return this.#allowed(headers)
    }
    // A denial whose body breaks is still a denial, which `failure_mode_allow` must not turn around.
    const { allowed_client_headers: isListed } = lists
    const metadata = this.#metadataIn(headers)
    headers.deleteWhere((name) => name === TO_REMOVE || Boolean(fault && name.startsWith('content-')))
    if (isListed) headers.deleteWhere((name) => !isListed(name) && !ALWAYS_TO_CLIENT.test(name))
    return { kind: 'denied', answer: { status, headers: headers.flat, body: bytes }, metadata }
  }

  #allowed(headers: HeaderList): Allowed {
    const lists = this.#config.authorization_response
    const verdict: Allowed = { kind: 'ok', request: [], response: [], query: [], metadata: this.#metadataIn(headers) }
    const { flat } = headers
    for (let i = 0; i < flat.length; i += 2) {
      const [name, value] = [flat[i] as string, flat[i + 1] as string]
      if (name === TO_REMOVE) continue
      if (lists.allowed_upstream_headers?.(name)) verdict.request.push({ name, value, action: 'set' })
      if (lists.allowed_upstream_headers_to_append?.(name)) verdict.request.push({ name, value, action: 'add' })
      if (lists.allowed_client_headers_on_success?.(name)) verdict.response.push({ name, value, action: 'add' })
    }
    for (const name of headers.tokens(TO_REMOVE)) verdict.request.push({ name, value: '', action: 'remove' })
    return verdict
  }

  #metadataIn(headers: HeaderList): Plain | undefined {
    const isListed = this.#config.authorization_response.dynamic_metadata_from_headers
    return (
      isListed &&
      Object.fromEntries(
        [...headers].filter(([name]) => isListed(name)).map(([name, value]) => [name, fromByteString(value)]),
      )
    )
  }
}
