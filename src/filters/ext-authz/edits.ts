// Checks and makes the changes that a service asks for.
import { HEADER_NAME, type HeaderList, isHopByHop, NOT_IN_HEADER_VALUE } from '../../http/headers.ts'
import type { GatewayRequest } from '../../http/message.ts'
import { isOneLineInRequest, isOneLineInResponse } from '../../http/one-line-headers.ts'
import { decodeEscape, pathOf, queryOf, VALID_AUTHORITY } from '../../http/target.ts'
import type { AuthzOptions, MutationRules } from './schema.ts'
import type { Allowed, Answer, HeaderEdit, Verdict } from './verdict.ts'

type Part = 'method' | 'scheme' | 'authority' | 'target'

const PARTS = new Map<string, [Part, RegExp]>([
  [':method', ['method', HEADER_NAME]],
  [':scheme', ['scheme', /^https?$/]],
  [':authority', ['authority', VALID_AUTHORITY]],
  ['host', ['authority', VALID_AUTHORITY]],
  [':path', ['target', /^\/[\x21\x22\x24-\x7e]*$/]],
])

/** What cannot stand in a parameter's name or value as it is. */
const UNESCAPED = /[^\x21-\x7e]|[#&]/gu

/** The gateway frames each message itself. */
export const isFraming = (name: string): boolean => name === 'content-length' || isHopByHop(name)

const isValidLine = (name: string, value: string): boolean => HEADER_NAME.test(name) && !NOT_IN_HEADER_VALUE.test(value)

function isPermitted(name: string, rules: MutationRules | undefined): boolean {
  if (!rules) return true
  if (rules.disallow_expression?.testExact(name)) return false
  if (rules.allow_expression?.testExact(name)) return true
  if (rules.disallow_all || (rules.disallow_system && name.startsWith(':'))) return false
  if (name.startsWith('x-envoy')) return rules.allow_envoy
  return rules.allow_all_routing || name === ':path' || !PARTS.has(name)
}

function isValidForRequest({ name, value, action }: HeaderEdit): boolean {
  if (action === 'remove') return true
  const [, pattern] = PARTS.get(name) ?? []
  return pattern ? action === 'set' && pattern.test(value) : isValidLine(name, value)
}

/** Why the edits cannot be made, if they cannot. It names no value, since one may be a secret. */
export function faultIn({ request, response, query }: Allowed, options: AuthzOptions): string | undefined {
  const rules = options.decoder_header_mutation_rules
  if (!request.every(isValidForRequest) || !response.every(({ name, value }) => isValidLine(name, value)))
    return 'one of its edits is not a valid header'
  if (rules?.disallow_is_error && !request.every(({ name }) => isPermitted(name, rules)))
    return 'decoder_header_mutation_rules forbids one of its edits'
  if (options.validate_mutations && query.some(({ key, value = '' }) => (key + value).search(UNESCAPED) >= 0))
    return 'one of its query parameters is not escaped'
  return undefined
}

export const isValidAnswer = ({ headers }: Answer): boolean =>
  headers.every((name, i) => i % 2 === 1 || isValidLine(name, headers[i + 1] as string))

export const isValid = (verdict: Verdict, options: AuthzOptions): boolean =>
  verdict.kind === 'ok' ? !faultIn(verdict, options) : verdict.kind === 'denied' && isValidAnswer(verdict.answer)

function edit(headers: HeaderList, { name, value, action }: HeaderEdit, isOneLine: (name: string) => boolean): void {
  if (isFraming(name)) return
  if (action.endsWith('if absent') ? headers.has(name) : action.endsWith('if present') && !headers.has(name)) return
  if (action === 'remove') headers.delete(name)
  else if (action.startsWith('set')) headers.set(name, value)
  else if (isOneLine(name) || action === 'add if present') headers.extend(name, value)
  else headers.append(name, value)
}

/** As in Envoy, the query comes out sorted by name. */
function withQueryEdits(target: string, edits: Allowed['query']): string {
  const escaped = (text: string): string => text.replace(UNESCAPED, encodeURIComponent)
  const sent = queryOf(target).slice(1).split('&').filter(Boolean)
  let pairs = sent.map((pair) => (/^([^=]*)=?(.*)$/.exec(pair) as string[]).slice(1) as [string, string])
  for (const { key, value } of edits) {
    const name = escaped(key).replaceAll('=', '%3D')
    // An upstream decodes names, so `%74enant` must not outlive an edit of `tenant`.
    const decoded = (text: string): string => text.replace(/%[\da-f]{2}/gi, decodeEscape)
    pairs = pairs.filter(([each]) => decoded(each) !== decoded(name))
    if (value !== undefined) pairs.push([name, escaped(value)])
  }
  pairs.sort(([a], [b]) => Number(a > b) - Number(a < b))
  return pathOf(target) + (pairs.length > 0 ? `?${pairs.map((pair) => pair.join('=')).join('&')}` : '')
}

export function editRequest(request: GatewayRequest, verdict: Allowed, rules: MutationRules | undefined): void {
  for (const each of verdict.request) {
    if (!isPermitted(each.name, rules)) continue
    const [part] = PARTS.get(each.name) ?? []
    if (!part) edit(request.headers, each, isOneLineInRequest)
    else if (each.action === 'set') request[part] = each.value
  }
  if (verdict.query.length > 0) request.target = withQueryEdits(request.target, verdict.query)
}

export function editResponse(headers: HeaderList, { response }: Allowed): void {
  for (const each of response) edit(headers, each, isOneLineInResponse)
}
