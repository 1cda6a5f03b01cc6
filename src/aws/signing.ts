// What a signer is asked, and how a request's target is put for it.
import { Refusal } from '../http/local-reply.ts'
import { decodeEscape } from '../http/target.ts'
import type { Credentials } from './credential-sources.ts'

export const UNSIGNED_PAYLOAD = 'UNSIGNED-PAYLOAD'

export interface SignerOptions {
  service: string
  /** For SigV4A, a set of them. */
  region: string
  isAsymmetric: boolean
  /** As S3 has it: the path is signed just as it is sent. Other services normalise it and escape it again. */
  keepsPath: boolean
  /** Signs in the query, for this many seconds. */
  expiresIn: number | undefined
}

export interface Signable {
  method: string
  path: string
  /** Decoded. */
  query: Record<string, string[]>
  /** All of them are signed. The values are byte strings. */
  headers: Record<string, string>
  payloadHash: string
}

/** Gives what to add to the request: headers, or with `expiresIn`, parameters that are still to be escaped. */
export type Signer = (request: Signable, credentials: Credentials, now: number) => Promise<Record<string, string>>

export type CreateSigner = (options: SignerOptions) => Signer

export const isS3 = (service: string): boolean => /^s3(express|-outposts|-object-lambda)?$/.test(service)

const escapeByte = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`

/** Takes a byte string, and leaves only what AWS calls unreserved. */
export const escapeStrictly = (bytes: string): string => bytes.replace(/[^\w.~-]/g, escapeByte)

const unescaped = (text: string): string => text.replace(/%[\da-f]{2}/gi, decodeEscape)

const unfit = (body: string): Refusal => new Refusal({ status: 400, details: 'aws_request_signing.bad_target', body })

const dotSegmentsIn = (path: string): number => path.split('/').filter((part) => part === '.' || part === '..').length

/** The key, escaped once. However the client spelt it, S3 then has one way to read it. */
export function s3Path(sent: string): string {
  if (/^[\w.~/-]*$/.test(sent)) return sent
  const path = unescaped(sent).split('/').map(escapeStrictly).join('/')
  // Whatever lies between here and the bucket could take such a segment for a step up.
  if (dotSegmentsIn(path) > dotSegmentsIn(sent)) throw unfit('the path has an escaped dot segment')
  return path
}

const SIGNATURE_PARAMETER =
  /^x-amz-(algorithm|credential|date|expires|signedheaders|signature|security-token|region-set)$/i

/** The query's pairs as they will be sent, without an earlier signature, and what they mean. */
export function readQuery(sent: string, isStrict: boolean): { pairs: string[]; query: Signable['query'] } {
  const query: Signable['query'] = Object.create(null)
  const pairs = []
  // Services differ on what `+` means, but not on `%20`.
  for (const pair of sent.slice(1).replaceAll('+', '%20').split('&').filter(Boolean)) {
    const parts = pair.split(/=(.*)/, 2)
    const strict = parts.map((part) => escapeStrictly(unescaped(part)))
    const [name = '', value = ''] = strict.map(decodeOrRefuse)
    if (SIGNATURE_PARAMETER.test(name)) continue
    query[name] ??= []
    query[name].push(value)
    pairs.push(isStrict ? strict.join('=') : pair)
  }
  return { pairs, query }
}

function decodeOrRefuse(escaped: string): string {
  try {
    return decodeURIComponent(escaped)
  } catch {
    throw unfit('the query is not UTF-8')
  }
}
