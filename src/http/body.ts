import type { HeaderList } from './headers.ts'

/** Nothing, all of it at once, or a stream. */
export type Body = null | Uint8Array | BodyStream

export interface BodyWatcher {
  /** A chunk was handed to the reader. */
  chunk?(chunk: Uint8Array): void
  /** The same, for a watcher that only counts. This one lets the runtime move the body natively. */
  progress?(bytes: number): void
  /** The runtime moves the body from here on, and `progress` comes once, at its end. */
  handedOver?(): void
  /** Called once: when the reader has reached the end, or with the reason why it never will. */
  settled?(error?: Error): void
}

/**
 * A body that one reader pulls, chunk by chunk, so that a slow reader slows the source.
 * Whoever holds one must read it to the end, pass it on, or abort it.
 */
export abstract class BodyStream {
  /** Set by the time `read` gives null. */
  trailers: HeaderList | undefined
  protected readonly watchers: BodyWatcher[] = []
  #outcome: 'open' | 'ended' | Error = 'open'
  #failRead: ((error: Error) => void) | undefined

  /** Gives the next chunk, or null at the end. Never called again before it has settled. */
  protected abstract pull(): Promise<Uint8Array | null>

  /** Frees the source of a body that will not be read to its end. */
  protected abstract release(reason: Error): void

  /** Gives the next chunk, or null at the end. Rejects if the body broke. */
  read(): Promise<Uint8Array | null> {
    if (this.#outcome === 'ended') return Promise.resolve(null)
    if (this.#outcome !== 'open') return Promise.reject(this.#outcome)
    return new Promise((resolve, reject) => {
      this.#failRead = reject
      this.pull().then(
        (chunk) => {
          if (this.#outcome !== 'open') return
          this.#failRead = undefined
          if (chunk) this.#announce(chunk)
          else this.settle()
          resolve(chunk)
        },
        (error: unknown) => this.abort(asError(error)),
      )
    })
  }

  /** Frees the source, and fails the pending read and every later one. Harmless after the end. */
  abort(reason: Error): void {
    if (this.#outcome !== 'open') return
    this.settle(reason)
    this.release(reason)
    this.#failRead?.(reason)
  }

  watch(watcher: BodyWatcher): void {
    if (this.#outcome === 'open') this.watchers.push(watcher)
    else watcher.settled?.(this.#outcome === 'ended' ? undefined : this.#outcome)
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    try {
      for (let chunk = await this.read(); chunk; chunk = await this.read()) yield chunk
    } finally {
      this.abort(UNWANTED)
    }
  }

  protected settle(error?: Error): void {
    if (this.#outcome !== 'open') return
    this.#outcome = error ?? 'ended'
    for (const watcher of this.watchers.splice(0)) watcher.settled?.(error)
  }

  #announce(chunk: Uint8Array): void {
    for (const watcher of this.watchers) {
      watcher.chunk?.(chunk)
      watcher.progress?.(chunk.length)
    }
  }
}

export const UNWANTED = new Error('the body is no longer wanted')

export const asError = (thrown: unknown): Error => (thrown instanceof Error ? thrown : new Error(String(thrown)))

export function discard(body: Body, reason: Error = UNWANTED): void {
  if (body instanceof BodyStream) body.abort(reason)
}

class Listed extends BodyStream {
  #chunks: Uint8Array[]

  constructor(chunks: Uint8Array[]) {
    super()
    this.#chunks = chunks
  }

  protected async pull(): Promise<Uint8Array | null> {
    return this.#chunks.shift() ?? null
  }

  protected release(): void {
    this.#chunks = []
  }
}

export const streamOf = (body: Body): BodyStream =>
  body instanceof BodyStream ? body : new Listed(body?.length ? [body] : [])
