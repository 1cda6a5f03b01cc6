// The Invoke call, and what its reply means for the client.
import { AwsV4Signer } from 'aws4fetch'
import type { CredentialKeeper } from '../../aws/credential-keeper.ts'
import { discard } from '../../http/body.ts'
import { bufferBody, tooLarge, wholeRequestBody } from '../../http/buffer.ts'
import { urlOf } from '../../http/fetch-messages.ts'
import { HeaderList } from '../../http/headers.ts'
import { Refusal } from '../../http/local-reply.ts'
import { type Exit, type GatewayRequest, type GatewayResponse, statusAllowsBody } from '../../http/message.ts'
import { messageOf } from '../../telemetry/logger.ts'
import type { Stat } from '../../telemetry/stats.ts'
import { UpstreamFailure } from '../../upstream/failure.ts'
import { authorityOf } from '../../upstream/host.ts'
import { eventOf } from './event.ts'
import { responseOf } from './result.ts'
import type { LambdaOptions } from './schema.ts'

const MEBIBYTE = 1024 * 1024
const MODES = {
  SYNCHRONOUS: { type: 'RequestResponse', limit: 6 * MEBIBYTE },
  ASYNCHRONOUS: { type: 'Event', limit: MEBIBYTE },
}
/** Lambda allows a result 100 bytes more than a payload. */
const MAX_RESULT_BYTES = 6 * MEBIBYTE + 1024
const MAX_LOGGED_BYTES = 500

const encoder = new TextEncoder()
const isControl = (byte: number): boolean => byte < 8 || (byte > 13 && byte < 32)

export interface Invoker {
  options: LambdaOptions
  keeper: CredentialKeeper
  stats: Record<'server_error' | 'function_error' | 'upstream_rq_payload_size', Stat>
  /** The day's signing key. */
  keys: Map<string, ArrayBuffer>
}

async function payloadOf(request: GatewayRequest, options: LambdaOptions): Promise<Uint8Array> {
  const { limit } = MODES[options.invocation_mode]
  const bytes = await wholeRequestBody({ ...request }, limit)
  const event = bytes && !options.payload_passthrough && eventOf(request, bytes, options)
  // JSON takes six bytes for a control character, and the text must not be made if it is that large.
  const isInflated =
    event &&
    !(event.is_base64_encoded ?? event.isBase64Encoded) &&
    bytes.reduce((sum, byte) => sum + (isControl(byte) ? 6 : 1), 0) > limit
  const payload = event ? !isInflated && encoder.encode(JSON.stringify(event)) : bytes
  if (payload && payload.length <= limit) return payload
  throw new Refusal(tooLarge(request, "Lambda's limit on a payload", limit))
}

/** None of the client's headers is on it, since some of them would steer Lambda itself. */
async function callFor(
  { options, keeper, keys }: Invoker,
  request: GatewayRequest,
  { cluster, host }: Exit,
  body: Uint8Array,
): Promise<GatewayRequest> {
  const { platform } = request.context
  const { scheme, forcedAuthority } = cluster.transport
  const { arn, region } = options.arn
  const own = cluster.config.postern.aws_service ? authorityOf(host, cluster) : undefined
  const target = `/2015-03-31/functions/${encodeURIComponent(arn)}/invocations`
  const url = urlOf(
    `${scheme}://${forcedAuthority?.(host) ?? options.host_rewrite ?? own ?? request.authority}`,
    target,
  )
  const credentials = keeper.current ?? (await keeper.fetch())
  if (keys.size > 1) keys.clear()
  const signed = await new AwsV4Signer({
    ...credentials,
    method: 'POST',
    url,
    headers: {
      'content-type': 'application/json',
      'x-amz-invocation-type': MODES[options.invocation_mode].type,
      'x-amz-content-sha256': platform.sha256(body),
    },
    service: 'lambda',
    region,
    datetime: new Date(platform.now()).toISOString().replace(/[-:]|\.\d+/g, ''),
    cache: keys,
  }).sign()
  const headers = new HeaderList([...signed.headers].flat())
  return { ...request, method: 'POST', scheme, authority: signed.url.host, target, headers, body, upgrade: undefined }
}

async function startOf(response: GatewayResponse): Promise<string> {
  const { bytes } = await bufferBody(response, MAX_LOGGED_BYTES)
  discard(response.body)
  return new TextDecoder().decode(bytes)
}

/** The text may name accounts and roles, so the client gets only the status, which a retry policy can go by. */
async function refusedBy(reply: GatewayResponse, log: (line: string) => void): Promise<GatewayResponse> {
  const { status, headers } = reply
  // After its first line, a complaint of the signature repeats the session token.
  const [complaint] = (await startOf(reply)).split(/\\n|\n/)
  log(`Lambda answered ${status} ${headers.get('x-amzn-errortype') ?? ''}: ${complaint}`)
  headers.deleteWhere((name) => name !== 'retry-after' && name !== 'x-amzn-requestid')
  headers.flat.push('content-type', 'text/plain', 'cache-control', 'no-store')
  return { status, headers, body: encoder.encode('the function could not be invoked') }
}

async function resultOf(
  reply: GatewayResponse,
  { options }: Invoker,
  { method, context }: GatewayRequest,
): Promise<GatewayResponse> {
  const { bytes, isWhole } = await bufferBody(reply, MAX_RESULT_BYTES)
  discard(reply.body)
  if (!isWhole) throw new Error('it is larger than Lambda allows')
  const response = responseOf(bytes, options.postern.event_format === 'API_GATEWAY_V2', context.platform)
  const { headers, body } = response
  const length = (body as Uint8Array).length
  // A cache would merge what a 304 or a HEAD says into its entry.
  if (statusAllowsBody(response.status) && (method !== 'HEAD' || length > 0)) {
    headers.setOwn('content-length', String(length))
    if (!headers.has('content-type')) headers.setOwn('content-type', 'application/json')
  } else if (!/^\d+$/.test(headers.get('content-length') ?? '')) headers.delete('content-length')
  reply.headers.deleteWhere((name) => headers.has(name) || name.startsWith('content-'))
  headers.flat.push(...reply.headers.flat)
  return { ...response, body: length > 0 ? body : null }
}

export async function invoke(invoker: Invoker, request: GatewayRequest, exit: Exit): Promise<GatewayResponse> {
  const { options, stats } = invoker
  const log = (line: string): void => request.context.platform.log('warn', `function ${options.arn.name}: ${line}`)
  const payload = await payloadOf(request, options)
  stats.upstream_rq_payload_size.record(payload.length)
  const reply = await exit.send(await callFor(invoker, request, exit, payload))
  if (reply.status >= 300) return refusedBy(reply, log)
  if (reply.headers.has('x-amz-function-error')) {
    stats.function_error.value++
    log(`it failed: ${await startOf(reply)}`)
    throw new Refusal({ status: 502, details: 'aws_lambda.function_error', body: 'the function failed' })
  }
  if (options.payload_passthrough || options.invocation_mode === 'ASYNCHRONOUS') return reply
  return resultOf(reply, invoker, request).catch((error) => {
    if (error instanceof UpstreamFailure || request.cancellation.reason) throw error
    stats.server_error.value++
    log(`its result is refused: ${messageOf(error)}`)
    throw new Refusal({
      status: 500,
      details: 'aws_lambda.bad_result',
      body: "the function's result is not a response",
    })
  })
}
