// A query hook can wrap its operation in a batch, as for row-level security. Prisma then takes the operation out of the
// transaction that it was in, whose rollback it outlasts. Here that batch becomes a part of the transaction instead.
import type { Scope } from '../core/context/scope.js'
import { CountingLock } from './counting-lock.js'
import type { BatchMember, QueryHook, TransactionHandle } from './internals.js'

/** From what a hook's `query()` has given, to the transaction that its operation is in. */
const transactions = new WeakMap<object, TransactionHandle | undefined>()

export function notingTransaction(hook: QueryHook): QueryHook {
  return (input) => {
    const query = (...args: unknown[]): object => {
      const promise = input.query(...args)
      transactions.set(promise, input.__internalParams?.transaction)
      return promise
    }
    return hook({ ...input, query })
  }
}

/** The transaction of the operation that a hook has made a member of this batch, if any. */
export function transactionAround(members: readonly BatchMember[]): TransactionHandle | undefined {
  return members.map((member) => transactions.get(member)).find((handle) => handle !== undefined)
}

/** Whether a hook has made raw SQL on `$replica()` a member of this batch, which then must not write either. */
export function wrapsSqlOfReplica(members: readonly (BatchMember | undefined)[], { reach }: Scope): boolean {
  const isOfSql = reach?.view.role === 'replica' && reach.hook?.model === undefined
  return isOfSql && members.some((member) => member && transactions.has(member))
}

type Place = TransactionHandle & { index: number }

/** The order of a batch's members, in which one member's place can be given to several. */
export class BatchPlaces {
  readonly #places: Place[] = []
  readonly #lock: CountingLock

  constructor(size: number) {
    this.#lock = new CountingLock(size)
  }

  add(handle: TransactionHandle): TransactionHandle {
    const place = { ...handle, index: this.#places.length, lock: this.#lock }
    this.#places.push(place)
    return place
  }

  /** Prisma itself counts the old place off the lock, when it moves the operation from there. */
  split(old: TransactionHandle, count: number): TransactionHandle[] {
    const places = Array.from({ length: count }, () => ({ ...old, index: 0 }))
    this.#lock.count += count
    this.#places.splice(old.index!, 1, ...places)
    this.#places.forEach((place, index) => (place.index = index))
    return places
  }
}
