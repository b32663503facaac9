import { DEFAULT_SOURCE } from '../core/sources/config.js'
import type { Source } from '../core/sources/source.js'
import type { Call } from './arguments.js'
import { Unreadable, type Fleet } from './fleet.js'
import { reportOn } from './migrate-status.js'
import { migrationStateOf, readMigrations, type MigrationState } from './migrations.js'
import { indented, runPrisma, takesUrl } from './prisma-cli.js'
import type { Project } from './project.js'
import { counted, oneLine, type Report } from './report.js'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

interface Deployed extends MigrationState {
  readonly applied: readonly string[]
}

export async function migrateDeploy(fleet: Fleet, call: Call, project: Project): Promise<Report> {
  const migrations = readMigrations(project.migrationsFolder)
  const { prismaCli } = project
  const isInterrupted = watchSignals()
  const urlAdvice = `Make Prisma's configuration read the URL from ${call.urlEnv}, without dotenv's override. Or name the variable that it reads with --url-env.`
  let isUrlTaken: Promise<boolean> | undefined

  const deploy = async (source: string): Promise<Deployed> => {
    const before = await migrationStateOf(fleet, source, migrations)
    const unchanged = (error?: string): Deployed => ({ ...before, applied: [], ...(error && { error }) })
    if (before.pending.length === 0) return unchanged()
    const url = await fleet.visit(source, (it) => Promise.resolve(urlOf(it)))
    if (url instanceof Unreadable) return unchanged(url.message)
    if (url !== undefined && !(await (isUrlTaken ??= takesUrl(prismaCli, call, url))))
      return unchanged(`Prisma would not migrate this database, so it was not run. ${urlAdvice}`)
    if (isInterrupted()) return unchanged('The run was interrupted before its turn.')

    const { succeeded, output } = await runPrisma(prismaCli, 'deploy', call, url)
    if (!succeeded) console.error(`Prisma failed for ${oneLine(source)}:\n${indented(output)}`)
    const after = await migrationStateOf(fleet, source, migrations)
    if (after.state === 'unreachable') return { ...after, applied: [] }
    const applied = before.pending.filter((name) => !after.pending.includes(name))
    if (after.pending.length === 0) return { ...after, applied }
    const error = succeeded
      ? `Prisma succeeded, but not on this database. ${urlAdvice}`
      : (/^Error:.*$/m.exec(output)?.[0] ?? 'Prisma failed.')
    return { ...after, applied, error }
  }

  let ended = 0
  const results = await fleet.map(async (source) => {
    if (isInterrupted()) return []
    const result = await deploy(source)
    const progress = `[${++ended}/${fleet.names.length}] ${oneLine(source)}`
    console.error(`${progress}: ${result.state}, ${counted(result.applied.length, 'migration')} applied`)
    return [result]
  })

  const { json, lines } = reportOn(results.flat())
  const skipped = fleet.names.filter((_, index) => results[index]!.length === 0)
  if (skipped.length === 0) return { json, lines }
  const advice = `The run was interrupted with ${counted(skipped.length, 'database')} left. Run it again to go on.`
  return { json: { ...json, ok: false, skipped }, lines: [...lines, advice] }
}

/**
 * A migration that is cut off counts as failed, so the first signal only keeps further ones from starting. The second
 * ends this process, and leaves Prisma running.
 */
function watchSignals(): () => boolean {
  let isInterrupted = false
  for (const signal of SIGNALS) {
    process.on(signal, () => {
      if (isInterrupted) process.exit(1)
      console.error(
        'Stopping after the migrations that are running. Interrupt again to leave them running by themselves.',
      )
      isInterrupted = true
    })
  }
  return () => isInterrupted
}

/** Gives nothing for a default source whose URL cannot be seen, which Prisma's own configuration then names. */
function urlOf({ name, config, primary }: Source): string | undefined {
  if (config.readOnly) throw new Unreadable('It is a readOnly source, so it is not migrated.')
  const { connectionString, schema } = primary.connection
  // `createClient` may have changed the stored URL, as when it decrypts a password.
  const url = connectionString ?? primary.url
  if (url === undefined && name !== DEFAULT_SOURCE)
    throw new Unreadable(
      'Its client does not show its URL. Give the source as a URL, so that Prisma can be given that.',
    )
  if (url === undefined || schema === undefined || /[?&]schema=/.test(url)) return url?.replace(/^mariadb:/, 'mysql:')
  return `${url}${url.includes('?') ? '&' : '?'}schema=${encodeURIComponent(schema)}`
}
