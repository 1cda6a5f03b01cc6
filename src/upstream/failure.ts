import type { LocalReply } from '../http/local-reply.ts'
import type { ResponseFlag } from '../telemetry/response-flags.ts'

/** The ways an upstream can fail. A reset is named in Envoy's words, which clients and dashboards match on. */
const KINDS = {
  'remote connection failure': { status: 503, flag: 'UF' },
  'connection timeout': { status: 503, flag: 'UF' },
  'connection termination': { status: 503, flag: 'UC' },
  'remote reset': { status: 503, flag: 'UR' },
  'remote refused stream reset': { status: 503, flag: 'UR' },
  'local reset': { status: 503, flag: 'LR' },
  'protocol error': { status: 502, flag: 'UPE' },
  overflow: { status: 503, flag: 'UO' },
  response_timeout: { status: 504, flag: 'UT' },
  upstream_per_try_timeout: { status: 504, flag: 'UT' },
  upstream_per_try_idle_timeout: { status: 504, flag: 'SI' },
} as const

export type FailureKind = keyof typeof KINDS

export class UpstreamFailure extends Error {
  readonly kind: FailureKind
  readonly status: number
  readonly flag: ResponseFlag
  /** What the socket or TLS said. Clients see it, so it never holds an address or a certificate's names. */
  readonly transportReason: string
  /** The upstream closed a kept-alive connection just as it was reused, before any reply. */
  staleConnection = false

  constructor(kind: FailureKind, transportReason = '') {
    super(transportReason ? `${kind}: ${transportReason}` : kind)
    this.kind = kind
    this.status = KINDS[kind].status
    this.flag = KINDS[kind].flag
    this.transportReason = transportReason
  }

  /** `fault` goes to the gateway's log, and not to the client. */
  static badReply(fault: string): UpstreamFailure {
    return Object.assign(new UpstreamFailure('protocol error'), { message: `a reply was refused: ${fault}` })
  }

  get isTimeout(): boolean {
    return this.status === 504
  }

  /** Whether no byte of the request can have been sent. */
  get isConnectFailure(): boolean {
    return this.flag === 'UF'
  }

  get detailsAfterResponse(): string {
    return this.#details('after')
  }

  reply(retried: boolean): LocalReply {
    const { status, flag, kind, transportReason } = this
    const details = this.#details('before')
    if (this.isTimeout) return { status, flag, details, body: 'upstream request timeout' }
    const reason = `${retried ? 'retried and the latest ' : ''}reset reason: ${kind}`
    const cause = transportReason && `, transport failure reason: ${transportReason}`
    return {
      status,
      flag,
      details,
      body: `upstream connect error or disconnect/reset before headers. ${reason}${cause}`,
    }
  }

  #details(when: 'before' | 'after'): string {
    if (this.isTimeout) return this.kind
    return `upstream_reset_${when}_response_started{${[this.kind, this.transportReason].filter(Boolean).join('|')}}`
  }
}
