import { mapInParallel } from '../core/shared/awaitable.js'
import { quote } from '../core/shared/quote.js'
import { homelessExtensions, namesSchema } from '../dialects/postgres/schema-sql.js'
import { UsageError, type Call } from './arguments.js'
import { Unreadable, type Fleet } from './fleet.js'
import { reportOn } from './migrate-status.js'
import { migratedSchemaOf, targetOf, type Target } from './migration-target.js'
import { migrationStateOf, readMigrations, type Migrations, type MigrationState } from './migrations.js'
import { runPrisma, takesUrl, type Run } from './prisma-cli.js'
import type { Project } from './project.js'
import { counted, oneLine, type Report } from './report.js'
import { WITHOUT_PRISMAS_LOCK, withSchemaLock } from './schema-lock.js'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

interface Deployed extends MigrationState {
  readonly applied: readonly string[]
}

/** A source as it was before the run. It has a target if it is behind. */
interface Plan {
  readonly before: MigrationState
  readonly target: Target | Unreadable | undefined
}

export async function migrateDeploy(fleet: Fleet, call: Call, project: Project): Promise<Report> {
  const migrations = readMigrations(project.migrationsFolder)
  const { prismaCli } = project
  const plans = await fleet.map(async (source): Promise<Plan> => {
    const before = await migrationStateOf(fleet, source, migrations)
    if (before.pending.length === 0) return { before, target: undefined }
    return { before, target: await fleet.visit(source, (it) => targetOf(it, project.url)) }
  })
  refuseUnfitMigrations(fleet, plans, migrations)

  const isInterrupted = watchSignals()
  const urlAdvice = `Make Prisma's configuration read the URL from ${call.urlEnv}, without dotenv's override. Or name the variable that it reads with --url-env.`
  let isUrlTaken: Promise<boolean> | undefined

  /** Gives nothing if the run was interrupted first. */
  const run = async (source: string, { url, schema }: Target): Promise<Run | Unreadable | undefined> => {
    if (schema === undefined) return isInterrupted() ? undefined : runPrisma(prismaCli, 'deploy', call, url)
    const work = (): Promise<Run> => runPrisma(prismaCli, 'deploy', call, url, WITHOUT_PRISMAS_LOCK)
    return fleet.visit(source, () => withSchemaLock(fleet.core, source, schema, isInterrupted, work))
  }

  const deploy = async ({ before, target }: Plan): Promise<Deployed> => {
    const { source } = before
    const unchanged = (error?: string): Deployed => ({ ...before, applied: [], ...(error && { error }) })
    if (!target || target instanceof Unreadable) return unchanged(target?.message)
    if (target.url !== undefined && !(await (isUrlTaken ??= takesUrl(prismaCli, call, target.url))))
      return unchanged(`Prisma would not migrate this database, so it was not run. ${urlAdvice}`)
    const outcome = await run(source, target)
    if (!outcome || outcome instanceof Unreadable)
      return unchanged(outcome?.message ?? 'The run was interrupted before its turn.')

    if (!outcome.succeeded) console.error(`Prisma failed for ${oneLine(source)}:\n${outcome.shown}`)
    const after = await migrationStateOf(fleet, source, migrations)
    if (after.state === 'unreachable') return { ...after, applied: [] }
    const applied = before.pending.filter((name) => !after.pending.includes(name))
    if (after.pending.length === 0) return { ...after, applied }
    const error = outcome.succeeded
      ? `Prisma succeeded, but not on this database. ${urlAdvice}`
      : (/^ {2}(Error:.*)$/m.exec(outcome.shown)?.[1] ?? 'Prisma failed.')
    return { ...after, applied, error }
  }

  let ended = 0
  const results = await mapInParallel(plans, fleet.concurrency, async (plan) => {
    if (isInterrupted()) return []
    const result = await deploy(plan)
    const progress = `[${++ended}/${fleet.names.length}] ${oneLine(result.source)}`
    console.error(`${progress}: ${result.state}, ${counted(result.applied.length, 'migration')} applied`)
    return [result]
  })

  const { json, lines } = reportOn(results.flat())
  const skipped = fleet.names.filter((_, index) => results[index]!.length === 0)
  if (skipped.length === 0) return { json, lines }
  const advice = `The run was interrupted with ${counted(skipped.length, 'database')} left. Run it again to go on.`
  return { json: { ...json, ok: false, skipped }, lines: [...lines, advice] }
}

/** This comes before any source is migrated, since a file that is changed later would count as drift there. */
function refuseUnfitMigrations({ core }: Fleet, plans: readonly Plan[], migrations: Migrations): void {
  const shared = ['public', migratedSchemaOf(core.directory.registry.defaultSource) ?? 'public']
  const traits = new Map(
    [...migrations].map(([name, { file, script }]) => [
      name,
      { file, isQualified: namesSchema(script, shared), extensions: homelessExtensions(script) },
    ]),
  )
  for (const { before, target } of plans) {
    if (!target || target instanceof Unreadable || target.schema === undefined) continue
    for (const { file, isQualified, extensions } of before.pending.map((name) => traits.get(name)!)) {
      const extension = extensions.find((name) => !target.extensions!.includes(name))
      const problem = isQualified
        ? 'names a schema, such as "public", or sets search_path, and so would leave its own. Remove each such qualifier or setting'
        : extension &&
          `would install ${extension} in that one schema. Install it once in a schema of its own, such as extensions`
      if (problem) throw new UsageError(`Nothing was migrated. For source ${quote(before.source)}, ${file} ${problem}.`)
    }
  }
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
