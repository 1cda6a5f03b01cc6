import { readSource } from '../../config/data-source.ts'
import { envoyType } from '../../config/fields.ts'
import { type FilterSetup, filterDefinition, type Next } from '../../http/filter.ts'
import { passFilteredBody } from '../../http/filtered-body.ts'
import type { GatewayRequest, GatewayResponse } from '../../http/message.ts'
import { CODINGS, createDirection } from './direction.ts'
import type { Codec } from './inflating.ts'
import { type DecompressorOptions, decompressorOptions, expandShortDecompressor, shortDecompressor } from './schema.ts'

function codecOf(
  { decompressor_library: { name, typed_config: library } }: DecompressorOptions,
  { platform }: FilterSetup,
): Codec {
  const codec = 'dictionaries' in library ? 'zstd' : 'postern' in library ? 'brotli' : 'gzip'
  const inflater = platform.createInflater({
    codec,
    chunkSize: library.chunk_size,
    ...('disable_ring_buffer_reallocation' in library && { keepsRingBuffer: library.disable_ring_buffer_reallocation }),
    ...('dictionaries' in library && {
      maxWindowBytes: library.postern.max_window_bytes,
      dictionaries: library.dictionaries.map((source) => readSource(source, platform.sources)),
    }),
  })
  const ratio = ('postern' in library ? library.postern : library).max_inflate_ratio
  return { name: codec, inflater, ratio, trailer: `x-envoy-decompressor-${name.toLowerCase()}` }
}

export const decompressorFilter = filterDefinition({
  name: 'envoy.filters.http.decompressor',
  type: envoyType('extensions.filters.http.decompressor.v3.Decompressor'),
  options: decompressorOptions,
  short: { options: shortDecompressor, expand: expandShortDecompressor },
  create(options, setup) {
    const codec = codecOf(options, setup)
    const [coding = ''] = CODINGS[codec.name]
    const requests = createDirection('request', options, codec, setup)
    const responses = createDirection('response', options, codec, setup)

    /** A range, or the length that HEAD gives, must be of the plain form, which is what a GET's client sees. */
    function advertise({ method, headers }: GatewayRequest): void {
      const others = headers.tokens('accept-encoding').filter((token) => token.split(/\s*;/)[0] !== coding)
      if (method !== 'HEAD' && !headers.has('range')) headers.set('accept-encoding', [...others, coding].join())
      else headers.set('accept-encoding', others.join() || 'identity')
    }

    async function decompressor(request: GatewayRequest, next: Next): Promise<GatewayResponse> {
      // A copy, so that a cache in front still sees what the client asked for.
      const own = { ...request, headers: request.headers.clone() }
      if (options.request_direction_config.advertise_accept_encoding && responses.isOn()) advertise(own)
      const isCoded = own.body !== null && requests.applies(own)
      const response = await (isCoded ? passFilteredBody(own, await requests.decode(own), next) : next(own))
      if (response.body && !response.tunnel && responses.applies(response)) await responses.decode(response)
      return response
    }
    return () => decompressor
  },
})
