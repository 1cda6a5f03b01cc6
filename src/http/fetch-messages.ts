// Our messages to and from standard Requests and Responses.
import type { Platform } from '../platform/platform.ts'
import { type Body, BodyStream } from './body.ts'
import { fromByteString, toByteString } from './byte-string.ts'
import { HeaderList } from './headers.ts'
import { Refusal } from './local-reply.ts'
import { type GatewayRequest, type GatewayResponse, statusAllowsBody } from './message.ts'
import { movesWhenParsed, pathOf } from './target.ts'
import { bodyBehind, toWebStream, WebBody } from './web-body.ts'

/** Workers hold header values as text, and Node as bytes. Pairs cost less than a `Headers` that is then copied. */
export function toHeaders({ flat }: HeaderList, platform: Platform): [string, string][] {
  const pairs: [string, string][] = []
  for (let i = 0; i < flat.length; i += 2) {
    const value = flat[i + 1] as string
    pairs.push([flat[i] as string, platform.name === 'workers' ? fromByteString(value) : value])
  }
  return pairs
}

export function fromHeaders(headers: Headers, platform: Platform): HeaderList {
  const list = new HeaderList()
  headers.forEach((value, name) => {
    list.append(name, platform.name === 'workers' ? toByteString(value) : value)
  })
  return list
}

/** Refuses a target that a URL would turn into another path, because the first is the one that was authorised. */
export function urlOf(origin: string, target: string): string {
  if (movesWhenParsed(pathOf(target)) || target.includes('#') || !URL.canParse(origin)) {
    throw new Refusal({ status: 400, details: 'ambiguous_path', body: 'the host or path is not in normal form' })
  }
  return origin + target
}

export const targetOf = (url: URL): string => url.href.slice(url.href.indexOf('/', url.protocol.length + 2))

export const methodAllowsBody = (method: string): boolean => method !== 'GET' && method !== 'HEAD'

const cannotExpress = (what: string): Refusal =>
  new Refusal({ status: 501, details: 'not_expressible_in_fetch', body: `a Fetch request cannot carry ${what}` })

type Outgoing = Omit<GatewayRequest, 'context' | 'unedited' | 'lastSteps'>

/** `body` comes apart from the request, as each caller makes it in its own way. */
export function requestInit(request: Outgoing, body: BodyInit | null, platform: Platform): RequestInit {
  const { method, authority, upgrade, cancellation } = request
  const headers = toHeaders(request.headers, platform).filter(
    ([name]) => name !== 'host' && !(upgrade && name === 'upgrade'),
  )
  headers.push(['host', authority])
  if (upgrade) headers.push(['upgrade', upgrade])
  return { method, headers, body, duplex: 'half', redirect: 'manual', signal: cancellation.signal } as RequestInit
}

export function toRequest(request: Outgoing, url: string, body: BodyInit | null, platform: Platform): Request {
  try {
    return new Request(url, requestInit(request, body, platform))
  } catch {
    throw cannotExpress(
      body && !methodAllowsBody(request.method) ? `a body on ${request.method}` : `the method ${request.method}`,
    )
  }
}

export function toResponse(
  { status, headers, tunnel }: GatewayResponse,
  body: BodyInit | null,
  platform: Platform,
): Response {
  // Without `encodeBody`, Workers compress again a body that is labelled gzip or br.
  const init = { status, headers: toHeaders(headers, platform), encodeBody: 'manual', webSocket: tunnel?.webSocket }
  return new Response(statusAllowsBody(status) && status !== 205 ? body : null, init as ResponseInit)
}

/** A larger body is left to the runtime to move. A smaller one passes through script, where idle timeouts see it. */
const NATIVE_FROM_BYTES = 256 * 1024

/** A body for the runtime to send, in a form that keeps its `Content-Length`. */
export function toSendable(
  { headers, body }: { headers: HeaderList; body: Body },
  platform: Platform,
  onCancel?: () => void,
): BodyInit | null {
  if (!(body instanceof BodyStream)) return body as BodyInit | null
  const length = Number(headers.get('content-length'))
  const pipe = length > 0 ? platform.sizedPipe?.(length) : undefined
  if (!pipe) return toWebStream(body, onCancel)
  if (!(length > NATIVE_FROM_BYTES && body instanceof WebBody && body.handOver(pipe.writable, length))) {
    // A failure reaches the reader through the pipe.
    toWebStream(body, onCancel)
      .pipeTo(pipe.writable)
      .catch(() => {})
  }
  return pipe.readable
}

/** The body of a message that a user's code made. */
export async function bodyOf({ body, bodyUsed }: Request | Response, explain?: (error: Error) => Error): Promise<Body> {
  if (!body) return null
  if (bodyUsed || body.locked) throw new TypeError('the body has been read; read a clone(), or pass on a new message')
  return bodyBehind(body) ?? new WebBody(body, explain).gather()
}

/** Gives a body that is all here its `Content-Length`. */
export function stateLength({ headers, body }: { headers: HeaderList; body: Body }): void {
  if (body instanceof Uint8Array) headers.set('content-length', String(body.length))
}

/** `fetch` decodes these codings and leaves the headers as they came. */
const DECODED_BY_FETCH = { workers: /^(gzip|br)$/, node: /^(\s*((x-)?gzip|br|deflate|zstd)\s*,?)+$/i }

/** The head of a Response, which may have come from `fetch`. `undecoded` says that it was asked for the raw bytes. */
export function headOf(response: Response, platform: Platform, undecoded = false): GatewayResponse {
  if (!(response?.headers && response.status >= 101)) throw new TypeError('a filter or handler must give a Response')
  const headers = fromHeaders(response.headers, platform)
  if (
    !undecoded &&
    response.url &&
    response.body &&
    DECODED_BY_FETCH[platform.name].test(headers.get('content-encoding') ?? '')
  ) {
    headers.deleteWhere((name) => name === 'content-encoding' || name === 'content-length')
  }
  const { webSocket } = response as { webSocket?: unknown }
  return { status: response.status, headers, body: null, tunnel: webSocket ? { webSocket } : undefined }
}
