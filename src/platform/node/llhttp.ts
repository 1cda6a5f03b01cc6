// Node's own HTTP/1 parser, llhttp, which node:http is built on but does not export. All that we know of its
// interface is here, and the parity suites run on every Node version that we support to keep that true.
import { createRequire } from 'node:module'
import { HEADER_NAME } from '../../http/headers.ts'
import { PARSER_IS_LAX } from './basics.ts'

export interface Parser {
  [callback: number]: unknown
  initialize(type: number, resource: object, maxHeaderBytes: number, lenientFlags: number): void
  /** Gives how many bytes were taken. */
  execute(bytes: Uint8Array): number | ParseError
  finish(): ParseError | undefined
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

const { HTTPParser, methods } = createRequire(import.meta.url)('node:_http_common') as {
  HTTPParser: Record<Constant, number> & (new () => Parser)
  methods: string[]
}

/** By llhttp's number. Node's list leaves out RTSP's methods, which QUERY is numbered after. */
const METHODS: Record<number, string> = { ...methods, 46: 'QUERY' }

/** What the handler for a head tells the parser. */
export const EXPECT = { body: 0, noBody: 1, anotherProtocol: 2 } as const

interface BodyHandlers {
  begin(): void
  chunk(bytes: Uint8Array): void
  end(trailers: string[] | undefined): void
}

export interface RequestHead {
  isHttp11: boolean
  method: string
  target: string
  headers: string[]
  asksToUpgrade: boolean
  keepAlive: boolean
}

/** The version's two numbers, headers, method, target, status, its phrase, upgrade and keep-alive. */
type Head = [number, number, string[] | undefined, number, string | undefined, number, string, boolean, boolean]

/**
 * The handlers run inside `execute` and `finish`. They must not throw, or close the parser. `allowChunkedLength` lets
 * that one malformed form through, where node:http's `insecureHTTPParser` would allow ten.
 */
function createParser(
  type: number,
  handlers: BodyHandlers,
  onHead: (head: Head, headers: string[], target: string) => number,
  maxHeaderBytes: number,
  allowChunkedLength: boolean,
): Parser {
  const parser = new HTTPParser()
  parser.initialize(type, {}, maxHeaderBytes, allowChunkedLength ? HTTPParser.kLenientChunkedLength : 0)
  // Long header lists, and all trailers, come in batches.
  let batches: string[] | undefined
  let batchedTarget = ''
  const takeBatches = (): string[] | undefined => {
    const all = batches
    batches = undefined
    batchedTarget = ''
    return all
  }
  parser[HTTPParser.kOnMessageBegin] = handlers.begin
  parser[HTTPParser.kOnHeaders] = (batch: string[], target: string): void => {
    batches ??= []
    batches.push(...batch)
    batchedTarget += target
  }
  parser[HTTPParser.kOnHeadersComplete] = (...head: Head): number => {
    const target = head[4] ?? batchedTarget
    return onHead(head, head[2] ?? takeBatches() ?? [], target)
  }
  parser[HTTPParser.kOnBody] = handlers.chunk
  parser[HTTPParser.kOnMessageComplete] = (): void => handlers.end(takeBatches())
  return PARSER_IS_LAX ? refusingBadNames(parser) : parser
}

/** No handler hears of a head or trailers with such a name, or of what follows them. */
function refusingBadNames(parser: Parser): Parser {
  let fault: ParseError | undefined
  const check = (lines: string[] = []): void => {
    if (lines.some((part, i) => i % 2 === 0 && !HEADER_NAME.test(part)))
      fault ??= Object.assign(new Error(), { code: 'HPE_INVALID_HEADER_TOKEN', reason: 'Invalid header token' })
  }
  const guard = (callback: Constant, linesAt?: number): void => {
    const handler = parser[HTTPParser[callback]] as (...values: unknown[]) => unknown
    parser[HTTPParser[callback]] = (...values: unknown[]): unknown => {
      if (linesAt !== undefined) check(values[linesAt] as string[] | undefined)
      return fault ? EXPECT.anotherProtocol : handler(...values)
    }
  }
  guard('kOnMessageBegin')
  guard('kOnHeaders', 0)
  guard('kOnHeadersComplete', 2)
  guard('kOnBody')
  guard('kOnMessageComplete')
  const execute = parser.execute.bind(parser)
  parser.execute = (bytes) => {
    const result = execute(bytes)
    return fault ?? result
  }
  return parser
}

export function createResponseParser(
  handlers: BodyHandlers & { head(status: number, headers: string[], keepAlive: boolean): number },
  maxHeaderBytes: number,
  allowChunkedLength: boolean,
): Parser {
  const onHead = (head: Head, headers: string[]): number => handlers.head(head[5], headers, head[8])
  return createParser(HTTPParser.RESPONSE, handlers, onHead, maxHeaderBytes, allowChunkedLength)
}

export function createRequestParser(
  handlers: BodyHandlers & { head(head: RequestHead): number },
  maxHeaderBytes: number,
  allowChunkedLength: boolean,
): Parser {
  const onHead = (head: Head, headers: string[], target: string): number =>
    handlers.head({
      isHttp11: head[0] === 1 && head[1] === 1,
      method: METHODS[head[3]] ?? '',
      target,
      headers,
      asksToUpgrade: head[7],
      keepAlive: head[8],
    })
  return createParser(HTTPParser.REQUEST, handlers, onHead, maxHeaderBytes, allowChunkedLength)
}
