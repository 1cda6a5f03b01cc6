// A span, and how W3C Trace Context names one in headers.
import type { HeaderList } from '../../http/headers.ts'

export const SERVER = 2
export const CLIENT = 3

export interface SpanContext {
  traceId: string
  spanId: string
  isSampled: boolean
  state: string | undefined
}

export interface Span extends SpanContext {
  parentId: string | undefined
  name: string
  kind: typeof SERVER | typeof CLIENT
  /** In milliseconds since 1970. */
  start: number
  end: number
  attributes: Record<string, string>
}

const TRACEPARENT = /^(?!ff)([\da-f]{2})-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(-.*)?$/
const MAX_STATE_LENGTH = 512

/** Undefined for a header that is not valid, which starts a new trace. */
export function parentIn(headers: HeaderList): SpanContext | undefined {
  const [, version, traceId, spanId = '', flags = '', more] = TRACEPARENT.exec(headers.get('traceparent') ?? '') ?? []
  if (!traceId || (version === '00' && more)) return undefined
  const state = headers.get('tracestate')
  return {
    traceId,
    spanId,
    isSampled: Number.parseInt(flags, 16) % 2 === 1,
    state: state && state.length <= MAX_STATE_LENGTH ? state : undefined,
  }
}

export const traceparentOf = ({ traceId, spanId, isSampled }: SpanContext): string =>
  `00-${traceId}-${spanId}-${isSampled ? '01' : '00'}`

/** `words` of eight hex digits. */
export function randomId(words: number, random: () => number): string {
  let id = ''
  for (let i = 0; i < words; i++) id += (1 + Math.floor(random() * 0xffffffff)).toString(16).padStart(8, '0')
  return id
}
