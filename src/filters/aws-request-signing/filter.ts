import { type CredentialKeeper, keeperFor, UNSIGNABLE } from '../../aws/credential-keeper.ts'
import { findRegion, REGION } from '../../aws/regions.ts'
import { reviewAtEdge, reviewCredentialClusters } from '../../aws/review.ts'
import { isS3, UNSIGNED_PAYLOAD } from '../../aws/signing.ts'
import { envoyType } from '../../config/fields.ts'
import { BodyStream } from '../../http/body.ts'
import { tooLarge, wholeRequestBody } from '../../http/buffer.ts'
import { type FilterSetup, filterDefinition } from '../../http/filter.ts'
import { HeaderList } from '../../http/headers.ts'
import { Refusal } from '../../http/local-reply.ts'
import type { GatewayRequest, LastSteps } from '../../http/message.ts'
import { messageOf } from '../../telemetry/logger.ts'
import type { Scope } from '../../telemetry/stats.ts'
import { type SigningOptions, signingOptions, signingOverride } from './schema.ts'
import { type Signing, signedCopy, signsHeader } from './sign.ts'

const EMPTY_PAYLOAD = 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855'

async function payloadHashOf(request: GatewayRequest): Promise<string> {
  const { route, manager, platform } = request.context
  const limit = route?.bufferLimit ?? manager.bufferLimit
  const bytes = await wholeRequestBody(request, limit)
  if (bytes) {
    // S3 takes no chunked body.
    if (!request.headers.has('content-length') && !(request.body instanceof BodyStream))
      request.headers = new HeaderList([...request.headers.flat, 'content-length', String(bytes.length)])
    return platform.sha256(bytes)
  }
  const setting = route?.bufferLimit === undefined ? 'per_connection_buffer_limit_bytes' : 'request_body_buffer_limit'
  throw new Refusal(tooLarge(request, setting, limit))
}

/** The SDKs frame a streamed upload as `aws-chunked`, and only this value tells S3 to take the framing off. */
function streamingMarkerOf({ headers }: GatewayRequest, signsPayload: boolean): string | undefined {
  const marker = headers.get('x-amz-content-sha256')
  if (!marker?.startsWith('STREAMING-')) return undefined
  if (marker === 'STREAMING-UNSIGNED-PAYLOAD-TRAILER' && !signsPayload) return marker
  const body = 'an aws-chunked body can be passed on only if its chunks are unsigned, and with use_unsigned_payload'
  throw new Refusal({ status: 400, details: 'aws_request_signing.chunked_payload', body })
}

function createSeal(options: SigningOptions, scope: Scope, setup: FilterSetup): NonNullable<LastSteps['seal']> {
  const { platform } = setup
  const { service_name: service, query_string, credential_provider = {} } = options
  const stats = scope.counters('signing_added', 'signing_failed', 'payload_signing_added', 'payload_signing_failed')
  const isAsymmetric = options.signing_algorithm === 'AWS_SIGV4A'
  const signsPayload = !options.use_unsigned_payload && !(query_string && isS3(service))
  const regionOf = (): string => options.region || findRegion(isAsymmetric ? 'set' : 'region', platform)
  // On Node, a missing region stops the load. A Worker's variables are not there when it is built.
  if (platform.name === 'node') regionOf()
  let ready: { signing: Signing; keeper: CredentialKeeper } | undefined

  async function prepare(): Promise<NonNullable<typeof ready>> {
    const region = regionOf()
    const stsRegion = REGION.test(region) ? region : platform.sources.variable('AWS_REGION') || 'us-east-1'
    const expiresIn = query_string && Math.floor(query_string.expiration_time / 1000)
    const signer = (await platform.loadAwsSigner())({
      service,
      region,
      isAsymmetric,
      keepsPath: isS3(service),
      expiresIn,
    })
    const signing = { options, signer, isSigned: signsHeader(options, platform.name === 'workers') }
    return { signing, keeper: keeperFor(credential_provider, stsRegion, setup) }
  }

  return async (unsigned, exit) => {
    const request = { ...unsigned }
    const marker = streamingMarkerOf(request, signsPayload)
    const hasPayload = signsPayload && request.body !== null
    const payloadHash = hasPayload
      ? await payloadHashOf(request)
      : signsPayload
        ? EMPTY_PAYLOAD
        : (marker ?? UNSIGNED_PAYLOAD)
    let signed: GatewayRequest
    try {
      ready ??= await prepare()
      const { signing, keeper } = ready
      const credentials = keeper.current ?? (await keeper.fetch())
      const authority = exit.cluster.transport.forcedAuthority?.(exit.host) ?? options.host_rewrite ?? request.authority
      signed = await signedCopy(signing, request, { authority, payloadHash, credentials })
    } catch (error) {
      stats.signing_failed.value++
      if (hasPayload) stats.payload_signing_failed.value++
      if (error instanceof Refusal) throw error
      platform.log('error', `a request could not be signed: ${messageOf(error)}`)
      throw new Refusal(UNSIGNABLE)
    }
    stats.signing_added.value++
    if (hasPayload) stats.payload_signing_added.value++
    return exit.send(signed)
  }
}

export const signingFilter = filterDefinition({
  name: 'envoy.filters.http.aws_request_signing',
  type: envoyType('extensions.filters.http.aws_request_signing.v3.AwsRequestSigning'),
  options: signingOptions,
  override: {
    type: envoyType('extensions.filters.http.aws_request_signing.v3.AwsRequestSigningPerRoute'),
    options: signingOverride,
    asOptions: ({ aws_request_signing }) => aws_request_signing,
  },
  upstream: true,
  leavesLastStep: true,
  review({ credential_provider = {}, host_rewrite }, { atEdge, clusters }) {
    const unused = {
      severity: 'notice',
      message: "`host_rewrite`: no effect at the edge, where `Host` is the endpoint's address",
    } as const
    if (!atEdge) return reviewCredentialClusters(clusters)
    return [...reviewAtEdge(credential_provider), ...(host_rewrite ? [unused] : [])]
  },
  create(options, setup) {
    const common = setup.stats.child('aws_request_signing')
    return (overrides) => {
      const { aws_request_signing = options, stat_prefix } = overrides.at(-1) ?? {}
      const scope = stat_prefix ? common.root.child(`${stat_prefix}aws_request_signing`) : common
      const seal = createSeal(aws_request_signing, scope, setup)
      return function awsRequestSigning(request, next) {
        return next({ ...request, lastSteps: { ...request.lastSteps, seal } })
      }
    }
  },
})
