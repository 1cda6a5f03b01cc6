// What a gRPC service's reply means.
import { byteStringOf } from '../../http/byte-string.ts'
import type { CheckResponse, DeniedHttpResponse, HeaderValueOption, OkHttpResponse } from './messages.ts'
import type { Allowed, Answer, HeaderEdit, Verdict } from './verdict.ts'

/** By the number of Envoy's `HeaderAppendAction`. */
const ACTIONS = ['add', 'add if absent', 'set', 'set if present'] as const

function lineOf({ header }: HeaderValueOption): { name: string; value: string } {
  if (!header) return { name: '', value: '' }
  const value = header.rawValue.length > 0 ? header.rawValue : header.value
  return { name: byteStringOf(header.key).toLowerCase(), value: byteStringOf(value) }
}

/** As in Envoy, these go by `append` alone, so a header from the service replaces the client's. */
function requestEdit(option: HeaderValueOption): HeaderEdit {
  const line = lineOf(option)
  return {
    ...line,
    action: option.append?.value ? 'add if present' : line.value || option.keepEmptyValue ? 'set' : 'remove',
  }
}

function responseEdit(option: HeaderValueOption): HeaderEdit {
  const action = option.append ? (option.append.value ? 'add' : 'set') : ACTIONS[option.appendAction]
  if (!action) throw new Error(`it asks for the unknown append_action ${option.appendAction}`)
  return { ...lineOf(option), action }
}

function editsIn(ok: OkHttpResponse | undefined): Pick<Allowed, 'request' | 'response' | 'query'> {
  if (!ok) return { request: [], response: [], query: [] }
  const removals = ok.headersToRemove.map(
    (name): HeaderEdit => ({ name: name.toLowerCase(), value: '', action: 'remove' }),
  )
  return {
    request: [...ok.headers.map(requestEdit), ...removals],
    response: ok.responseHeadersToAdd.map(responseEdit),
    query: [...ok.queryParametersToSet, ...ok.queryParametersToRemove.map((key) => ({ key }))],
  }
}

function answerIn({ status, headers = [], body = new Uint8Array() }: Partial<DeniedHttpResponse> = {}): Answer {
  const code = status?.code ?? 0
  return {
    status: code >= 200 && code <= 599 ? code : undefined,
    headers: headers.map(lineOf).flatMap(({ name, value }) => [name, value]),
    // A copy, so that a cached verdict does not hold the whole reply.
    body: new Uint8Array(body),
  }
}

export function verdictOn({
  status,
  okResponse,
  deniedResponse,
  errorResponse,
  dynamicMetadata,
}: CheckResponse): Verdict {
  const metadata = dynamicMetadata ?? okResponse?.dynamicMetadata
  if (errorResponse) return { kind: 'error', reason: 'it sent an error_response', answer: answerIn(errorResponse) }
  // Envoy allows both a denial without a status code and an empty reply, since a missing code reads as OK.
  if (status?.code || deniedResponse) return { kind: 'denied', answer: answerIn(deniedResponse), metadata }
  if (!status && !okResponse) throw new Error('its reply has no status')
  return { kind: 'ok', ...editsIn(okResponse), metadata }
}
