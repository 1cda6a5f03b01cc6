// What the two directions of HTTP/2 share.
import type { Http2Stream, OutgoingHttpHeaders, SessionOptions } from 'node:http2'
import type { BodyStream } from '../../http/body.ts'
import type { ChunkQueue } from '../../http/chunk-queue.ts'
import { HeaderList, isHopByHop } from '../../http/headers.ts'
import type { Http2Options } from '../../http/protocol-schema.ts'
import { pump, queueFrom } from './streams.ts'

export function sessionOptions(options: Http2Options, maxHeaders: number, maxHeaderBytes: number): SessionOptions {
  return {
    // Twice our own limits, so that a message just past them gets our reply and our log entry.
    maxHeaderListPairs: 2 * maxHeaders + 8,
    maxSendHeaderBlockLength: 16 * 1024 * 1024,
    // Node refuses streams past this many megabytes. Each may hold a window of data in each direction.
    maxSessionMemory: 10 + Math.ceil((options.max_concurrent_streams * 2 * options.initial_stream_window_size) / 1e6),
    settings: {
      enablePush: false,
      maxConcurrentStreams: options.max_concurrent_streams,
      initialWindowSize: options.initial_stream_window_size,
      headerTableSize: options.hpack_table_size,
      maxHeaderListSize: 2 * maxHeaderBytes + 32 * maxHeaders,
    },
  }
}

/** node:http2 throws on a repeat of one of these. */
const SENT_ONCE =
  /^(access-control-(allow-credentials|max-age|request-method)|age|authorization|content-.*|date|dnt|etag|expires|from|host|if-.*|last-modified|location|max-forwards|proxy-authorization|range|referer|retry-after|tk|upgrade-insecure-requests|user-agent|x-content-type-options)$/

export function toHttp2Headers(list: HeaderList, pseudo: OutgoingHttpHeaders = {}): OutgoingHttpHeaders {
  const headers: Record<string, string[]> = Object.create(null)
  for (const [name, value] of list) {
    if (isHopByHop(name) || name === 'http2-settings' || (name === 'te' && (value !== 'trailers' || headers.te)))
      continue
    const values = headers[name]
    if (!values) headers[name] = [value]
    else if (SENT_ONCE.test(name)) values[0] += `,${value}`
    else values.push(value)
  }
  return Object.assign(headers, pseudo)
}

export function withoutPseudoHeaders(raw: string[]): HeaderList {
  const headers = new HeaderList(raw)
  headers.deleteWhere((name) => name.startsWith(':'))
  return headers
}

/** Node also ends a stream that was reset, even with NO_ERROR. Only a true end comes while the stream is still open. */
export function watchForEnd(stream: Http2Stream): () => boolean {
  // A request's end can be parsed before its stream is announced.
  const hasEnded = (stream as { _readableState?: { ended: boolean } })._readableState?.ended
  let isTrueEnd = hasEnded ? !stream.closed : undefined
  const push = stream.push.bind(stream)
  function watchedPush(chunk: unknown, encoding?: BufferEncoding): boolean {
    if (chunk === null) isTrueEnd ??= !stream.closed
    return push(chunk, encoding)
  }
  stream.push = watchedPush
  return () => isTrueEnd === true && !stream.rstCode
}

export interface BodyHooks {
  isWhole(): boolean
  whenBroken(): Error
  release(reason: Error): void
  /** May change them. Gives the reason for refusing them, if there is one. */
  checkTrailers(trailers: HeaderList): Error | undefined
}

/** A stream's body with its trailers. */
export function bodyFrom(stream: Http2Stream, { isWhole, whenBroken, release, checkTrailers }: BodyHooks): ChunkQueue {
  const queue = queueFrom(stream, release)
  let trailers: HeaderList | undefined
  stream.on('trailers', (_headers: unknown, _flags: number, raw: string[] = []) => {
    trailers = withoutPseudoHeaders(raw)
    const refusal = checkTrailers(trailers)
    if (refusal) queue.fail(refusal)
  })
  stream.on('end', () => (isWhole() ? queue.end(trailers) : queue.fail(whenBroken())))
  stream.on('close', () => queue.fail(whenBroken()))
  return queue
}

/** Sends a body and its trailers on a stream that was opened with `waitForTrailers`. */
export async function sendBody(body: BodyStream, stream: Http2Stream, length: number | undefined): Promise<void> {
  await pump(body, stream, length)
  stream.once('wantTrailers', () => {
    try {
      stream.sendTrailers(toHttp2Headers(body.trailers ?? new HeaderList()))
    } catch {
      // Node has rules of its own for fields, and a throw here would end the process.
      resetStream(stream)
    }
  })
  stream.end()
}

/** `close` would end the body first, and the peer could take it for whole. */
export function resetStream(stream: Http2Stream): void {
  stream.destroy(new Error('reset'))
}
