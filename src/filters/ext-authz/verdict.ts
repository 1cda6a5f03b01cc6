// What passes between the filter and either kind of service.
import type { Plain } from '../../config/fields.ts'
import type { Buffered } from '../../http/buffer.ts'
import type { Cancellation } from '../../http/cancellation.ts'
import type { HeaderList } from '../../http/headers.ts'
import type { LocalReply } from '../../http/local-reply.ts'
import type { GatewayRequest } from '../../http/message.ts'
import type { Callee } from '../../service/call.ts'

export const PARTIAL_BODY = 'x-envoy-auth-partial-body'

export interface HeaderEdit {
  name: string
  value: string
  action: 'set' | 'add' | 'add if absent' | 'add if present' | 'set if present' | 'remove'
}

export interface Allowed {
  kind: 'ok'
  request: HeaderEdit[]
  response: HeaderEdit[]
  /** A parameter without a value is removed. */
  query: { key: string; value?: string }[]
  metadata: Plain | undefined
}

export interface Answer {
  status: number | undefined
  /** Name, value, name, value. */
  headers: string[]
  body: Uint8Array
}

export interface Denied {
  kind: 'denied'
  answer: Answer
  metadata: Plain | undefined
}

export interface Failed {
  kind: 'error'
  /** For the log. */
  reason: string
  answer?: Answer
  /** The gateway could not put this request to the service. A client can bring that about, so it never fails open. */
  refusal?: LocalReply | undefined
}

/** It may be shared between requests, so nothing changes it. */
export type Verdict = Allowed | Denied | Failed

/** One request, with what its route adds to the check. */
export interface Subject {
  request: GatewayRequest
  body: Buffered | undefined
  packsBytes: boolean
  extensions: Record<string, string>
}

/** A check that is ready to be sent. */
export interface Check {
  /** The client's headers that it holds. */
  headers: HeaderList
  /** The config's own headers. */
  added: HeaderList
  /** Whether it tells the client's address. */
  hasAddress: boolean
  /** As JSON, all else in it that could differ between requests, apart from the request line and the body. */
  extras?: unknown
  /** `tracing` holds the headers that name the check's span. */
  send(tracing: readonly string[], cancellation: Cancellation | undefined): Promise<Verdict>
}

export interface Service {
  readonly callee: Callee
  readonly spanName: string
  /** The headers that the upstream takes for the service's word, so that no client's own may pass. */
  readonly vouchesFor?: ((name: string) => boolean) | undefined
  prepare(subject: Subject): Check
}

export const DEFAULT_TIMEOUT_MS = 200
