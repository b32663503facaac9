import { recover as recoverBranches, type PreparedBranch, type Recovery } from '../atomic/recover.js'
import { quote } from '../core/shared/quote.js'
import { closingAfter } from '../fleet/fan-out.js'
import { UsageError, type Call } from './arguments.js'
import type { Fleet } from './fleet.js'
import { table, type Report } from './report.js'

/** It recovers each source by itself, since one recovery keeps all of its sources open. */
export async function recover(fleet: Fleet, { dryRun }: Call): Promise<Report> {
  if (!('$transaction' in fleet.client)) throw new UsageError('recover is for atomic(), which needs Prisma 6 or 7.')
  const recoveries = await fleet.map((name) =>
    closingAfter(fleet.core.directory, name, () => recoverBranches(fleet.client, { sources: [name], dryRun })),
  )
  // A recovery also looks at the other sources of the transactions that it finds, so two can meet the same branch.
  const seen = new Set<string>()
  const isNew = (...ids: string[]): boolean => !seen.has(JSON.stringify(ids)) && !!seen.add(JSON.stringify(ids))
  const branches = (kind: Exclude<keyof Recovery, 'unreachable'>): PreparedBranch[] =>
    recoveries.flatMap((it) => it[kind]).filter(({ source, transactionId }) => isNew(source, transactionId))
  const [committed, rolledBack, inDoubt] = [branches('committed'), branches('rolledBack'), branches('inDoubt')]
  const unreachable = recoveries.flatMap((it) => it.unreachable).filter(({ source }) => isNew(source))

  const rowsOf = (outcome: string, list: PreparedBranch[]): string[][] =>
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
