// Bodies to and from web streams.
import { asError, type Body, BodyStream, discard, UNWANTED } from './body.ts'

type WebStream = ReadableStream<Uint8Array>
type Read = Promise<ReadableStreamReadResult<Uint8Array>>

export const GATHER_BYTES = 64 * 1024
const GATHER_CHUNKS = 64
/** The longest that a head waits for a small body from the network. */
const GATHER_MS = 20

/** The body of a standard Request or Response. */
export class WebBody extends BodyStream {
  readonly #stream: WebStream
  readonly #explain: (error: Error) => Error
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  /** Reads that `gather` began. */
  #ahead: Read[] = []
  #piping: AbortController | undefined

  /** `explain` turns the stream's own error into the one that the reader gets. */
  constructor(stream: WebStream, explain = (error: Error): Error => error) {
    super()
    this.#stream = stream
    this.#explain = explain
  }

  /**
   * Takes a body whole if it is all there at once, so that it needs no stream and can be sent with its length.
   * `length` is given only where the runtime holds the body to it.
   */
  async gather(length?: number): Promise<Body> {
    this.#reader = this.#stream.getReader()
    let timer: ReturnType<typeof setTimeout> | undefined
    const nextTurn = new Promise<undefined>((done) => {
      timer = setTimeout(() => done(undefined), length ? GATHER_MS : 0)
    })
    const chunks: Uint8Array[] = []
    for (let size = 0; size <= GATHER_BYTES && chunks.length < GATHER_CHUNKS; ) {
      const read = this.#reader.read()
      this.#ahead.push(read)
      // An error is left for the reader to find.
      const result = await Promise.race([read, nextTurn]).catch(() => undefined)
      if (result?.done) {
        clearTimeout(timer)
        return concat(chunks, size)
      }
      if (!(result?.value instanceof Uint8Array)) break
      chunks.push(result.value)
      size += result.value.length
      if (size !== length) continue
      clearTimeout(timer)
      return concat(chunks, size)
    }
    clearTimeout(timer)
    return this
  }

  /** Has the runtime move the bytes, which costs a Worker no CPU. Gives false if script has to see them. */
  handOver(sink: WritableStream<Uint8Array>, length: number): boolean {
    if (this.#reader || this.watchers.some((watcher) => watcher.chunk)) return false
    this.#piping = new AbortController()
    for (const watcher of this.watchers) watcher.handedOver?.()
    this.#stream.pipeTo(sink, { signal: this.#piping.signal }).then(
      () => {
        for (const watcher of this.watchers) watcher.progress?.(length)
        this.settle()
      },
      // Either end may have failed, so the source is not blamed.
      (error) => this.abort(asError(error)),
    )
    return true
  }

  protected async pull(): Promise<Uint8Array | null> {
    try {
      this.#reader ??= this.#stream.getReader()
      const { done, value } = await (this.#ahead.shift() ?? this.#reader.read())
      if (done) return null
      if (value instanceof Uint8Array) return value
      throw new TypeError('a body stream must give Uint8Array chunks')
    } catch (error) {
      throw this.#explain(asError(error))
    }
  }

  protected release(reason: Error): void {
    if (this.#piping) this.#piping.abort(reason)
    else (this.#reader ?? this.#stream).cancel(reason).catch(() => {})
  }
}

function concat(chunks: Uint8Array[], size: number): Uint8Array | null {
  if (chunks.length <= 1) return chunks[0] ?? null
  const whole = new Uint8Array(size)
  let offset = 0
  for (const chunk of chunks) {
    whole.set(chunk, offset)
    offset += chunk.length
  }
  return whole
}

/** The bodies behind streams that nobody has read from yet. */
const unread = new WeakMap<WebStream, Body>()

/** A stream that pulls nothing until it is read. `onCancel` runs before the body is aborted. */
export function toWebStream(body: Uint8Array | BodyStream, onCancel?: () => void): WebStream {
  const stream = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        unread.delete(stream)
        const chunk = body instanceof BodyStream ? await body.read() : body
        if (chunk) controller.enqueue(chunk)
        if (!chunk || chunk === body) controller.close()
      },
      cancel() {
        unread.delete(stream)
        onCancel?.()
        discard(body, UNWANTED)
      },
    },
    { highWaterMark: 0 },
  )
  unread.set(stream, body)
  return stream
}

/** The body behind a stream from `toWebStream`, with its length and trailers, if nobody has touched the stream. */
export const bodyBehind = (stream: WebStream): Body | undefined => (stream.locked ? undefined : unread.get(stream))
