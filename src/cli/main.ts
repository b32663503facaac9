import { RwSplitError } from '../core/shared/errors.js'
import { within } from '../core/shared/time.js'
import { HELP, readCall, UsageError, type Call, type CommandName } from './arguments.js'
import { check } from './check.js'
import { Fleet } from './fleet.js'
import { migrateDeploy } from './migrate-deploy.js'
import { migrateStatus } from './migrate-status.js'
import { loadClient, Project } from './project.js'
import { recover } from './recover.js'
import { render, safeText, type Report } from './report.js'
import { status } from './status.js'

const DISCONNECT_MS = 2000

const COMMANDS: Record<CommandName, (fleet: Fleet, call: Call, project: Project) => Promise<Report>> = {
  check,
  status,
  recover,
  'migrate status': migrateStatus,
  'migrate deploy': migrateDeploy,
}

/** Errors and progress go to the standard error at once. What belongs on the standard output is returned. */
export async function main(args: string[]): Promise<{ output: string; exitCode: 0 | 1 | 2 }> {
  try {
    const call = readCall(args)
    if (!call) return { output: HELP, exitCode: 0 }
    const report = await run(call)
    return { output: render(report, call.json), exitCode: report.json.ok ? 0 : 1 }
  } catch (error) {
    const isKnown = error instanceof UsageError || error instanceof RwSplitError
    const message = safeText(isKnown ? (error as Error).message : String((error as Error).stack))
    console.error(`rw-split: ${message}`)
    const output = args.includes('--json') ? render({ json: { ok: false, error: message }, lines: [] }, true) : ''
    return { output, exitCode: error instanceof UsageError ? 2 : 1 }
  }
}

async function run(call: Call): Promise<Report> {
  // Prisma's configuration comes first, since it often loads the environment that the client needs.
  const project = await Project.open(call)
  const client = await loadClient(call.client)
  const fleet = await Fleet.open(client, call)
  try {
    return await COMMANDS[call.command](fleet, call, project)
  } finally {
    await within(DISCONNECT_MS, fleet.core.directory.disconnect(), true).catch(() => undefined)
  }
}
