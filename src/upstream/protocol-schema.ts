// A cluster's HTTP options, in their current spelling and the older one.
import * as z from 'zod'
import { flag, message, typedMessage } from '../config/fields.ts'
import { upstreamFilters } from '../http/filter-schema.ts'
import { headerName } from '../http/header-schema.ts'
import { http2Options, upstreamCommonOptions, upstreamHttp1Options } from '../http/protocol-schema.ts'

const naming = message('UpstreamHttpProtocolOptions', {
  auto_sni: flag().describe("Asks for the request's host by SNI."),
  auto_san_validation: flag().describe("The certificate must have the request's host among its names."),
  override_auto_sni_header: headerName.optional().describe('Takes that name from this header.'),
})

const versionFields = {
  http_protocol_options: upstreamHttp1Options.optional().describe('HTTP/1 options.'),
  http2_protocol_options: http2Options.optional().describe('HTTP/2 options.'),
}

const sharedFields = {
  common_http_protocol_options: upstreamCommonOptions.optional().describe('Limits for every protocol.'),
  upstream_http_protocol_options: naming.optional().describe('SNI from the request.'),
}

const eitherVersion = message('HttpVersions', versionFields, {
  refused: ['http3_protocol_options', 'alternate_protocols_cache_options'],
})

const typedOptions = typedMessage(
  'extensions.upstreams.http.v3.HttpProtocolOptions',
  {
    ...sharedFields,
    explicit_http_config: message('ExplicitHttpConfig', versionFields, {
      atMostOne: [Object.keys(versionFields)],
      refused: ['http3_protocol_options'],
    })
      .optional()
      .describe('Always this version.'),
    use_downstream_protocol_config: eitherVersion.optional().describe("The client's version."),
    auto_config: eitherVersion.optional().describe('Whichever TLS agrees on by ALPN.'),
    http_filters: upstreamFilters.describe('Run afresh on each try. The last is the `UpstreamCodec`.'),
  },
  {
    atMostOne: [['explicit_http_config', 'use_downstream_protocol_config', 'auto_config']],
    refused: [
      'header_validation_config',
      'outlier_detection',
      'request_mirror_policies',
      'hash_policy',
      'retry_policy',
    ],
  },
)

export const HTTP_OPTIONS_KEY = 'envoy.extensions.upstreams.http.v3.HttpProtocolOptions'

export const protocolFields = {
  typed_extension_protocol_options: z
    .object({ [HTTP_OPTIONS_KEY]: typedOptions.optional() })
    .optional()
    .describe(`HTTP options, under the key \`${HTTP_OPTIONS_KEY}\`. They replace the older fields below.`),
  ...sharedFields,
  ...versionFields,
  max_requests_per_connection: upstreamCommonOptions.shape.max_requests_per_connection,
  protocol_selection: z
    .enum(['USE_CONFIGURED_PROTOCOL', 'USE_DOWNSTREAM_PROTOCOL'])
    .optional()
    .describe("Whether to follow the client's version."),
}

export interface HttpOptions {
  protocol: 'http1' | 'http2' | 'downstream' | 'alpn'
  common: z.output<typeof upstreamCommonOptions>
  http1: z.output<typeof upstreamHttp1Options>
  http2: z.output<typeof http2Options>
  naming: z.output<typeof naming>
  filters: z.output<typeof upstreamFilters>
}

export function httpOptionsOf(cluster: z.output<z.ZodObject<typeof protocolFields>>): HttpOptions {
  const typed = cluster.typed_extension_protocol_options?.[HTTP_OPTIONS_KEY]
  const shared = typed ?? cluster
  const versions = typed
    ? (typed.explicit_http_config ?? typed.use_downstream_protocol_config ?? typed.auto_config)
    : cluster
  const followsClient = typed
    ? typed.use_downstream_protocol_config
    : cluster.protocol_selection === 'USE_DOWNSTREAM_PROTOCOL'
  const common = shared.common_http_protocol_options ?? upstreamCommonOptions.parse({})
  return {
    protocol: typed?.auto_config
      ? 'alpn'
      : followsClient
        ? 'downstream'
        : versions?.http2_protocol_options
          ? 'http2'
          : 'http1',
    common: {
      ...common,
      max_requests_per_connection: common.max_requests_per_connection ?? cluster.max_requests_per_connection,
    },
    http1: versions?.http_protocol_options ?? upstreamHttp1Options.parse({}),
    http2: versions?.http2_protocol_options ?? http2Options.parse({}),
    naming: shared.upstream_http_protocol_options ?? naming.parse({}),
    filters: typed?.http_filters ?? [],
  }
}
