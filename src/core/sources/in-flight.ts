import { ignore } from '../shared/awaitable.js'
import { Work } from './work.js'

/** One try that a server has been given: an operation, or a whole transaction. Its caller can be let go early. */
export class Sent {
  /** Whether it cannot write, and could go to another server. */
  readonly isMovable: boolean
  /** Nobody waits for it, though it may still occupy its server. */
  isAbandoned = false
  resolve: (result: unknown) => void = ignore
  reject: (error: unknown) => void = ignore
  /** Its place in the list, or -1 once it has left that. */
  index = -1

  constructor(isMovable: boolean) {
    this.isMovable = isMovable
  }

  /** Gives its answer, unless it is abandoned first. */
  outcome(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.resolve = resolve
      this.reject = reject
    })
  }

  abandon(error: Error): void {
    this.isAbandoned = true
    this.reject(error)
  }
}

/** The application's work on one pool, whether it is running or waits for a connection. */
export class InFlight {
  /** Every query passes through here, and a list costs less than a set. */
  readonly #list: Sent[] = []
  readonly #work = new Work()

  get count(): number {
    return this.#list.length
  }

  get all(): Sent[] {
    return [...this.#list]
  }

  add(answer: Promise<unknown>, isMovable: boolean): Sent {
    const sent = new Sent(isMovable)
    sent.index = this.#list.push(sent) - 1
    this.#work.begin()
    answer.then(
      (result) => {
        this.remove(sent)
        sent.resolve(result)
      },
      (error: unknown) => {
        this.remove(sent)
        sent.reject(error)
      },
    )
    return sent
  }

  remove(sent: Sent): void {
    if (sent.index < 0) return
    const last = this.#list.pop()!
    if (last !== sent) this.#list[(last.index = sent.index)] = last
    sent.index = -1
    this.#work.end()
  }

  /** Their connections may be lost, in which case they would count for ever. */
  removeAbandoned(): void {
    for (const sent of this.all) if (sent.isAbandoned) this.remove(sent)
  }

  drained(): Promise<void> {
    return this.#work.drained()
  }
}
