import type { PoolClient } from 'pg'
import { afterWrites } from '../core/context/scope.js'
import { takeEnteredCallback, type EnteredCallback } from '../core/context/transaction-callback.js'
import { refusesStatements } from '../core/execute/move-watch.js'
import type { Intent } from '../core/execute/operation.js'
import type { Router } from '../core/execute/router.js'
import type { Transaction } from '../core/execute/transaction.js'
import { invalid } from '../core/shared/fields.js'
import type { PoolConnection } from './pool-connection.js'
import type { Statement } from './statement.js'

export function isBegin(sql: string): boolean {
  return /^BEGIN\b/.test(sql)
}

/** A connection that Prisma keeps for a transaction, or for the caller of `runtime.connection()`. */
export class HeldConnection {
  readonly #router: Router
  readonly #transaction: Transaction
  readonly #client: PoolClient
  readonly #onRelease: () => void
  #isInTransaction = false
  #callback: EnteredCallback | undefined

  private constructor(router: Router, transaction: Transaction, client: PoolClient, onRelease: () => void) {
    this.#router = router
    this.#transaction = transaction
    this.#client = client
    this.#onRelease = onRelease
  }

  /** Until `begin` has been answered, the router may still move it to a new primary. */
  static open(router: Router, start: Intent, begin?: string): Promise<HeldConnection> {
    const callback = begin === undefined ? undefined : takeEnteredCallback()
    const opening = new Promise<HeldConnection>((resolve, reject) => {
      const hold = async (transaction: Transaction): Promise<void> => {
        const client = await (transaction.connection as PoolConnection).checkOut()
        await new Promise<void>((onRelease, onError) => {
          const held = new HeldConnection(router, transaction, client, onRelease)
          const begun = begin === undefined ? Promise.resolve() : held.#begin(begin, callback)
          begun.then(
            () => {
              transaction.hasStarted = true
              resolve(held)
            },
            (error: Error) => {
              client.release(true)
              onError(error)
            },
          )
        })
      }
      router.transact(start, hold).catch(reject)
    })
    if (callback) opening.catch(callback.leave)
    return opening
  }

  async send(statement: Statement): Promise<unknown> {
    statement.client = this.#client
    try {
      return await this.#router.run(statement, this.#transaction)
    } catch (error) {
      // As on Prisma 7, the error waits for the source's move, so that the caller's next try succeeds.
      const { source, start } = this.#transaction
      if (source.fromCatalog && refusesStatements(source, error))
        await this.#router.watchForMove().findsMoved(source, start, error)
      throw error
    } finally {
      if (!this.#isInTransaction) await this.#recordWrites()
    }
  }

  /** For the statements that begin and end transactions and savepoints. */
  async control(sql: string): Promise<unknown> {
    const isEnd = sql === 'COMMIT' || sql === 'ROLLBACK'
    if (isEnd) this.#callback?.leave()
    try {
      const result = await (isBegin(sql) ? this.#begin(sql, takeEnteredCallback()) : this.#client.query(sql))
      if (isEnd) this.#isInTransaction = false
      return result
    } catch (error) {
      this.#transaction.noteOutage(error)
      throw error
    } finally {
      if (isEnd) await this.#recordWrites()
    }
  }

  release(isBroken: boolean): void {
    this.#callback?.leave()
    ;(this.#transaction.connection as PoolConnection).forgetSettings(this.#client)
    this.#client.release(isBroken || this.#isInTransaction)
    this.#onRelease()
  }

  async #begin(sql: string, callback: EnteredCallback | undefined): Promise<unknown> {
    const { source, start, writableSources } = this.#transaction
    // A strong read needs no such care. Others must use the primary in the callback, and a token must cover the commit.
    if (!callback && source.cluster.settings.consistency !== 'strong') throw misplacedMiddleware()
    if (callback) callback.commit.sources = writableSources
    this.#callback = callback
    this.#isInTransaction = true
    return this.#client.query(start.view.role === 'replica' ? `${sql} READ ONLY` : sql)
  }

  #recordWrites(): Promise<unknown> {
    this.#transaction.recordWrites()
    return afterWrites(Promise.resolve(), this.#transaction.start.scope)
  }
}

function misplacedMiddleware(): Error {
  return invalid(
    'middleware',
    "of postgres() must have split.middleware first, unless consistency is 'strong'. Move it to the front, and remove any option cursor",
  )
}
