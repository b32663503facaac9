import { currentScope, runReached } from '../core/context/scope.js'
import { runTransactionCallback } from '../core/context/transaction-callback.js'
import { viewFrom } from '../core/context/view.js'
import { Batch } from '../core/execute/batch.js'
import { isDistributed, DISTRIBUTED, type DistributedTransaction } from '../core/execute/distributed-transaction.js'
import type { MoveWatch } from '../core/execute/move-watch.js'
import type { Router } from '../core/execute/router.js'
import { Transaction } from '../core/execute/transaction.js'
import { BatchPlaces, transactionAround, wrapsSqlOfReplica } from './inner-batch.js'
import { intentOf } from './intent.js'
import {
  clientOfHandle,
  defaultLimitsOf,
  defaultTimeoutOf,
  queryRowIn,
  transactionOf,
  type BatchMember,
  type Callback,
  type Client,
  type TransactionHandle,
} from './internals.js'
import type { Hooks } from './layer.js'
import type { PrismaConnection } from './prisma-connection.js'
import { enlist } from './prisma-participant.js'
import { readOnlySender } from './read-only-batch-sender.js'
import { isReadOnly, makeReadOnly } from './read-only.js'
import { OWNER, executorOf, ownerOf, type Owner } from './tags.js'
import type { ReachedTransaction, Views } from './views.js'

/** Starts Prisma's transactions on the server that the router chooses. */
export function transactionHooks(router: Router, views: Views): Pick<Hooks, 'interactive' | 'batch'> {
  const tag = (executor: Owner['executor'], ofBatch?: Pick<Owner, 'handle' | 'split'>): object => ({
    [OWNER]: { router, executor, ...ofBatch },
  })
  const clientOf = ({ connection }: Transaction): Client => (connection as PrismaConnection).client

  const coordinate = (client: Client, distributed: DistributedTransaction, callback: Callback): Promise<unknown> => {
    const { view, scope } = intentOf(router, client)
    const tx = views.ofDistributed(clientOfHandle(client, { kind: 'itx', ...tag(distributed) }), distributed, view)
    return distributed.coordinate(
      (source) => enlist(router, source, scope),
      () => runTransactionCallback(distributed.pendingCommit, () => callback(tx)),
    )
  }

  return {
    async interactive(client, callback, start, options) {
      const { joins, view, scope } = intentOf(router, client)
      const readOnly = isReadOnly(client, options, view.role === 'replica')
      const distributed = (options as { [DISTRIBUTED]?: DistributedTransaction } | undefined)?.[DISTRIBUTED]
      if (distributed) return coordinate(client, distributed, callback)
      const outer = executorOf(client, router)
      if (isDistributed(outer)) return outer.nest(() => callback(views.ofDistributed(client, outer, view)))
      if (outer instanceof Transaction)
        return start(clientOf(outer), tag(outer), (tx) => callback(views.ofTransaction(client, tx, outer)))
      if (joins) return join(joins, callback)

      return router.transact({ view, scope, readOnly }, async (transaction) => {
        const target = clientOf(transaction)
        const run = (tx: Client): Promise<unknown> => {
          transaction.hasStarted = true
          const commit = {
            sources: transaction.writableSources,
            timeoutMs: options?.timeout ?? defaultTimeoutOf(client),
          }
          return runTransactionCallback(commit, () => callback(views.ofTransaction(client, tx, transaction)))
        }
        const runReadOnly = async (tx: Client): Promise<unknown> => {
          const handle = transactionOf(tx)!
          await makeReadOnly(target, handle, options?.isolationLevel ?? defaultLimitsOf(client).isolationLevel)
          await transaction.checkMember((sql) => queryRowIn(transaction.connection.identity as Client, handle, sql))
          return run(tx)
        }
        try {
          const result = await start(target, tag(transaction), readOnly ? runReadOnly : run)
          transaction.isCommitted = true
          return result
        } finally {
          transaction.recordWrites()
        }
      })
    },

    batch(client, members, start, options) {
      const executor = executorOf(client, router)
      const outer = executor instanceof Transaction ? executor : undefined
      const { joins, view, scope } = intentOf(router, client)
      const readOnly = isReadOnly(client, options, view.role === 'replica' || wrapsSqlOfReplica(members, scope))
      // Prisma has the better error for a member that is not one of its promises.
      if (members.every((it): it is BatchMember => it?.requestTransaction !== undefined)) {
        const around = transactionAround(members)
        if (around?.kind === 'itx') return inTurn(members, around)
        const places = ownerOf(around, router)?.split?.(members.length)
        if (places) return Promise.all(members.map(async (it, index) => it.requestTransaction!(places[index]!)))
        if (isDistributed(executor)) return executor.nest(() => inTurn(members, transactionOf(client)!))
        if (joins && !outer) return join(joins, (tx) => inTurn(members, transactionOf(tx)!))
      }

      const intent = {
        view: outer ? viewFrom([outer.choice]) : view,
        scope,
        readOnly: readOnly || outer?.start.readOnly === true,
      }
      const send = (watch: MoveWatch): Promise<unknown> => {
        const batch = intent.readOnly ? router.beginReadOnlyBatch(intent, readOnlySender) : router.beginBatch(intent)
        const places = new BatchPlaces(members.length)
        const owned = (handle: TransactionHandle): TransactionHandle => {
          const split = intent.readOnly ? undefined : (count: number) => places.split(handle, count).map(owned)
          return { ...handle, lock: gate(handle, batch), ...tag(batch, { handle, split }) }
        }
        const sendAgain = async (error: unknown): Promise<unknown> => {
          const hasMoved = batch instanceof Batch && !outer && (await batch.maySendAgain(watch, members.length, error))
          if (!hasMoved) throw error
          return send(watch)
        }
        try {
          return start((handle) => owned(places.add(handle)))
            .catch(sendAgain)
            .finally(() => batch.end())
        } catch (error) {
          batch.end()
          throw error
        }
      }
      return send(router.watchForMove())
    },
  }
}

/**
 * If an extension that was called on `tx` starts a transaction, that is nested in the outer one where Prisma can nest.
 */
async function join(outer: ReachedTransaction, callback: Callback): Promise<unknown> {
  const { reach } = currentScope()
  const run = (client: Client): Promise<unknown> => {
    const transaction: ReachedTransaction = { ...outer, client }
    return runReached(reach && { ...reach, transaction }, async () => await callback(client))
  }
  return typeof outer.client.$transaction === 'function' ? outer.client.$transaction(run) : run(outer.client)
}

async function inTurn(members: readonly BatchMember[], handle: TransactionHandle): Promise<unknown[]> {
  const results: unknown[] = []
  for (const member of members) results.push(await member.requestTransaction!(handle))
  return results
}

/**
 * Routed members get the real lock back, so whoever waits on this one was made on the unrouted client and can only
 * run on the default primary. An extension that takes a member out of the batch calls `then` with no callback.
 */
function gate({ lock }: TransactionHandle, batch: Pick<Batch, 'joinUnrouted'>): TransactionHandle['lock'] {
  return {
    then: (onReady, onError) =>
      onReady ? batch.joinUnrouted().then(() => lock?.then(onReady), onError) : lock?.then(),
  }
}
