import { recoverWith, type PreparedBranch } from '../atomic/recover.js'
import { RecoveryScan } from '../atomic/recovery-scan.js'
import { quote } from '../core/shared/quote.js'
import { UsageError, type Call } from './arguments.js'
import type { Fleet } from './fleet.js'
import { table, type Report } from './report.js'

export async function recover(fleet: Fleet, { dryRun }: Call): Promise<Report> {
  if (!('$transaction' in fleet.client)) throw new UsageError('recover is for atomic(), which needs Prisma 6 or 7.')
  const scan = new RecoveryScan(fleet.core, fleet.concurrency)
  const { committed, rolledBack, inDoubt, unreachable } = await recoverWith(scan, fleet.names, dryRun)

  const rowsOf = (outcome: string, list: readonly PreparedBranch[]): string[][] =>
    list.map((it) => [it.source, it.transactionId, `${Math.round(it.ageMs / 1000)} s`, outcome, it.code ?? ''])
  const rows = [...rowsOf('committed', committed), ...rowsOf('rolled back', rolledBack), ...rowsOf('in doubt', inDoubt)]
  return {
    json: { ok: inDoubt.length + unreachable.length === 0, committed, rolledBack, inDoubt, unreachable },
    lines: [
      ...table(['SOURCE', 'TRANSACTION', 'AGE', 'OUTCOME', 'ERROR'], rows),
      ...unreachable.map(({ source, code }) => `Source ${quote(source)} could not be searched (${code ?? 'no code'}).`),
      `Branches: ${committed.length} committed, ${rolledBack.length} rolled back, ${inDoubt.length} in doubt.`,
    ],
  }
}
