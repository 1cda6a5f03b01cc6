// Unary gRPC calls: over HTTP/2 on Node, and as gRPC-Web where there are no trailers.
import type { Plain } from '../config/fields.ts'
import type { Cancellation } from '../http/cancellation.ts'
import type { RequestContext } from '../http/context.ts'
import { GRPC_STATUS_NAMES, setGrpcTimeout } from '../http/grpc.ts'
import { HeaderList } from '../http/headers.ts'
import type { Services } from '../http/manager.ts'
import type { Cluster } from '../upstream/cluster.ts'
import { hostsAt, verifiedTls } from '../upstream/url-hosts.ts'
import { type Callee, callService, markAsInternal, type Reply, setFixedHeaders } from './call.ts'
import type { GrpcServiceConfig } from './schema.ts'

const PREFIX_BYTES = 5
const TRAILERS_FLAG = 0x80
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024
const MAX_TRAILER_BYTES = 16 * 1024

function framed(message: Uint8Array): Uint8Array {
  const frame = new Uint8Array(PREFIX_BYTES + message.length)
  new DataView(frame.buffer).setUint32(1, message.length)
  frame.set(message, PREFIX_BYTES)
  return frame
}

/** A unary reply has a message and, in gRPC-Web, its trailers. Anything more is a fault. */
function framesIn(bytes: Uint8Array): { flags: number; content: Uint8Array }[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  const frames = []
  for (let at = 0; at < bytes.length; ) {
    const end = at + PREFIX_BYTES + (at + PREFIX_BYTES > bytes.length ? 0 : view.getUint32(at + 1))
    if (end > bytes.length || frames.length === 2) throw new Error('its reply is not one gRPC message')
    frames.push({ flags: view.getUint8(at), content: bytes.subarray(at + PREFIX_BYTES, end) })
    at = end
  }
  return frames
}

function messageIn({ status, headers, bytes, trailers, fault }: Reply, isWeb: boolean, maxBytes: number): Uint8Array {
  if (status !== 200) throw new Error(`it answered with HTTP status ${status}`)
  if (fault) throw fault
  if (!headers.get('content-type')?.startsWith('application/grpc')) throw new Error('its reply is not gRPC')
  const frames = framesIn(bytes)
  const last = isWeb && frames.at(-1)?.flags === TRAILERS_FLAG ? frames.pop() : undefined
  const inBody = last && /^grpc-status: *(\d+)\s*$/im.exec(new TextDecoder().decode(last.content))?.[1]
  const code = inBody ?? trailers?.get('grpc-status') ?? (bytes.length === 0 ? headers.get('grpc-status') : undefined)
  if (code !== '0') throw new Error(`its gRPC status is ${GRPC_STATUS_NAMES[Number(code)] ?? 'missing or unknown'}`)
  const [frame] = frames
  if (frames.length !== 1 || frame?.flags !== 0) throw new Error('its reply is not one uncompressed gRPC message')
  if (frame.content.length > maxBytes) throw new Error(`its reply is larger than ${maxBytes} bytes`)
  return frame.content
}

function clusterFor(
  { target_uri, channel_credentials }: NonNullable<GrpcServiceConfig['google_grpc']>,
  { platform }: Services,
): Plain {
  const tls = channel_credentials?.ssl_credentials
  const own = tls?.cert_chain && [{ certificate_chain: tls.cert_chain, private_key: tls.private_key }]
  const suffix = tls ? `_${platform.sha256(JSON.stringify(tls)).slice(0, 8)}` : ''
  return {
    name: `google_grpc_${target_uri.replace(/\W+/g, '_')}${suffix}`,
    ...hostsAt(`http://${target_uri}`),
    http2_protocol_options: {},
    transport_socket: tls && verifiedTls(tls.root_certs, own),
  }
}

export class GrpcClient {
  readonly callee: Callee
  readonly #config: GrpcServiceConfig
  readonly #authority: string
  readonly #maxBytes: number
  readonly #isWeb: boolean

  constructor(config: GrpcServiceConfig, defaults: Pick<Callee, 'timeout' | 'isRepeatable'>, services: Services) {
    const { envoy_grpc, google_grpc } = config
    const cluster = google_grpc
      ? services.addCluster(clusterFor(google_grpc, services))
      : (services.clusters.get(envoy_grpc?.cluster_name ?? '') as Cluster)
    this.#config = config
    this.#authority = envoy_grpc?.authority ?? google_grpc?.target_uri ?? cluster.name.replace(/[^\w.-]/g, '_')
    this.#maxBytes = envoy_grpc?.max_receive_message_length || MAX_MESSAGE_BYTES
    // Only a transport with sockets of its own has trailers.
    this.#isWeb = !cluster.transport.converse
    this.callee = {
      ...defaults,
      cluster,
      timeout: config.timeout ?? defaults.timeout,
      maxReplyBytes: this.#maxBytes + MAX_TRAILER_BYTES,
      retryPolicy: config.retry_policy ?? envoy_grpc?.retry_policy,
    }
  }

  /** The config's own headers, for a call on behalf of this request. */
  metadataFor(context: RequestContext): HeaderList {
    const headers = new HeaderList()
    setFixedHeaders(headers, this.#config.initial_metadata, context)
    return headers
  }

  /** Gives the reply's message. Rejects for anything but one message and the status OK. */
  async call(
    target: string,
    message: Uint8Array,
    {
      headers,
      context,
      cancellation,
    }: { headers: HeaderList; context: RequestContext; cancellation?: Cancellation | undefined },
  ): Promise<Uint8Array> {
    const { callee } = this
    headers.setOwn('content-type', this.#isWeb ? 'application/grpc-web+proto' : 'application/grpc')
    if (this.#isWeb) headers.setOwn('x-grpc-web', '1')
    else headers.setOwn('te', 'trailers')
    if (callee.timeout) setGrpcTimeout({ headers }, callee.timeout)
    if (this.#config.envoy_grpc?.skip_envoy_headers === false) markAsInternal(headers, callee, context)
    const call = {
      method: 'POST',
      authority: this.#authority,
      target,
      headers,
      body: framed(message),
      context,
      cancellation,
    }
    return messageIn(await callService(callee, call), this.#isWeb, this.#maxBytes)
  }
}
