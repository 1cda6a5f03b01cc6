// One active check of one host.
import { type Body, BodyStream, discard } from '../../http/body.ts'
import type { Cancellation } from '../../http/cancellation.ts'
import { HeaderList } from '../../http/headers.ts'
import type { Destination, Transport } from '../transport.ts'
import type { HealthCheckConfig, HttpCheck } from './schema.ts'

/** `failed` marks a host at once. `doubtful` counts towards the threshold, as a rejection does. */
export type Verdict = 'passed' | 'failed' | 'doubtful'

const MOST_SEARCHED = 1024 * 1024

const asText = (bytes: Uint8Array): string => new TextDecoder('latin1').decode(bytes)

/** Reads until each payload has come, in order. */
async function holdsPayloads(body: Body, payloads: Uint8Array[], limit: number): Promise<boolean> {
  const wanted = payloads.map(asText)
  let unmatched = ''
  let searched = 0
  for await (const chunk of body instanceof BodyStream ? body : [body ?? new Uint8Array()]) {
    unmatched += asText(chunk.subarray(0, limit - searched))
    searched += chunk.length
    for (let next = wanted[0]; next !== undefined && unmatched.includes(next); next = wanted[0]) {
      unmatched = unmatched.slice(unmatched.indexOf(next) + next.length)
      wanted.shift()
    }
    if (wanted.length === 0 || searched >= limit) break
  }
  return wanted.length === 0
}

async function httpProbe(
  check: HttpCheck,
  transport: Transport,
  destination: Destination,
  cancellation: Cancellation,
): Promise<Verdict> {
  const headers = new HeaderList(['user-agent', 'Envoy/HC', 'x-forwarded-proto', transport.scheme])
  for (const name of check.request_headers_to_remove) headers.delete(name)
  for (const { header } of check.request_headers_to_add) headers.set(header.key, header.value)
  const { host } = destination
  const { status, body } = await transport.send(
    {
      method: check.method === 'METHOD_UNSPECIFIED' ? 'GET' : check.method,
      scheme: transport.scheme,
      authority:
        host.config.endpoint.health_check_config.hostname ??
        check.host ??
        encodeURI(host.clusterName).replaceAll('/', '_'),
      target: check.path,
      headers,
      body: check.send ?? null,
      upgrade: undefined,
      cancellation,
    },
    destination,
  )
  const holds = await holdsPayloads(body, check.receive, check.response_buffer_size || MOST_SEARCHED)
  const expected =
    check.expected_statuses.length > 0 ? check.expected_statuses.some((has) => has(status)) : status === 200
  if (!expected) return check.retriable_statuses.some((has) => has(status)) ? 'doubtful' : 'failed'
  return holds ? 'passed' : 'failed'
}

export async function probe(
  config: HealthCheckConfig,
  transport: Transport,
  destination: Destination,
  cancellation: Cancellation,
): Promise<Verdict> {
  if (config.http_health_check) return httpProbe(config.http_health_check, transport, destination, cancellation)
  const { send, receive = [] } = config.tcp_health_check ?? {}
  const reply = (await transport.converse?.(destination.host, send, cancellation)) ?? null
  if (receive.length > 0) return (await holdsPayloads(reply, receive, MOST_SEARCHED)) ? 'passed' : 'doubtful'
  discard(reply)
  return 'passed'
}
