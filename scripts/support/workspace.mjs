import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Watchdog } from '../../src/testing/watchdog.ts'

/**
 * Runs `work` with a temporary folder. The folder, and each process given to `guard`, go when this process ends,
 * however it does. A command given to `run` that fails ends the work and sets our exit code.
 */
export async function inWorkspace(work) {
  const folder = mkdtempSync(join(tmpdir(), 'rw-split-workspace-'))
  const watchdog = new Watchdog(folder)
  // Root runs PostgreSQL as another user, who must be able to pass through.
  chmodSync(folder, 0o711)
  try {
    await work({ folder, run, guard: (child) => watchdog.guard(child) })
  } catch (error) {
    console.error(error.message)
    process.exitCode = 1
  } finally {
    await watchdog.cleanUp()
  }
}

export function jest(project, args) {
  // The project comes last, or a path among the arguments would be taken for another project.
  return ['node_modules/jest/bin/jest.js', ...args, `--selectProjects=${project}`]
}

async function run(command, args, options = {}) {
  const child = spawn(command, args, { stdio: 'inherit', ...options })
  const forward = (signal) => child.kill(signal)
  process.on('SIGINT', forward).on('SIGTERM', forward)
  try {
    const [code, signal] = await once(child, 'exit')
    if (code !== 0) throw new Error(`${[command, ...args].join(' ')} ended with ${signal ?? `code ${code}`}.`)
  } finally {
    process.off('SIGINT', forward).off('SIGTERM', forward)
  }
}
