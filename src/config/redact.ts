import { decodeEscape, pathOf, queryOf } from '../http/target.ts'
import { isPlain } from './fields.ts'

export const HIDDEN = '[redacted]'
/** The names of headers, parameters and fields whose values are taken for secrets. */
export const SENSITIVE_NAME =
  /auth(?!ors?(?![a-z]))|cookie|token|secret|pass(?!age|enger|ive)|pwd|credential|signature|sess|jwt|key(?!word)|[cx]srf|(?<![a-z])(sig|sid|otp|pin)(?![a-z])/i
const SENSITIVE_FIELDS = new Set([
  'private_key',
  'password',
  'token',
  'send',
  'url',
  'uri',
  'credentials',
  'inline_credential',
  'credentials_data_source',
  'web_identity_token_data_source',
])

/** Fields that hold no secret even beside one: names, and references to where the secret is. */
const HARMLESS_FIELDS = new Set(['key', 'name', 'filename', 'environment_variable', 'append_action', '@type'])

/** Free-form maps, whose own keys say whether a value is sensitive. */
const FREE_FORM_FIELDS = new Set([
  'filter_metadata',
  'static_layer',
  'metadata',
  'options',
  'json_format',
  'context_extensions',
])

/** A copy of a canonical config that is safe to show: no keys or passwords, and no value under a telling name. */
export function redact(value: unknown, sensitive = false, freeForm = false): unknown {
  if (Array.isArray(value)) return value.map((item) => redact(item, sensitive, freeForm))
  if (isCode(value)) return '[code]'
  if (!isPlain(value)) return sensitive && typeof value !== 'boolean' ? HIDDEN : value
  const isHeaderOrParameter = 'key' in value || Object.keys(value).some((field) => field.endsWith('_match'))
  const label = isHeaderOrParameter && !('domains' in value) ? String(value.key ?? value.name ?? '') : ''
  const entries = Object.entries(value).map(([field, child]) => {
    if (!freeForm && HARMLESS_FIELDS.has(field)) return [field, child]
    const telling = SENSITIVE_FIELDS.has(field) || SENSITIVE_NAME.test(freeForm ? field : label)
    return [field, redact(child, sensitive || telling, freeForm || FREE_FORM_FIELDS.has(field))]
  })
  return Object.fromEntries(entries)
}

export const isCode = (value: unknown): boolean =>
  typeof value === 'function' || (isPlain(value) && typeof value.fetch === 'function')

const decoded = (text: string): string => text.replace(/%[\da-f]{2}/gi, decodeEscape)

/** A value may hold pairs of its own, as JSON or a URL does. */
const holdsSecret = (value: string): boolean => /[=:]/.test(value) && SENSITIVE_NAME.test(value)

export const maskPairs = (pairs: string): string =>
  pairs.replace(/(?<=^|[&?#])([^&?#=]*)=([^&]*)/g, (pair, name, value) =>
    SENSITIVE_NAME.test(decoded(name)) || name === 'code' || holdsSecret(decoded(value)) ? `${name}=${HIDDEN}` : pair,
  )

/** Hides a URL's password, and each parameter with a telling name. */
export const maskUrl = (url: string): string =>
  pathOf(url)
    .replace(/^(\w+:\/\/)[^/]*@/, `$1${HIDDEN}@`)
    .replace(/(;jsessionid=)[^/;]*/i, `$1${HIDDEN}`) + maskPairs(queryOf(url))
