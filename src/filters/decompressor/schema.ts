import * as z from 'zod'
import { dataSource } from '../../config/data-source.ts'
import { envoyType, flag, list, message, type Plain, positive, typedMessage } from '../../config/fields.ts'
import { runtimeFeatureFlag } from '../../config/runtime.ts'

const chunk_size = z.int().min(4096).max(65_536).default(65_536).describe('The buffer that output is made in.')
const max_inflate_ratio = positive.default(100).describe('The most output for each byte of input.')
const max_window_bytes = positive
  .max(128 * 1024 * 1024)
  .default(8 * 1024 * 1024)
  .describe('The most history that a frame may ask for. HTTP allows 8 MiB (RFC 9659).')

const ADDED = 'What Envoy has no option for.'

const gzip = typedMessage(
  'extensions.compression.gzip.decompressor.v3.Gzip',
  { chunk_size, max_inflate_ratio },
  { ignored: ['window_bits'], advice: { window_bits: 'a window of any size is decoded' } },
)

const brotli = typedMessage('extensions.compression.brotli.decompressor.v3.Brotli', {
  chunk_size,
  disable_ring_buffer_reallocation: flag().describe("Takes the whole window's memory at once."),
  postern: message('PosternBrotli', { max_inflate_ratio }).prefault({}).describe(ADDED),
})

const zstd = typedMessage('extensions.compression.zstd.decompressor.v3.Zstd', {
  chunk_size,
  dictionaries: list(dataSource).describe('Each frame names the one that it needs.'),
  postern: message('PosternZstd', { max_inflate_ratio, max_window_bytes }).prefault({}).describe(ADDED),
})

const common_config = message('DecompressorDirection', {
  enabled: runtimeFeatureFlag
    .prefault({ default_value: true })
    .describe('Whether this direction is decompressed; else it is.'),
  ignore_no_transform_header: flag().describe('Decompresses despite `Cache-Control: no-transform`.'),
})
  .prefault({})
  .describe('The switches.')

export const decompressorOptions = message('Decompressor', {
  decompressor_library: message('DecompressorLibrary', {
    name: z
      .string()
      .regex(/^[\w.-]+$/, 'expected letters, digits and `_.-`')
      .describe('For stats and trailers.'),
    typed_config: z.discriminatedUnion('@type', [gzip, brotli, zstd]).describe('The codec.'),
  }).describe('The codec.'),
  request_direction_config: message('RequestDirectionConfig', {
    common_config,
    advertise_accept_encoding: flag(true).describe(
      'Adds the coding to `Accept-Encoding`, if responses are decompressed.',
    ),
  })
    .prefault({})
    .describe('Requests.'),
  response_direction_config: message('ResponseDirectionConfig', { common_config }).prefault({}).describe('Responses.'),
})
export type DecompressorOptions = z.output<typeof decompressorOptions>

export const shortDecompressor = message('ShortDecompressor', {
  codec: z.enum(['gzip', 'brotli', 'zstd']).default('gzip').describe('List the filter once for each.'),
  request: flag(true).describe('Decompresses requests.'),
  response: flag(true).describe('Decompresses responses, and asks the upstream for the coding.'),
  max_inflate_ratio,
  max_window_bytes: max_window_bytes.unwrap().optional().describe('For zstd; else 8 MiB.'),
}).refine(({ codec, max_window_bytes }) => codec === 'zstd' || !max_window_bytes, {
  path: ['max_window_bytes'],
  message: 'this needs `codec: zstd`',
})

export function expandShortDecompressor({
  codec = 'gzip',
  request = true,
  response = true,
  max_inflate_ratio,
  max_window_bytes,
}: Plain): Plain {
  const name = String(codec)
  const type = envoyType(
    `extensions.compression.${name}.decompressor.v3.${name.replace(/^./, (first) => first.toUpperCase())}`,
  )
  const switchOf = (isOn: unknown): Plain | undefined =>
    isOn ? undefined : { common_config: { enabled: { default_value: false } } }
  return {
    decompressor_library: {
      name,
      typed_config: {
        '@type': type,
        ...(name === 'gzip' ? { max_inflate_ratio } : { postern: { max_inflate_ratio, max_window_bytes } }),
      },
    },
    request_direction_config: switchOf(request),
    response_direction_config: switchOf(response),
  }
}
