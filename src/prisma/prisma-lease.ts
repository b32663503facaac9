import type { Lease, Operation } from '../core/execute/operation.js'
import { ignore } from '../core/shared/awaitable.js'
import { MAX_DELAY_MS } from '../core/shared/time.js'
import type { Connection } from '../core/sources/connection.js'
import { queryRowIn, type TransactionHandle } from './internals.js'
import type { PrismaConnection } from './prisma-connection.js'
import { makeReadOnly } from './read-only.js'

/** What a lease needs of a `PrismaOperation`. */
interface Movable extends Operation {
  readonly handle: TransactionHandle | undefined
  within(transaction: TransactionHandle): Operation
}

/** Begins a transaction below all extensions. It has no limits of time, since the read that it serves would have none. */
export async function lease(
  connection: Connection,
  parts?: readonly Operation[],
  isReadOnly = parts !== undefined,
): Promise<Lease> {
  const { identity: client, endingLeases } = connection as PrismaConnection
  const { _engine } = client
  const isolationLevel = (parts?.[0] as Movable | undefined)?.handle?.isolationLevel
  const info = await _engine.transaction('start', {}, { isolationLevel, maxWait: MAX_DELAY_MS, timeout: MAX_DELAY_MS })
  const handle: TransactionHandle = { kind: 'itx', lease: isReadOnly ? 'read-only' : 'plain', ...info }
  const end = (): void => {
    endingLeases.begin()
    void _engine
      .transaction('commit', {}, info)
      .catch(ignore)
      .then(() => endingLeases.end())
  }
  const sendOne = (operation: Operation): Promise<unknown> => (operation as Movable).within(handle).send(connection)

  if (isReadOnly) {
    await makeReadOnly(client, handle, isolationLevel).catch((error: unknown) => {
      end()
      throw error
    })
  }
  return {
    end,
    queryRow: (sql) => queryRowIn(client, handle, sql),
    async send(operation: Operation) {
      const results: unknown[] = []
      for (const part of operation.parts ?? [operation]) results.push(await sendOne(part))
      return operation.parts ? results : results[0]
    },
  }
}
