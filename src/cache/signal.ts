const LONGEST_WAIT_MS = 1000

/** Wakes requests that wait for another's work. */
export class Signal {
  #waiting: Set<() => void> | undefined

  /**
   * Resolves at the next `notify`, or within a second, so call it in a loop. Workers cancel a request that has no
   * timer or I/O of its own, and resume a promise in the request that made it. So each wait has both of its own.
   */
  wait(): Promise<void> {
    return new Promise<ReturnType<typeof setTimeout>>((resolve) => {
      const wake = (): void => {
        this.#waiting?.delete(wake)
        resolve(timer)
      }
      const timer = setTimeout(wake, LONGEST_WAIT_MS)
      this.#waiting ??= new Set()
      this.#waiting.add(wake)
    }).then((timer) => clearTimeout(timer))
  }

  notify(): void {
    for (const wake of this.#waiting ?? []) wake()
  }
}
