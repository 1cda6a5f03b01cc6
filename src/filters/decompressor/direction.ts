// Requests, or responses: which of them are decompressed, and their counters.
import { BodyStream, streamOf } from '../../http/body.ts'
import { bufferBody, bufferRequest } from '../../http/buffer.ts'
import type { FilterSetup } from '../../http/filter.ts'
import { Refusal } from '../../http/local-reply.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import type { Stat } from '../../telemetry/stats.ts'
import { type Codec, type InflateListener, Inflating, STEP_BYTES } from './inflating.ts'
import type { DecompressorOptions } from './schema.ts'

export const CODINGS = { gzip: ['gzip', 'x-gzip'], brotli: ['br'], zstd: ['zstd'] }

/** Envoy's counter for each library's errors. */
const LIBRARY_ERRORS = { gzip: 'zlib_data_error', brotli: 'brotli_error', zstd: 'zstd_generic_error' }

const OF_CODED_BYTES = new Set([
  'content-length',
  'content-encoding',
  'accept-ranges',
  'content-digest',
  'repr-digest',
  'content-md5',
  'digest',
])

export function createDirection(
  side: 'request' | 'response',
  options: DecompressorOptions,
  codec: Codec,
  setup: FilterSetup,
) {
  const { name } = codec
  const { enabled, ignore_no_transform_header } = options[`${side}_direction_config`].common_config
  const scope = setup.stats.child('decompressor').child(options.decompressor_library.name).child(name)
  const stats = scope
    .child(side)
    .counters(
      'decompressed',
      'not_decompressed',
      'total_compressed_bytes',
      'total_uncompressed_bytes',
      'damaged',
      'ratio_exceeded',
    )
  const libraryErrors = scope.child('decompressor_library').counters(LIBRARY_ERRORS[name])[LIBRARY_ERRORS[name]] as Stat
  const listener: InflateListener = {
    took(bytes) {
      stats.total_compressed_bytes.value += bytes
    },
    made(bytes) {
      stats.total_uncompressed_bytes.value += bytes
    },
    failed(kind, reason) {
      stats[kind].value++
      libraryErrors.value++
      setup.platform.log('info', `a ${side}'s ${name} body is refused: ${reason}`)
      const body = `the ${side}'s body ${kind === 'damaged' ? `is not valid ${name}` : 'grows too much when it is decompressed'}`
      return new Refusal({ status: side === 'request' ? 400 : 502, details: `decompressor.${kind}`, body })
    },
  }
  const isOn = (): boolean => setup.runtime.flag(enabled)

  function applies(message: GatewayRequest | GatewayResponse): boolean {
    const { headers } = message
    const isCoded = isOn() && CODINGS[name].includes(headers.tokens('content-encoding').at(-1) ?? '')
    // A part of a coded body cannot be decoded.
    const does =
      isCoded &&
      !headers.has('content-range') &&
      !('status' in message && message.status === 206) &&
      (ignore_no_transform_header || !headers.tokens('cache-control').includes('no-transform'))
    stats[does ? 'decompressed' : 'not_decompressed'].value++
    return does
  }

  /** Replaces the message's body. One that is known to be small is read first, which costs less. */
  async function decode(message: GatewayRequest | GatewayResponse): Promise<Inflating> {
    const { headers } = message
    const stated =
      message.body instanceof BodyStream ? Number(headers.get('content-length') ?? 0) : (message.body?.length ?? 0)
    if (message.body instanceof BodyStream && stated > 0 && stated <= STEP_BYTES)
      await ('context' in message ? bufferRequest(message, STEP_BYTES) : bufferBody(message, STEP_BYTES))
    const { body } = message
    const whole = body instanceof Uint8Array && body.length <= STEP_BYTES ? body : undefined
    const left = headers.tokens('content-encoding').slice(0, -1)
    headers.deleteWhere((each) => OF_CODED_BYTES.has(each))
    const etag = headers.get('etag')
    if (etag?.startsWith('"')) headers.set('etag', `W/${etag}`)
    if (left.length > 0) headers.append('content-encoding', left.join(', '))
    const inflating = new Inflating(streamOf(body), whole, stated, codec, listener)
    message.body = inflating
    return inflating
  }
  return { isOn, applies, decode }
}
