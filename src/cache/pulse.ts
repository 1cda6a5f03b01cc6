import type { RequestContext } from '../http/context.ts'

const BEAT_MS = 1000
const SILENCE_MS = 10_000

/** Keeps a request alive for work that others wait on. Workers can still stop it without a word, and this shows when. */
export class Pulse {
  readonly stop: () => void
  readonly #now: () => number
  #lastBeat = Infinity

  constructor(context: RequestContext) {
    const { now, name } = context.platform
    const beat = (): void => {
      this.#lastBeat = now()
    }
    const timer = name === 'workers' ? setInterval(beat, BEAT_MS) : undefined
    let stop = (): void => {}
    // Another request may call `stop`, and only this one may touch the timer. A promise resumes where it was made.
    const stopped = new Promise<void>((resolve) => {
      stop = resolve
    })
    if (timer !== undefined) beat()
    context.waitUntil(stopped.then(() => clearInterval(timer)))
    this.stop = stop
    this.#now = now
  }

  get isSilent(): boolean {
    return this.#now() - this.#lastBeat >= SILENCE_MS
  }
}
