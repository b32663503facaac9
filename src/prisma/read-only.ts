// Prisma has no read-only transactions, so ours begin with statements that tell the server.
import { invalid } from '../core/shared/fields.js'
import { dialectOf } from '../dialects/index.js'
import { bare, providerOf, type Client, type TransactionHandle, type TransactionOptions } from './internals.js'

/** A transaction on `$replica()` is read-only too, since the primary may stand in. */
export function isReadOnly(client: Client, options: TransactionOptions | undefined, isOnReplica: boolean): boolean {
  const readOnly = options?.readOnly ?? false
  if (typeof readOnly !== 'boolean') throw invalid('readOnly', 'must be true or false')
  return readOnly || (isOnReplica && dialectOf(providerOf(client)).readOnlySql !== undefined)
}

/** For an interactive transaction that has just begun on `target`. */
export async function makeReadOnly(
  target: Client,
  handle: TransactionHandle,
  isolationLevel: string | undefined,
): Promise<void> {
  for (const sql of preamble(target, isolationLevel))
    await bare(target).$executeRawUnsafe(sql).requestTransaction(handle)
}

export function preamble(target: Client, isolationLevel: string | undefined): string[] {
  const statements = dialectOf(providerOf(target)).readOnlySql?.(isolationLevel)
  if (!statements) throw invalid('readOnly', 'needs PostgreSQL, MySQL or MariaDB, which can refuse the writes')
  return statements
}
