import { viewFrom } from '../core/context/view.js'
import type { Intent, Operation } from '../core/execute/operation.js'
import type { Router } from '../core/execute/router.js'
import type { Connection } from '../core/sources/connection.js'
import type { RawQuery } from '../dialects/merging.js'
import type { TransactionHandle } from './internals.js'
import type { PrismaConnection } from './prisma-connection.js'
import { lease } from './prisma-lease.js'
import { ownerOf } from './tags.js'

/**
 * Runs SQL of our own on a source, below the user's extensions. It is routed as a read with this intent would be, or
 * joins the interactive `transaction`.
 */
export function ownQuery(
  router: Router,
  source: string,
  { view, scope }: Intent,
  transaction?: TransactionHandle,
): RawQuery {
  const executor = ownerOf(transaction, router)?.executor
  const common = { view: viewFrom([{ source }, { role: view.role }]), scope, lease }
  const read = (sql: string, values: unknown[], handle?: TransactionHandle): Operation & { within: unknown } => ({
    ...common,
    kind: 'read',
    model: undefined,
    name: '$queryRaw',
    args: undefined,
    relatedModels: () => [],
    shape: () => sql,
    isAtomic: () => true,
    escapesTransaction: () => false,
    within: (other: TransactionHandle) => read(sql, values, other),
    async send(connection: Connection) {
      const query = (connection as PrismaConnection).identity.$queryRawUnsafe(sql, ...values)
      return handle ? query.requestTransaction(handle) : query
    },
  })
  return async (sql, ...values) => (await router.run(read(sql, values, transaction), executor)) as never[]
}
