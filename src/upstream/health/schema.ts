import * as z from 'zod'
import { decodeBase64 } from '../../config/data-source.ts'
import { duration, positiveDuration } from '../../config/duration.ts'
import { compiled, enumeration, flag, list, message, percentage, positive, uint32 } from '../../config/fields.ts'
import { range } from '../../config/matchers.ts'
import { addableHeaderName, authority, editableHeaderName, headerValue } from '../../http/header-schema.ts'

function decodeHex(hex: string): Uint8Array {
  if (!/^([0-9a-f]{2})+$/i.test(hex)) throw new Error('expected pairs of hex digits')
  return Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16))
}

const payload = message(
  'Payload',
  {
    text: compiled(decodeHex).optional().describe('Bytes in hex.'),
    binary: compiled(decodeBase64).optional().describe('Bytes in base64.'),
  },
  { exactlyOne: [['text', 'binary']] },
).transform(({ text, binary }) => (text ?? binary) as Uint8Array)

const receive = list(payload).describe('The reply must hold each of these, in order.')

const fixedHeader = message(
  'HealthCheckHeader',
  {
    header: z
      .object({
        key: addableHeaderName,
        value: headerValue
          .refine(
            (value) => !value.replaceAll('%%', '').includes('%'),
            'a health check has no request for `%OPERATORS%` to read',
          )
          .transform((value) => value.replaceAll('%%', '%')),
      })
      .describe('Its `key` and `value`.'),
  },
  { ignored: ['append', 'append_action', 'keep_empty_value'] },
)

const httpCheck = message(
  'HttpHealthCheck',
  {
    path: z
      .string()
      .regex(/^\/[\x21-\x7e]*$/, 'expected a path that starts with `/`')
      .describe('What to ask for.'),
    host: authority.optional().describe("The `Host`; else the cluster's name."),
    method: enumeration(
      ['METHOD_UNSPECIFIED', 'GET', 'HEAD', 'POST', 'PUT', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE', 'PATCH'],
      ['CONNECT'],
    )
      .default('GET')
      .describe('The method.'),
    send: payload.optional().describe("The request's body."),
    receive,
    response_buffer_size: uint32.default(1024).describe('How much of the reply to search. 0 means 1 MiB.'),
    request_headers_to_add: list(fixedHeader).describe('Set on each check.'),
    request_headers_to_remove: list(editableHeaderName).describe('Left off each check.'),
    expected_statuses: list(range).describe('The healthy statuses; else 200 alone.'),
    retriable_statuses: list(range).describe(
      'These count towards `unhealthy_threshold`. Others fail the host at once.',
    ),
    codec_client_type: enumeration(['HTTP1', 'HTTP2', 'HTTP3'], ['HTTP3']).default('HTTP1').describe('The protocol.'),
  },
  { refused: ['service_name_matcher'] },
)
export type HttpCheck = z.output<typeof httpCheck>

const tcpCheck = message(
  'TcpHealthCheck',
  { send: payload.optional().describe('Sent on connecting. With no payloads, connecting is enough.'), receive },
  { refused: ['proxy_protocol_config'] },
)

export const healthCheck = message(
  'HealthCheck',
  {
    timeout: positiveDuration.describe('The time for one check.'),
    interval: positiveDuration.describe('The time between checks.'),
    unhealthy_threshold: positive.describe('Failures in a row that mark a host unhealthy.'),
    healthy_threshold: positive.describe('Passes in a row that bring it back. At the start, one is enough.'),
    http_health_check: httpCheck.optional().describe('Checks with a request.'),
    tcp_health_check: tcpCheck.optional().describe('Checks with a connection.'),
    no_traffic_interval: positiveDuration.prefault('60s').describe('The interval until the cluster has had traffic.'),
    no_traffic_healthy_interval: positiveDuration.optional().describe('The same, for a healthy host.'),
    unhealthy_interval: positiveDuration.optional().describe('The interval for an unhealthy host.'),
    unhealthy_edge_interval: positiveDuration
      .optional()
      .describe('The interval for a healthy host that has just failed.'),
    healthy_edge_interval: positiveDuration
      .optional()
      .describe('The interval for an unhealthy host that has just passed.'),
    initial_jitter: duration.prefault('0s').describe('The first check waits a random time up to this.'),
    interval_jitter: duration.prefault('0s').describe('Adds a random time up to this to each interval.'),
    interval_jitter_percent: uint32.default(0).describe('The same, as a percentage of the interval.'),
    reuse_connection: flag(true).describe('Keeps the connection between HTTP checks.'),
  },
  {
    exactlyOne: [['http_health_check', 'tcp_health_check']],
    ignored: [
      'event_log_path',
      'event_logger',
      'event_service',
      'always_log_health_check_failures',
      'always_log_health_check_success',
    ],
    refused: ['alt_port', 'grpc_health_check', 'custom_health_check', 'tls_options', 'transport_socket_match_criteria'],
    advice: { alt_port: "use the endpoint's `health_check_config.port_value`" },
  },
)
export type HealthCheckConfig = z.output<typeof healthCheck>

const enforcing = (fallback: number) =>
  percentage.default(fallback).describe('The percentage of such findings that eject.')

export const outlierDetection = message(
  'OutlierDetection',
  {
    interval: positiveDuration.prefault('10s').describe('How often rates are judged and hosts let back.'),
    base_ejection_time: positiveDuration
      .prefault('30s')
      .describe('A host is out for this, times its recent ejections.'),
    max_ejection_time: positiveDuration.prefault('300s').describe('The longest ejection, unless the base is longer.'),
    max_ejection_time_jitter: duration.prefault('0s').describe('Adds a random time up to this.'),
    max_ejection_percent: percentage.default(10).describe('The most of the hosts that may be out at once.'),
    always_eject_one_host: flag().describe('Allows one, whatever that percentage.'),
    consecutive_5xx: uint32.default(5).describe('Failures or 5xx replies in a row that mark a host.'),
    enforcing_consecutive_5xx: enforcing(100),
    consecutive_gateway_failure: uint32.default(5).describe('The same for 502, 503 and 504.'),
    enforcing_consecutive_gateway_failure: enforcing(0),
    split_external_local_origin_errors: flag().describe(
      'Counts timeouts, resets and failures to connect apart from replies.',
    ),
    consecutive_local_origin_failure: uint32
      .default(5)
      .describe('With that split, such failures in a row that mark a host.'),
    enforcing_consecutive_local_origin_failure: enforcing(100),
    success_rate_stdev_factor: uint32
      .default(1900)
      .describe('Marks a host this many thousandths of a deviation below the mean.'),
    success_rate_minimum_hosts: uint32.default(5).describe('The fewest hosts for that to be judged.'),
    success_rate_request_volume: uint32
      .default(100)
      .describe('The fewest requests in an interval for a host to count.'),
    enforcing_success_rate: enforcing(100),
    enforcing_local_origin_success_rate: enforcing(100),
    failure_percentage_threshold: percentage.default(85).describe('Marks a host that fails at least this percentage.'),
    failure_percentage_minimum_hosts: uint32.default(5).describe('The fewest hosts for that to be judged.'),
    failure_percentage_request_volume: uint32
      .default(50)
      .describe('The fewest requests in an interval for a host to count.'),
    enforcing_failure_percentage: enforcing(0),
    enforcing_failure_percentage_local_origin: enforcing(0),
    successful_active_health_check_uneject_host: flag(true).describe(
      'Lets a host back when it passes an active check.',
    ),
  },
  { refused: ['monitors'] },
)
export type OutlierConfig = z.output<typeof outlierDetection>
