/** Like the lock of one of Prisma's batches: it opens when so many wait on it. */
export class CountingLock {
  /** How many have yet to come. */
  count: number
  #open!: () => void
  readonly #opened = new Promise<void>((resolve) => (this.#open = resolve))

  constructor(count: number) {
    this.count = count
  }

  then(onReady?: (value: unknown) => unknown): unknown {
    if (--this.count === 0) this.#open()
    return this.#opened.then(onReady)
  }
}
