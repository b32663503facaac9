import { spawnSync, type SpawnSyncOptions } from 'node:child_process'

export const env = {
  ...process.env,
  // Generating needs no schema engine. Naming any executable keeps Prisma from downloading one.
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  CHECKPOINT_DISABLE: '1',
  NO_COLOR: '1',
}

/** Gives the standard output of a command that succeeds. Throws all the output of one that does not. */
export function run(command: string, args: string[], options: SpawnSyncOptions = {}): string {
  const result = spawnSync(command, args, { env, timeout: 600_000, maxBuffer: 2 ** 26, ...options, encoding: 'utf8' })
  if (result.status === 0) return result.stdout
  const reason = result.error?.message ?? result.signal ?? `code ${result.status}`
  throw new Error(`${[command, ...args].join(' ')} ended with ${reason}:\n${result.stdout}${result.stderr}`)
}

export const node = (args: string[], options?: SpawnSyncOptions) => run(process.execPath, args, options)
