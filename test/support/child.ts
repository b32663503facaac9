import { spawn, type SpawnOptions } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { eventually } from './ask.js'

export const ROOT = join(__dirname, '../..')

/** Runs a TypeScript file of test/fixtures in a process of its own. */
export function runFixture(file: string, env: object = {}, nodeFlags: string[] = [], options: SpawnOptions = {}) {
  const args = [...nodeFlags, '--import', 'tsx', join(ROOT, 'test/fixtures', file)]
  const child = spawn(process.execPath, args, { cwd: ROOT, env: { ...process.env, ...env }, ...options })
  const output = { stdout: '', stderr: '' }
  child.stdout!.on('data', (chunk) => (output.stdout += chunk))
  child.stderr!.on('data', (chunk) => (output.stderr += chunk))
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }))
  /** The first line that it prints, as JSON. */
  const report = () => eventually(() => JSON.parse(output.stdout.split('\n')[0]!), 40_000)
  return { child, exited, report }
}
