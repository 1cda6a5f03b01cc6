// For filters that need a body, or its start, before they can go on.
import { type Body, BodyStream } from './body.ts'
import type { LocalReply } from './local-reply.ts'
import type { GatewayRequest, GatewayResponse } from './message.ts'

export interface Buffered {
  /** At most as many as the limit. */
  bytes: Uint8Array
  isWhole: boolean
}

/** What has been read of a stream, and then the rest of it. */
class Resumed extends BodyStream {
  #start: Uint8Array[]
  readonly #source: BodyStream

  constructor(start: Uint8Array[], source: BodyStream) {
    super()
    this.#start = start.filter(({ length }) => length > 0)
    this.#source = source
  }

  protected async pull(): Promise<Uint8Array | null> {
    const chunk = this.#start.shift() ?? (await this.#source.read())
    if (!chunk) this.trailers = this.#source.trailers
    return chunk
  }

  protected release(reason: Error): void {
    this.#start = []
    this.#source.abort(reason)
  }
}

/** Reads a message's body up to `limit`, and leaves it one that still starts at the first byte. */
export async function bufferBody(message: { body: Body }, limit: number): Promise<Buffered> {
  const { body } = message
  if (!(body instanceof BodyStream))
    return { bytes: body?.subarray(0, limit) ?? new Uint8Array(), isWhole: (body?.length ?? 0) <= limit }
  // One growing buffer, so that a flood of tiny chunks costs no more than their bytes.
  let room = new Uint8Array()
  let length = 0
  for (let chunk = await body.read(); chunk; chunk = await body.read()) {
    const part = chunk.subarray(0, limit - length)
    if (length + part.length > room.length) {
      const larger = new Uint8Array(Math.min(limit, Math.max(length + part.length, 2 * room.length)))
      larger.set(room)
      room = larger
    }
    room.set(part, length)
    length += part.length
    if (part.length === chunk.length) continue
    message.body = new Resumed([room, chunk.subarray(part.length)], body)
    return { bytes: room, isWhole: false }
  }
  const bytes = room.subarray(0, length)
  message.body = body.trailers ? new Resumed([bytes], body) : length > 0 ? bytes : null
  return { bytes, isWhole: true }
}

/** Answers a client that waits for leave to send its body, where the upstream would have. */
export function letBodyCome({ headers, context }: GatewayRequest): void {
  if (!context.sendContinue) return
  headers.delete('expect')
  context.sendContinue()
}

export function bufferRequest(request: GatewayRequest, limit: number): Promise<Buffered> {
  letBodyCome(request)
  return bufferBody(request, limit)
}

export const statesMoreThan = ({ headers }: GatewayRequest | GatewayResponse, limit: number): boolean =>
  Number(headers.get('content-length')) > limit

/** Gives undefined for a body past `limit`. One that says so in its head is not read. */
export async function wholeRequestBody(request: GatewayRequest, limit: number): Promise<Uint8Array | undefined> {
  if (statesMoreThan(request, limit)) return undefined
  const { bytes, isWhole } = await bufferRequest(request, limit)
  return isWhole ? bytes : undefined
}

/** Logs which `setting` a request's body has passed, and gives the reply to it. */
export function tooLarge({ context }: GatewayRequest, setting: string, limit: number): LocalReply {
  context.platform.log('info', `refused a request: its body is larger than ${setting}, which is ${limit} bytes`)
  context.manager.stats.downstream_rq_too_large.value++
  return { status: 413, details: 'request_payload_too_large', body: 'Payload Too Large' }
}
