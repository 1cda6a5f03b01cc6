import { asError, BodyStream, discard } from '../../http/body.ts'
import { Cancellation } from '../../http/cancellation.ts'
import type { RequestContext } from '../../http/context.ts'
import type { GatewayResponse } from '../../http/message.ts'
import { UpstreamFailure } from '../../upstream/failure.ts'
import type { Timeouts } from './timeouts.ts'

type Timer = ReturnType<typeof setTimeout> | undefined

/** One try of a request, with the timeouts that each try has anew. */
export class Attempt {
  readonly cancellation = new Cancellation()
  readonly #timeouts: Timeouts
  #waiting = true
  #timer: Timer

  constructor(timeouts: Timeouts) {
    this.#timeouts = timeouts
  }

  /** The response, or else the error. A cancelled try ends at once, even if a filter or handler hangs. */
  outcome(sent: Promise<GatewayResponse>, context: RequestContext): Promise<GatewayResponse | Error> {
    const { perTry, perTryIdle } = this.#timeouts
    if (perTry || perTryIdle) context.onRequestEnd(() => this.#startWaiting())
    return new Promise((resolve) => {
      const settle = (outcome: GatewayResponse | Error): void => {
        this.#waiting = false
        if (this.#timer) clearTimeout(this.#timer)
        resolve(outcome)
      }
      this.cancellation.onCancel(settle)
      sent.then(
        (response) => {
          if (!this.#waiting) return discard(response.body)
          settle(response)
          if (perTryIdle && response.body instanceof BodyStream) this.#watchForSilence(response.body)
        },
        (error) => settle(asError(error)),
      )
    })
  }

  #startWaiting(): void {
    const { perTry, perTryIdle } = this.#timeouts
    if (!this.#waiting) return
    if (perTry && (!perTryIdle || perTry <= perTryIdle)) this.#expireIn(perTry, 'upstream_per_try_timeout')
    else this.#expireIn(perTryIdle, 'upstream_per_try_idle_timeout')
  }

  #watchForSilence(body: BodyStream): void {
    const restart = (): void => this.#expireIn(this.#timeouts.perTryIdle, 'upstream_per_try_idle_timeout')
    restart()
    body.watch({ chunk: restart, settled: () => clearTimeout(this.#timer) })
  }

  #expireIn(delay: number, kind: UpstreamFailure['kind']): void {
    clearTimeout(this.#timer)
    this.#timer = setTimeout(() => this.cancellation.cancel(new UpstreamFailure(kind)), delay)
  }
}
