/** An AbortController at a fraction of the cost. The real one is made only for those who ask for `signal`. */
export class Cancellation {
  reason: Error | undefined
  #listeners: ((reason: Error) => void)[] | undefined
  #controller: AbortController | undefined

  /** Calls `listener` at once if this is already cancelled. */
  onCancel(listener: (reason: Error) => void): void {
    if (this.reason) listener(this.reason)
    else if (this.#listeners) this.#listeners.push(listener)
    else this.#listeners = [listener]
  }

  cancel(reason: Error): void {
    if (this.reason) return
    this.reason = reason
    for (const listener of this.#listeners ?? []) listener(reason)
    this.#listeners = undefined
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      const controller = new AbortController()
      this.#controller = controller
      this.onCancel((reason) => controller.abort(reason))
    }
    return this.#controller.signal
  }
}
