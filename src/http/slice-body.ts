import { type Body, BodyStream, UNWANTED } from './body.ts'

/** The bytes of a body from `start`, up to but not including `end`. The rest of a stream is given up. */
export const sliceBody = (body: Body, start: number, end: number): Body =>
  body instanceof BodyStream ? new Slice(body, start, end) : (body?.subarray(start, end) ?? null)

class Slice extends BodyStream {
  readonly #source: BodyStream
  readonly #start: number
  readonly #end: number
  #position = 0

  constructor(source: BodyStream, start: number, end: number) {
    super()
    this.#source = source
    this.#start = start
    this.#end = end
  }

  protected async pull(): Promise<Uint8Array | null> {
    while (this.#position < this.#end) {
      const chunk = await this.#source.read()
      if (!chunk) throw new Error('the body is shorter than its stated length')
      const part = chunk.subarray(Math.max(0, this.#start - this.#position), this.#end - this.#position)
      this.#position += chunk.length
      if (part.length > 0) return part
    }
    this.release(UNWANTED)
    return null
  }

  protected release(reason: Error): void {
    this.#source.abort(reason)
  }
}
