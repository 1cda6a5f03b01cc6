import { asError, BodyStream } from '../../http/body.ts'
import { HeaderList } from '../../http/headers.ts'
import type { InflateOptions, Inflater } from '../../platform/platform.ts'

/** Input counts towards the ratio this much at a time, however much has arrived. */
export const STEP_BYTES = 64 * 1024
/** So little output is no bomb, whatever its ratio. */
const FREE_BYTES = 4096
/** What a body of unknown length is taken to have until it has ended. */
const ASSUMED_BYTES = 16 * 1024
/** More than this is not made in one go, which holds up the event loop. */
const AT_ONCE_BYTES = 512 * 1024

export interface Codec {
  name: InflateOptions['codec']
  inflater: Inflater
  ratio: number
  /** The start of the byte-count trailers' names. */
  trailer: string
}

export interface InflateListener {
  took(bytes: number): void
  made(bytes: number): void
  /** Gives the error for the body's reader. */
  failed(kind: 'damaged' | 'ratio_exceeded', reason: string): Error
}

/** A body with one coding taken off. It ends only if all of the input was sound. */
export class Inflating extends BodyStream {
  readonly #source: BodyStream
  readonly #codec: Codec
  readonly #listener: InflateListener
  /** A stated length is counted from the start, up to a step, so that the verdict does not hang on the first packet. */
  readonly #credit: number
  #output: Iterator<Uint8Array> | AsyncIterator<Uint8Array>
  #sourceError: Error | undefined
  #taken = 0
  #made = 0

  /** `whole` is all that `source` holds, if that is known. */
  constructor(
    source: BodyStream,
    whole: Uint8Array | undefined,
    statedLength: number,
    codec: Codec,
    listener: InflateListener,
  ) {
    super()
    this.#source = source
    this.#codec = codec
    this.#listener = listener
    this.#credit = Math.min(statedLength || ASSUMED_BYTES, STEP_BYTES)
    const done = whole && codec.inflater.atOnce(whole, Math.min(AT_ONCE_BYTES, this.#allowance(whole.length)))
    if (done) this.#count(whole)
    this.#output = done ? [done].values() : this.#inflate()
  }

  protected async pull(): Promise<Uint8Array | null> {
    const { done, value } = await this.#output.next()
    if (done) {
      this.#checkRatio(this.#taken)
      const { trailer } = this.#codec
      const counts = [
        `${trailer}-compressed-bytes`,
        String(this.#taken),
        `${trailer}-uncompressed-bytes`,
        String(this.#made),
      ]
      this.trailers = new HeaderList([...(this.#source.trailers?.flat ?? []), ...counts])
      return null
    }
    this.#made += value.length
    this.#checkRatio(Math.max(this.#taken, this.#credit))
    this.#listener.made(value.length)
    return value
  }

  protected release(reason: Error): void {
    this.#sourceError ??= reason
    this.#source.abort(reason)
    Promise.resolve(this.#output.return?.()).catch(() => {})
  }

  #checkRatio(taken: number): void {
    if (this.#made > this.#allowance(taken))
      throw this.#listener.failed(
        'ratio_exceeded',
        `it grows more than max_inflate_ratio allows, which is ${this.#codec.ratio}`,
      )
  }

  #allowance(taken: number): number {
    return Math.max(FREE_BYTES, taken * this.#codec.ratio)
  }

  #count({ length }: Uint8Array): void {
    this.#taken += length
    this.#listener.took(length)
  }

  async *#input(): AsyncGenerator<Uint8Array> {
    const read = (): Promise<Uint8Array | null> =>
      this.#source.read().catch((error) => {
        this.#sourceError ??= asError(error)
        throw error
      })
    for (let chunk = await read(); chunk; chunk = await read()) {
      for (let at = 0; at < chunk.length; at += STEP_BYTES) {
        const step = chunk.subarray(at, at + STEP_BYTES)
        this.#count(step)
        yield step
      }
    }
  }

  async *#inflate(): AsyncGenerator<Uint8Array> {
    try {
      yield* this.#codec.inflater.stream(this.#input())
    } catch (error) {
      if (this.#sourceError) throw this.#sourceError
      // An empty body has nothing in it to be damaged.
      if (this.#taken > 0) throw this.#listener.failed('damaged', asError(error).message)
    }
  }
}
