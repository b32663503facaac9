import { isOutage } from '../sources/connection.js'
import { CutOffError } from '../sources/pool.js'
import type { Source } from '../sources/source.js'
import type { Task, TaskFailure } from './execute.js'
import type { Intent } from './operation.js'
import type { Try } from './search.js'
import type { Services } from './services.js'
import { Transaction } from './transaction.js'

/** Runs a transaction on the server that it has been given, and settles when that has ended. */
export type TransactionBody = (transaction: Transaction) => Promise<unknown>

/** A transaction, which can move to another server until it has started. */
export class TransactionTask implements Task {
  readonly #services: Services
  readonly #source: Source
  readonly #sourceName: string
  readonly #start: Intent
  readonly #body: TransactionBody
  #transaction: Transaction | undefined

  /** Takes over the caller's hold on the source. */
  constructor(services: Services, source: Source, sourceName: string, start: Intent, body: TransactionBody) {
    this.#services = services
    this.#source = source
    this.#sourceName = sourceName
    this.#start = start
    this.#body = body
  }

  get hasStarted(): boolean {
    return this.#transaction?.hasStarted === true
  }

  send(attempt: Try): Promise<unknown> {
    this.#transaction = new Transaction(this.#services, this.#source, this.#sourceName, this.#start, attempt)
    return attempt.server.addWork(this.#body(this.#transaction), attempt.sentAt).outcome()
  }

  noteError({ server, isOnPrimary }: Try, error: unknown): TaskFailure | undefined {
    // Its callback could still be called, and must not be called twice.
    if (this.hasStarted || error instanceof CutOffError) return undefined
    const { readOnly = false } = this.#start
    // The client's own limit on the wait for a connection also runs out on a frozen server, and looks like no outage.
    const mayMove = readOnly && !isOnPrimary
    const isSuspect = mayMove || this.#source.cluster.followsPrimary || isOutage(server.diagnose(error).fault)
    if (!isSuspect) return undefined
    const diagnosis = this.#source.cluster.noteError(server, error, mayMove)
    return { kind: 'transaction', diagnosis, cannotWrite: readOnly, didNotRun: true }
  }

  end(): void {
    this.#services.registry.release(this.#source)
  }
}
