// What an entry keeps of its request, for people to read. Credentials are masked before they reach a store.
import { HIDDEN, maskPairs, maskUrl, SENSITIVE_NAME } from '../../config/redact.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { originOf } from './gid.ts'

const MAX_KEPT_BODY_BYTES = 8 * 1024

/** It is part of the stored format. */
export interface RequestRecord {
  method: string
  url: string
  /** Name, value, name, value. */
  headers: string[]
  bodyLength: number
  /** Absent for a body that is large, is not text, or has a credential that could not be picked out. */
  body?: string
}

const KEY_PREFIX = 'scraper '

/** No key of the HTTP cache starts like this, so the two can share a store. */
export const keyOf = (gid: string): string => KEY_PREFIX + gid
export const gidIn = (key: string): string | undefined =>
  key.startsWith(KEY_PREFIX) ? key.slice(KEY_PREFIX.length) : undefined

export function maskHeader(name: string, value: string): string {
  if (name === 'cookie') return value.replace(/(?<=^|;)(\s*[^;=]*=)?[^;]*/g, `$1${HIDDEN}`)
  if (name === 'set-cookie') return value.replace(/^([^;=]*=)?[^;]*/, `$1${HIDDEN}`)
  if (name === 'referer' || name === 'location') return maskUrl(value)
  return SENSITIVE_NAME.test(name) ? HIDDEN : value
}

/** Undefined where that cannot be done faithfully: a value could be a secret's label, or a long number would be rounded. */
function maskJson(text: string): string | undefined {
  try {
    const masked = JSON.stringify(JSON.parse(text, (name, value) => (SENSITIVE_NAME.test(name) ? HIDDEN : value)))
    const values = masked.replace(/"(?:[^"\\]|\\.)*"(:?)/g, (string, colon) => (colon ? '' : string))
    return SENSITIVE_NAME.test(values) || /\d{16}/.test(text) ? undefined : masked
  } catch {
    return undefined
  }
}

function maskBody(body: Uint8Array, type = ''): string | undefined {
  const text = body.length > MAX_KEPT_BODY_BYTES ? '' : new TextDecoder().decode(body)
  if (!text || /[^\P{Cc}\t\r\n]|\ufffd/u.test(text)) return undefined
  // curl calls any body a form, so the content has a say too.
  const isForm = type.includes('x-www-form-urlencoded') && /^[^\s{}<>"]*$/.test(text)
  return isForm ? maskPairs(text) : SENSITIVE_NAME.test(text) ? maskJson(text) : text
}

export function recordOf(request: GatewayRequest, body: Uint8Array | undefined): RequestRecord {
  const { method, target, headers } = request
  return {
    method,
    url: originOf(request) + maskUrl(target),
    headers: [...headers].flatMap(([name, value]) => [name, maskHeader(name, value)]),
    bodyLength: body?.length ?? 0,
    body: body && maskBody(body, headers.get('content-type')),
  }
}
