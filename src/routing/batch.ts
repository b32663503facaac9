import { ignore, type Awaitable } from '../shared/awaitable.js'
import type { View } from './operation.js'
import type { Transaction } from './transaction.js'

/** A batch transaction, which learns its source from its first member unless a view or a scope names one. */
export class Batch {
  readonly view: View
  readonly #source: string | undefined
  readonly #open: (source: string) => Awaitable<Transaction>
  readonly #close: (transaction: Transaction) => void
  #transaction: Awaitable<Transaction> | undefined
  #ended = false

  constructor(
    view: View,
    source: string | undefined,
    open: (source: string) => Awaitable<Transaction>,
    close: (transaction: Transaction) => void,
  ) {
    this.view = view
    this.#source = source
    this.#open = open
    this.#close = close
  }

  /** Prisma sends nothing until every member is ready, so a member that is refused here stops them all. */
  async join(wanted: View & { readonly source: string }): Promise<Transaction> {
    // As in plain Prisma, the other members of a batch that has failed never end, and nobody waits for them.
    if (this.#ended) return new Promise(ignore)
    const transaction = await (this.#transaction ??= this.#open(this.#source ?? wanted.source))
    transaction.admit(wanted)
    return transaction
  }

  end(): void {
    this.#ended = true
    if (this.#transaction instanceof Promise) this.#transaction.then(this.#close, ignore)
    else if (this.#transaction) this.#close(this.#transaction)
  }
}
