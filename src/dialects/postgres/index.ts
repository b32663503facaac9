import type { Dialect } from '../dialect.js'
import { meaningOf, meaningOfMessage } from './errors.js'
import { heartbeatSql } from './heartbeat.js'
import { merging } from './merging.js'
import { postgresReader } from './probe.js'
import { tableIn } from './quoting.js'
import { preparedTransactions } from './two-phase.js'

export const postgres: Dialect = {
  reader: postgresReader,
  heartbeatSql,
  meaningOf,
  meaningOfMessage,
  readOnlySql: () => ['SET TRANSACTION READ ONLY'],
  merging,
  migrations: { table: (schema) => tableIn(schema, '_prisma_migrations'), missingCode: '42P01' },
  twoPhaseCommit: preparedTransactions,
}
