import { enumeration, flag, message, typedMessage } from '../../config/fields.ts'
import { allowChunkedLength, underscoreAction } from '../protocol-schema.ts'

export const ESCAPED_SLASH_ACTIONS = [
  'IMPLEMENTATION_SPECIFIC_DEFAULT',
  'KEEP_UNCHANGED',
  'REJECT_REQUEST',
  'UNESCAPE_AND_REDIRECT',
  'UNESCAPE_AND_FORWARD',
] as const

export const escapedSlashesAction = enumeration(ESCAPED_SLASH_ACTIONS)
  .default('IMPLEMENTATION_SPECIFIC_DEFAULT')
  .describe('What to do about `%2F` and `%5C` in a path. The default keeps them.')

const pathOptions = message('UriPathNormalizationOptions', {
  skip_path_normalization: flag().describe('Keeps dot segments and needless escapes.'),
  skip_merging_slashes: flag().describe('Keeps `//`.'),
  path_with_escaped_slashes_action: escapedSlashesAction,
})

export const headerValidatorConfig = typedMessage(
  'extensions.http.header_validators.envoy_default.v3.HeaderValidatorConfig',
  {
    http1_protocol_options: message('ValidatorHttp1ProtocolOptions', { allow_chunked_length: allowChunkedLength })
      .prefault({})
      .describe('HTTP/1 options.'),
    uri_path_normalization_options: pathOptions.prefault({}).describe('How paths are normalised.'),
    restrict_http_methods: flag().describe('Refuses all but the eight methods of RFC 7231 §4.1.'),
    headers_with_underscores_action: underscoreAction,
    strip_fragment_from_path: flag().describe('Drops a `#fragment` in place of refusing the request.'),
  },
)
