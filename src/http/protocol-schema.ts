// HTTP options that listeners and clusters share.
import * as z from 'zod'
import { duration } from '../config/duration.ts'
import { enumeration, flag, list, message, positive, uint32 } from '../config/fields.ts'
import { stringMatcher } from '../config/matchers.ts'
import { authority } from './header-schema.ts'

export const underscoreAction = enumeration(['ALLOW', 'REJECT_REQUEST', 'DROP_HEADER'])
  .default('ALLOW')
  .describe('What to do about a request header with `_` in its name.')

export const headerKilobytes = z.int().min(1).max(8192)

const commonFields = {
  idle_timeout: duration.prefault('3600s').describe('Closes a connection that has had no request for this long.'),
  max_connection_duration: duration.optional().describe('Closes a connection this old, once its requests have ended.'),
  max_requests_per_connection: uint32.optional().describe('Closes a connection after this many requests.'),
  max_headers_count: positive.default(100).describe('The most headers in a message.'),
}

export const downstreamCommonOptions = message('DownstreamHttpProtocolOptions', {
  ...commonFields,
  max_stream_duration: duration.optional().describe('The longest that a request and its response may take.'),
  headers_with_underscores_action: underscoreAction,
})

export const upstreamCommonOptions = message(
  'UpstreamCommonHttpProtocolOptions',
  {
    ...commonFields,
    max_response_headers_kb: headerKilobytes.default(80).describe("The most KiB of a reply's headers."),
  },
  {
    ignored: ['headers_with_underscores_action'],
    refused: ['max_stream_duration'],
    advice: { max_stream_duration: "set the route's `timeout` or `max_stream_duration`" },
  },
)

export const allowChunkedLength = flag().describe(
  'Accepts `Content-Length` beside `Transfer-Encoding: chunked`, and drops the length.',
)

const http1Fields = {
  enable_trailers: flag().describe('Passes trailers on HTTP/1.'),
  allow_chunked_length: allowChunkedLength,
}

export const downstreamHttp1Options = message(
  'DownstreamHttp1ProtocolOptions',
  {
    ...http1Fields,
    allow_absolute_url: flag(true).describe('Accepts a whole URL as the target.'),
    accept_http_10: flag().describe('Serves HTTP/1.0, which otherwise gets a 426.'),
    default_host_for_http_10: authority.optional().describe('The host of an HTTP/1.0 request that names none.'),
    ignore_http_11_upgrade: list(stringMatcher).describe('`Upgrade` values to drop, as `h2c` is.'),
  },
  {
    ignored: ['use_balsa_parser'],
    refused: ['header_key_format', 'allow_custom_methods', 'override_stream_error_on_invalid_http_message'],
  },
)

export const upstreamHttp1Options = message('UpstreamHttp1ProtocolOptions', http1Fields, {
  ignored: ['use_balsa_parser', 'accept_http_10', 'default_host_for_http_10', 'allow_absolute_url'],
  refused: ['header_key_format', 'send_fully_qualified_url', 'allow_custom_methods'],
})

const windowSize = z
  .int()
  .min(65_535)
  .max(2 ** 31 - 1)

export const http2Options = message(
  'Http2ProtocolOptions',
  {
    max_concurrent_streams: positive
      .max(2 ** 31 - 1)
      .default(1024)
      .describe('The most requests at once on a connection.'),
    initial_stream_window_size: windowSize
      .default(256 * 1024)
      .describe('The bytes that a peer may send ahead, a stream.'),
    initial_connection_window_size: windowSize.default(4 * 1024 * 1024).describe('The same for a whole connection.'),
    hpack_table_size: uint32.default(4096).describe('The bytes of the header compression table.'),
  },
  {
    ignored: [
      'max_outbound_frames',
      'max_outbound_control_frames',
      'max_consecutive_inbound_frames_with_empty_payload',
      'max_inbound_priority_frames_per_stream',
      'max_inbound_window_update_frames_per_data_frame_sent',
      'stream_error_on_invalid_http_messaging',
      'override_stream_error_on_invalid_http_message',
      'connection_keepalive',
      'use_oghttp2_codec',
    ],
    refused: ['allow_connect', 'allow_metadata', 'custom_settings_parameters', 'max_metadata_size'],
  },
)
export type Http2Options = z.output<typeof http2Options>
