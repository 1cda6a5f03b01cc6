import type { Socket } from 'node:net'
import { ChunkQueue, type ChunkSource } from '../../../http/chunk-queue.ts'
import type { RawRequest } from '../../../http/context.ts'
import { HeaderList } from '../../../http/headers.ts'
import type { HttpManager } from '../../../http/manager.ts'
import { headersTooLarge, malformed, type Rejection } from '../../../http/validator/request-validator.ts'
import { createRequestParser, EXPECT, type ParseError, type Parser, type RequestHead } from '../llhttp.ts'
import { readInto, SHARED_BUFFER } from '../own-buffers.ts'
import type { ClientGroup } from './clients.ts'

/** Heads are parsed this much at a time, so that one read of tiny pipelined requests does not become thousands. */
const SLICE_BYTES = 8 * 1024

export interface IncomingRequest extends RawRequest {
  body: ChunkQueue | null
  keepAlive: boolean
  /** Whether all of it has arrived. Its reader ends `body`, once it has checked the trailers. */
  isComplete: boolean
  trailers: string[] | undefined
  /** For an upgrade or a CONNECT: all that the client sends after it. */
  tunnel: ChunkQueue | undefined
}

const owned = (bytes: Buffer): Buffer => (bytes.buffer === SHARED_BUFFER.buffer ? Buffer.from(bytes) : bytes)

function rejectionFor({ code, reason }: ParseError): Rejection {
  if (code === 'HPE_HEADER_OVERFLOW')
    return headersTooLarge('http1.headers_too_large', 'its headers are larger than max_request_headers_kb')
  return malformed('http1.codec_error', `it is not valid HTTP/1.1 (${reason ?? code})`)
}

/** Turns a client's bytes into requests. It stops reading while one waits its turn, or a body's reader lags. */
export class RequestReader {
  /** Why the bytes after the last request are not one. */
  fault: Rejection | undefined
  isInHead = false
  readonly #socket: Socket
  readonly #group: ClientGroup<HttpManager>
  readonly #parser: Parser
  readonly #onProgress: () => void
  readonly #source: ChunkSource
  readonly #waiting: IncomingRequest[] = []
  #arriving: IncomingRequest | undefined
  #tunnel: ChunkQueue | undefined
  #unparsed: Buffer | undefined
  #isBacklogged = false
  #isReading = false
  #isStopped = false

  /** `onProgress` runs after each piece is parsed, never inside the parser. */
  constructor(socket: Socket, group: ClientGroup<HttpManager>, onProgress: () => void) {
    const flowAgain = (): void => {
      this.#isBacklogged = false
      this.readOn()
    }
    this.#socket = socket
    this.#group = group
    this.#onProgress = onProgress
    // What is left of an unwanted body is read and dropped.
    this.#source = { resume: flowAgain, release: flowAgain }
    this.#parser = createRequestParser(
      {
        begin: () => {
          this.isInHead = true
        },
        head: (head) => this.#onHead(head),
        chunk: (bytes) => this.#push(this.#arriving?.body, bytes as Buffer),
        end: (trailers) => this.#onEnd(trailers),
      },
      // The validator holds requests to the exact limit. This one stops the parser from storing much more.
      group.manager.config.max_request_headers_kb * 1024 + 1024,
      group.manager.validator.rules.allowChunkedLength,
    )
    let reads = 0
    socket.on('data', (bytes: Buffer) => {
      this.#onBytes(bytes)
      // Only a connection that is kept alive repays the change.
      if (++reads === 3 && socket.readableLength === 0)
        readInto(socket, SHARED_BUFFER, (length) => this.#onBorrowed(length))
    })
    socket.once('close', () => {
      this.stop()
      this.#parser.close()
    })
  }

  /** Call `readOn` after taking one outside `onProgress`. */
  take(): IncomingRequest | undefined {
    return this.#waiting.shift()
  }

  /** The client has stopped sending. */
  endTunnel(): void {
    if (this.#unparsed) this.#tunnel?.push(this.#unparsed)
    this.#unparsed = undefined
    this.#tunnel?.end()
  }

  /** Whatever else comes is dropped. */
  stop(): void {
    this.#isStopped = true
    this.#waiting.length = 0
  }

  readOn(): void {
    if (this.#isReading) return
    this.#isReading = true
    while (this.#unparsed && !this.#mustWait) {
      this.#parseSome(this.#unparsed)
      this.#onProgress()
    }
    this.#isReading = false
    // The socket is paused only once bytes pile up, so that a client's leaving is still noticed.
    if (this.#unparsed) this.#socket.pause()
    else if (this.#socket.isPaused()) this.#socket.resume()
  }

  #onBytes(bytes: Buffer): void {
    this.#unparsed = this.#unparsed ? Buffer.concat([this.#unparsed, bytes]) : bytes
    this.readOn()
  }

  #onBorrowed(length: number): void {
    this.#onBytes(SHARED_BUFFER.subarray(0, length))
    this.#unparsed &&= owned(this.#unparsed)
  }

  get #mustWait(): boolean {
    return !this.#isStopped && (this.#isBacklogged || this.#waiting.length > 0)
  }

  #parseSome(bytes: Buffer): void {
    let taken = bytes.length
    if (this.#tunnel) this.#push(this.#tunnel, bytes)
    else if (!this.#isStopped && !this.fault) {
      const bound = Math.max(SLICE_BYTES, this.#arriving ? bytes.length : 0)
      const result = this.#parser.execute(bytes.length > bound ? bytes.subarray(0, bound) : bytes)
      if (typeof result === 'number') taken = result
      else this.fault = rejectionFor(result)
    }
    this.#unparsed = taken < bytes.length ? bytes.subarray(taken) : undefined
  }

  #push(queue: ChunkQueue | null | undefined, bytes: Buffer): void {
    if (queue?.push(owned(bytes)) === false) this.#isBacklogged = true
  }

  #onHead({ isHttp11, method, target, headers: lines, asksToUpgrade, keepAlive }: RequestHead): number {
    const headers = HeaderList.fromWire(lines)
    const hasBody = headers.has('transfer-encoding') || Number(headers.get('content-length')) > 0
    // An Upgrade that is ignored, such as h2c, stays a plain request.
    const switches =
      asksToUpgrade &&
      (method === 'CONNECT' ||
        (!hasBody && this.#group.manager.validator.upgradeAskedFor(headers.get('upgrade')) !== undefined))
    if (switches) this.#tunnel = new ChunkQueue(this.#source)
    this.isInHead = false
    this.#arriving = {
      protocol: isHttp11 ? 'HTTP/1.1' : 'HTTP/1.0',
      method,
      target,
      headers,
      body: hasBody && !switches ? new ChunkQueue(this.#source) : null,
      keepAlive: keepAlive && !switches,
      isComplete: switches,
      trailers: undefined,
      tunnel: this.#tunnel,
    }
    this.#waiting.push(this.#arriving)
    return switches ? EXPECT.anotherProtocol : EXPECT.body
  }

  #onEnd(trailers: string[] | undefined): void {
    if (!this.#arriving) return
    this.#arriving.isComplete = true
    this.#arriving.trailers = trailers
    this.#arriving = undefined
    // A queue that is about to be ended never asks for more.
    this.#isBacklogged = false
  }
}
