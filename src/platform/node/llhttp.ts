// Node's own HTTP/1 parser, llhttp, which node:http is built on but does not export. All that we know of its
// interface is here, and the parity suites run on every Node version that we support to keep that true.
import type { Server } from 'node:http'
import { createRequire } from 'node:module'
import type { Socket } from 'node:net'

export interface Parser {
  [callback: number]: unknown
  initialize(type: number, resource: object, maxHeaderBytes: number, lenientFlags: number, connections?: unknown): void
  /** Gives how many bytes were taken. */
  execute(bytes: Uint8Array): number | ParseError
  finish(): ParseError | undefined
  remove(): void
  close(): void
}

export interface ParseError extends Error {
  code: string
  reason?: string
}

type Constant =
  | 'REQUEST'
  | 'RESPONSE'
  | 'kOnMessageBegin'
  | 'kOnHeaders'
  | 'kOnHeadersComplete'
  | 'kOnBody'
  | 'kOnMessageComplete'
  | 'kLenientChunkedLength'

const { HTTPParser } = createRequire(import.meta.url)('node:_http_common') as {
  HTTPParser: Record<Constant, number> & (new () => Parser)
}

/** What the handler for a head tells the parser. */
export const EXPECT = { body: 0, noBody: 1, anotherProtocol: 2 } as const

export interface ResponseHandlers {
  begin(): void
  head(status: number, headers: string[], keepAlive: boolean): number
  chunk(bytes: Uint8Array): void
  end(trailers: string[] | undefined): void
}

/** The handlers run inside `execute` and `finish`. They must not throw, or close the parser. */
export function createResponseParser(
  handlers: ResponseHandlers,
  maxHeaderBytes: number,
  allowChunkedLength: boolean,
): Parser {
  const parser = new HTTPParser()
  parser.initialize(HTTPParser.RESPONSE, {}, maxHeaderBytes, allowChunkedLength ? HTTPParser.kLenientChunkedLength : 0)
  // Long header lists, and all trailers, come in batches.
  let batches: string[] | undefined
  const takeBatches = (): string[] | undefined => {
    const all = batches
    batches = undefined
    return all
  }
  parser[HTTPParser.kOnMessageBegin] = handlers.begin
  parser[HTTPParser.kOnHeaders] = (batch: string[]): void => {
    batches ??= []
    batches.push(...batch)
  }
  parser[HTTPParser.kOnHeadersComplete] = (
    ...head: [number, number, string[] | undefined, unknown, unknown, number, string, boolean, boolean]
  ): number => handlers.head(head[5], head[2] ?? takeBatches() ?? [], head[8])
  parser[HTTPParser.kOnBody] = handlers.chunk
  parser[HTTPParser.kOnMessageComplete] = (): void => handlers.end(takeBatches())
  return parser
}

/**
 * Lets one connection of a node:http server send a length beside chunked coding, and nothing else that is malformed.
 * The public `insecureHTTPParser` would allow ten lenient forms at once. Call this before any byte is parsed.
 */
export function allowChunkedLength(server: Server, socket: Socket, maxHeaderBytes: number): void {
  const { parser } = socket as Socket & { parser: Parser }
  // The server finds stalled requests through this list, which starting the parser again would take it off.
  const list = Object.getOwnPropertySymbols(server).find(({ description }) => description === 'http.server.connections')
  parser.remove()
  parser.initialize(
    HTTPParser.REQUEST,
    {},
    maxHeaderBytes,
    HTTPParser.kLenientChunkedLength,
    list && Reflect.get(server, list),
  )
}
