import { afterIo, cancel, later, now, type Timer } from './time.js'

/** Gives the time at which to look again if no news comes first, or nothing once the wait is over. */
export type Look = (at: number) => number | undefined

interface Waiter {
  readonly look: Look
  readonly resolve: () => void
}

/** Whoever cannot go on yet joins this queue, and any news makes them all look again, in the order of their arrival. */
export class WaitQueue {
  readonly #waiters = new Set<Waiter>()
  readonly #beforeTimeout: (at: number) => void
  #timer: Timer | undefined
  #wakeAt = Infinity
  #isRunning = false
  #hasNews = false

  constructor(beforeTimeout: (at: number) => void) {
    this.#beforeTimeout = beforeTimeout
  }

  /** `until` is what `look` has just given. */
  wait(until: number, look: Look): Promise<void> {
    return new Promise((resolve) => {
      this.#waiters.add({ look, resolve })
      this.#wakeBy(until)
    })
  }

  /** `isForOne` stops at the first wait that ends, for news that only one waiter can use, such as a free connection. */
  run(isForOne = false): void {
    // A look can itself bring news.
    this.#hasNews = this.#waiters.size > 0
    if (this.#isRunning || !this.#hasNews) return
    this.#isRunning = true
    try {
      this.#lookAgain(isForOne)
      while (this.#hasNews) this.#lookAgain(false)
    } finally {
      this.#isRunning = false
    }
    // The timer keeps the process alive only while somebody is waiting.
    if (this.#waiters.size === 0) this.#timer?.unref()
  }

  /** For a source that has come to rest, whose waits have all ended. */
  clearTimer(): void {
    cancel(this.#timer)
    this.#wakeAt = Infinity
  }

  #lookAgain(isForOne: boolean): void {
    this.#hasNews = false
    const at = now()
    for (const waiter of this.#waiters) {
      const until = waiter.look(at)
      if (until !== undefined) {
        this.#wakeBy(until)
        continue
      }
      this.#waiters.delete(waiter)
      waiter.resolve()
      if (isForOne && !this.#hasNews) return
    }
  }

  /** Most waits end long before their time, so a timer that is due earlier is left to run. */
  #wakeBy(time: number): void {
    if (time < this.#wakeAt) {
      cancel(this.#timer)
      this.#wakeAt = time
      this.#timer = later(Math.ceil(time - now()), () => afterIo(() => this.#timeOut()))
    }
    this.#timer?.ref()
  }

  #timeOut(): void {
    this.#wakeAt = Infinity
    this.#beforeTimeout(now())
    this.run()
  }
}
