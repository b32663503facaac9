import type { Call } from './arguments.js'
import type { Fleet } from './fleet.js'
import { migrationStateOf, readMigrations, type MigrationState } from './migrations.js'
import type { Project } from './project.js'
import { counted, table, type Report } from './report.js'

const NAMES_SHOWN = 3

const REPAIR =
  "To repair a failed migration, run prisma migrate resolve with that source's URL. For a tenant in a schema, add ?schema= and its name to the URL."

export async function migrateStatus(fleet: Fleet, _: Call, project: Project): Promise<Report> {
  const migrations = readMigrations(project.migrationsFolder)
  return reportOn(await fleet.map((source) => migrationStateOf(fleet, source, migrations)))
}

/** The text lists only the databases that need attention. */
export function reportOn(sources: readonly MigrationState[]): Report {
  const problems = sources.filter(({ state }) => state !== 'ok')
  const rows = problems.map((it) => [it.source, it.state, detailOf(it)])
  const summary = `Up to date: ${sources.length - problems.length} of ${counted(sources.length, 'database')}.`
  return {
    json: { ok: problems.length === 0, sources },
    lines: [
      ...table(['SOURCE', 'STATE', 'DETAIL'], rows),
      summary,
      ...(problems.some(({ state }) => state === 'failed') ? [REPAIR] : []),
    ],
  }
}

function detailOf({ pending, failed, drifted, error }: MigrationState): string {
  const sentence = (label: string, names: readonly string[]): string[] => {
    const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : ''
    return names.length === 0 ? [] : [`${label}: ${names.slice(0, NAMES_SHOWN).join(', ')}${more}.`]
  }
  return [
    ...sentence('Failed or still running', failed),
    ...sentence('Applied, but changed in the project', drifted),
    ...sentence(
      'Not applied',
      pending.filter((name) => !failed.includes(name)),
    ),
    ...(error === undefined ? [] : [error]),
  ].join(' ')
}
