// Makes the signed copy of a request.
import type { Credentials } from '../../aws/credential-sources.ts'
import { escapeStrictly, isS3, readQuery, type Signer, s3Path, UNSIGNED_PAYLOAD } from '../../aws/signing.ts'
import type { StringTest } from '../../config/matchers.ts'
import { HeaderList } from '../../http/headers.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { pathOf, queryOf } from '../../http/target.ts'
import type { SigningOptions } from './schema.ts'

const PAYLOAD_HASH = 'x-amz-content-sha256'

const OF_A_SIGNATURE = /^(authorization|x-amz-(date|security-token|region-set|content-sha256))$/

/** Other proxies add to these, or drop them. */
const MAY_CHANGE =
  /^(x-forwarded-|x-envoy-|cf-|proxy-|sec-|(x-amzn-trace-id|x-real-ip|cdn-loop|via|forwarded|accept-encoding|user-agent|referer|cookie|cache-control|pragma|max-forwards|expect|te|trailer)$)/

/** Cloudflare's cache takes these off a subrequest. */
const MAY_CHANGE_AT_EDGE = /^(if-|range$)/

export function signsHeader(
  { match_excluded_headers, match_included_headers }: SigningOptions,
  atEdge: boolean,
): StringTest {
  const matchesAny = (matchers: SigningOptions['match_excluded_headers'], name: string): boolean =>
    matchers.some((test) => test(name) || test.exact?.toLowerCase() === name)
  return (name) => {
    if (MAY_CHANGE.test(name) || (atEdge && MAY_CHANGE_AT_EDGE.test(name))) return false
    if (matchesAny(match_excluded_headers, name)) return false
    if (match_included_headers.length === 0) return true
    return name.startsWith('x-amz-') || name === 'content-type' || matchesAny(match_included_headers, name)
  }
}

export interface Signing {
  options: SigningOptions
  signer: Signer
  isSigned: StringTest
}

/** A header that is signed goes on one line, since runtimes join repeats in different ways. */
function splitHeaders({ flat }: HeaderList, isSigned: StringTest): { signed: Record<string, string>; rest: string[] } {
  const signed: Record<string, string> = {}
  const rest: string[] = []
  for (let i = 0; i < flat.length; i += 2) {
    const [name, value] = [flat[i] as string, flat[i + 1] as string]
    if (OF_A_SIGNATURE.test(name)) continue
    // `fetch` may drop a length of 0.
    if (name === '__proto__' || !isSigned(name) || (name === 'content-length' && value === '0')) rest.push(name, value)
    else signed[name] = Object.hasOwn(signed, name) ? `${signed[name]},${value}` : value
  }
  return { signed, rest }
}

export async function signedCopy(
  { options, signer, isSigned }: Signing,
  request: GatewayRequest,
  { authority, payloadHash, credentials }: { authority: string; payloadHash: string; credentials: Credentials },
): Promise<GatewayRequest> {
  const { method, target, context } = request
  const toS3 = isS3(options.service_name)
  const path = toS3 ? s3Path(pathOf(target)) : pathOf(target)
  const { pairs, query } = readQuery(queryOf(target), toS3)
  const { signed, rest } = splitHeaders(request.headers, isSigned)
  // With a signature in the query, S3 takes the payload for unsigned, and other services hash it themselves.
  if (!options.query_string || (payloadHash === UNSIGNED_PAYLOAD ? !toS3 : payloadHash.startsWith('STREAMING-')))
    signed[PAYLOAD_HASH] = payloadHash
  for (const name in signed) rest.push(name, signed[name] as string)
  signed.host = authority
  const added = await signer({ method, path, query, headers: signed, payloadHash }, credentials, context.platform.now())
  for (const name in added) {
    if (options.query_string) pairs.push(`${name}=${escapeStrictly(added[name] as string)}`)
    else rest.push(name, added[name] as string)
  }
  return {
    ...request,
    authority,
    target: pairs.length > 0 ? `${path}?${pairs.join('&')}` : path,
    headers: new HeaderList(rest),
  }
}
