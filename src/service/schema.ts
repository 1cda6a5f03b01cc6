// How a config names a service that the gateway itself calls.
import * as z from 'zod'
import { dataSource } from '../config/data-source.ts'
import { duration } from '../config/duration.ts'
import { annotate, flag, list, message, text, uint32 } from '../config/fields.ts'
import { addableHeaderName, authority } from '../http/header-schema.ts'
import { clusterName } from '../routing/action-schema.ts'
import { type RetryPolicy, retryPolicy } from '../routing/retry-schema.ts'
import { headerFormat } from '../telemetry/format.ts'

const { retry_on, num_retries, retry_back_off } = retryPolicy.shape

export const callRetries = message(
  'CallRetryPolicy',
  {
    retry_on,
    num_retries,
    retry_back_off: retry_back_off.unwrap().prefault({ base_interval: '1s' }).describe('The wait between tries.'),
  },
  {
    refused: ['retry_priority', 'retry_host_predicate', 'host_selection_retry_max_attempts'],
    warn: (policy) => (policy.retry_on ? undefined : 'without `retry_on`, nothing is tried again'),
  },
).transform((policy): RetryPolicy => ({ ...retryPolicy.parse({}), ...policy }))

export const fixedHeader = message(
  'CallHeader',
  {
    key: addableHeaderName.describe('The name.'),
    value: headerFormat.prefault('').describe('The value, with `%OPERATORS%`.'),
  },
  { refused: ['raw_value'] },
)
export type FixedHeader = z.output<typeof fixedHeader>

export const httpUri = message('HttpUri', {
  uri: annotate(text, { secret: true }).describe("The service's URL. The cluster says where to connect."),
  cluster: clusterName.describe('The cluster.'),
  timeout: duration.optional().describe('The time for a whole call, with its retries.'),
})

const envoyGrpc = message('EnvoyGrpc', {
  cluster_name: clusterName.describe('A cluster that speaks HTTP/2.'),
  authority: authority.optional().describe("The call's host; else the cluster's name."),
  retry_policy: callRetries.optional().describe('When to try again.'),
  max_receive_message_length: uint32.optional().describe('The largest reply; else 4 MiB.'),
  skip_envoy_headers: flag().describe('Leaves out `x-envoy-*` and `x-forwarded-for`.'),
})

const sslCredentials = message('SslCredentials', {
  root_certs: dataSource.optional().describe("The CAs to trust; else the runtime's."),
  cert_chain: dataSource.optional().describe('A client certificate.'),
  private_key: dataSource.optional().describe('Its key.'),
}).refine((tls) => Boolean(tls.cert_chain) === Boolean(tls.private_key), '`cert_chain` and `private_key` go together')

const grpcTarget = z
  .string()
  .overwrite((target) => target.replace(/^dns:(\/\/\/)?(?!\d+$)/, ''))
  .refine((target) => /^[\w.:[\]-]+:[1-9]\d*$/.test(target) && URL.canParse(`http://${target}`), 'expected `host:port`')

const googleGrpc = message(
  'GoogleGrpc',
  {
    target_uri: grpcTarget.describe('`host:port`.'),
    channel_credentials: message(
      'ChannelCredentials',
      { ssl_credentials: sslCredentials.describe('Turns TLS on.') },
      { refused: ['google_default', 'local_credentials'] },
    )
      .optional()
      .describe('TLS.'),
  },
  {
    ignored: ['stat_prefix', 'per_stream_buffer_limit_bytes'],
    refused: [
      'call_credentials',
      'credentials_factory_name',
      'config',
      'channel_args',
      'channel_credentials_plugin',
      'call_credentials_plugin',
    ],
  },
)

export const grpcService = annotate(
  message(
    'GrpcService',
    {
      envoy_grpc: envoyGrpc.optional().describe('Through a cluster.'),
      google_grpc: googleGrpc.optional().describe('Straight to an address.'),
      timeout: duration.optional().describe('The time for a whole call, with its retries.'),
      initial_metadata: list(fixedHeader).describe('Headers for each call.'),
      retry_policy: callRetries.optional().describe('When to try again.'),
    },
    { exactlyOne: [['envoy_grpc', 'google_grpc']] },
  ),
  { mention: 'grpc service' },
)
export type GrpcServiceConfig = z.output<typeof grpcService>
