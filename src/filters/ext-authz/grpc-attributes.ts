// What a gRPC check says of a request.
import type { Plain } from '../../config/fields.ts'
import type { Metadata } from '../../config/matchers.ts'
import { bytesOf } from '../../http/byte-string.ts'
import type { Endpoint, PeerCertificate } from '../../http/context.ts'
import type { HeaderList } from '../../http/headers.ts'
import type { AuthzOptions } from './schema.ts'
import { PARTIAL_BODY, type Subject } from './verdict.ts'

const decoder = new TextDecoder('utf-8', { ignoreBOM: true })

/** A protobuf string must be UTF-8. As in Envoy, what is not becomes `!`. */
const textOf = (bytes: Uint8Array): string => decoder.decode(bytes).replaceAll('\ufffd', '!')
const headerText = (value: string): string => (/[\x80-\xff]/.test(value) ? textOf(bytesOf(value)) : value)

const pairsOf = <Value>(entries: [string, Value][]): { key: string; value: Value }[] =>
  entries.map(([key, value]) => ({ key, value }))

/** Anyone can make a certificate with any name, so only one that was verified has a principal. */
const principalOf = (certificate: PeerCertificate | undefined): string | undefined =>
  certificate?.validated ? (certificate.names.URI[0] ?? certificate.names.DNS[0] ?? certificate.subject) : undefined

const addressOf = ({ address, port }: Endpoint): Plain => ({ socketAddress: { address, portValue: port } })

function namespacesOf(metadata: Metadata = {}, names: string[]): Plain {
  // By way of JSON, since a user's filter may have put anything there.
  const chosen = Object.entries(metadata).filter(([name]) => names.includes(name))
  return { filterMetadata: pairsOf(chosen.length > 0 ? JSON.parse(JSON.stringify(chosen)) : []) }
}

/** All that does not come from the request's own message or address. */
export function surroundingsOf({ request, extensions }: Subject, options: AuthzOptions) {
  const { connection, metadata, route } = request.context
  const { peer, own } = connection.tls ?? {}
  const pem = options.include_peer_certificate ? peer?.pem : undefined
  return {
    source: {
      service: headerText(request.headers.get('x-envoy-downstream-service-cluster') ?? ''),
      principal: principalOf(peer),
      certificate: pem && encodeURIComponent(pem),
    },
    destination: { address: addressOf(connection.local), principal: principalOf(own?.()) },
    contextExtensions: pairsOf(Object.entries(extensions)),
    metadataContext: namespacesOf(metadata, options.metadata_context_namespaces),
    routeMetadataContext: namespacesOf(route?.metadata, options.route_metadata_context_namespaces),
    tlsSession: options.include_tls_session && connection.tls ? { sni: connection.serverName } : undefined,
  }
}

function headersOf(lines: [string, string][], asRaw: boolean): Plain {
  if (asRaw)
    return { headerMap: { headers: lines.map(([name, value]) => ({ key: bytesOf(name), rawValue: bytesOf(value) })) } }
  const joined = new Map<string, string>()
  for (const [name, value] of lines) {
    // Envoy joins cookies with a comma too, which a service would read as one cookie's value.
    const before = joined.has(name) ? joined.get(name) + (name === 'cookie' ? '; ' : ',') : ''
    joined.set(name, before + headerText(value))
  }
  return { headers: pairsOf([...joined]) }
}

export function attributesOf(
  { request, body, packsBytes }: Subject,
  headers: HeaderList,
  surroundings: ReturnType<typeof surroundingsOf>,
  { encode_raw_headers, isSent }: { encode_raw_headers: boolean; isSent(name: string): boolean },
): Plain {
  const { method, scheme, authority: host, target: path, upgrade, context } = request
  const own = {
    ':authority': host,
    ':method': method,
    ':path': path,
    ':scheme': scheme,
    ...(upgrade && { connection: 'upgrade', upgrade }),
  }
  const lines = [...Object.entries(own).filter(([name]) => isSent(name)), ...headers] as [string, string][]
  if (body) lines.push([PARTIAL_BODY, String(!body.isWhole)])
  const known = body?.isWhole ? body.bytes.length : request.body ? -1 : 0
  const http = {
    id: headerText(request.headers.get('x-request-id') ?? context.platform.uuid()),
    method,
    path,
    host,
    scheme,
    protocol: context.protocol,
    size: BigInt.asIntN(64, BigInt(request.headers.get('content-length') ?? known)),
    ...headersOf(lines, encode_raw_headers),
    ...(body && (packsBytes ? { rawBody: body.bytes } : { body: textOf(body.bytes) })),
  }
  const time = {
    seconds: BigInt(Math.floor(context.startTime / 1000)),
    nanos: Math.floor((context.startTime % 1000) * 1e6),
  }
  const source = { ...surroundings.source, address: addressOf(context.connection.remote) }
  return { ...surroundings, source, request: { time, http } }
}
