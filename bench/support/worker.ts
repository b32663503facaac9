import { build } from 'esbuild'
import { fork, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'

const WORKERS = join(__dirname, '../workers')
const COMPILED = join(__dirname, '../generated')

// An error is left unhandled, which prints it and ends the worker, and so the run.
const SERVE = `process.on('message', async ({ name, argument }) => process.send((await module.exports[name](argument)) ?? null))
  process.on('disconnect', () => process.exit())`

/** A worker's exports, called from outside its process, one at a time. */
export type Remote<Module> = {
  [Name in keyof Module]: Module[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never
}

export type Start = <Module>(name: string, node?: string) => Remote<Module>

/** Beforehand, which keeps a loader out of the processes that are measured. They use the built package. */
export async function compileWorkers() {
  const entryPoints = readdirSync(WORKERS).map((file) => join(WORKERS, file))
  const options = { bundle: true, packages: 'external', platform: 'node', tsconfigRaw: {}, logLevel: 'error' } as const
  await build({ ...options, entryPoints, outdir: COMPILED, footer: { js: SERVE } })
}

/** Gives `body` a way to start modules of ../workers in processes of their own, and ends them afterwards. */
export async function withWorkers<T>(body: (start: Start) => Promise<T>): Promise<T> {
  const children: { child: ChildProcess; exited: Promise<unknown> }[] = []
  const start: Start = <Module>(module: string, execPath = process.execPath) => {
    const child = fork(join(COMPILED, `${module}.js`), {
      execPath,
      execArgv: ['--expose-gc'],
      serialization: 'advanced',
    })
    let pending: { resolve(result: unknown): void; reject(error: Error): void } | undefined
    child.on('message', (result) => pending?.resolve(result))
    const exited = once(child, 'exit').then(([code, signal]) =>
      pending?.reject(new Error(`The worker ${module} ended with ${signal ?? `code ${code}`}.`)),
    )
    children.push({ child, exited })
    const call = (name: string | symbol) => (argument: unknown) =>
      new Promise((resolve, reject) => {
        pending = { resolve, reject }
        child.send({ name, argument }, (error) => error && reject(error))
      })
    return new Proxy({}, { get: (_, name) => call(name) }) as Remote<Module>
  }
  try {
    return await body(start)
  } finally {
    await Promise.all(children.map(({ child, exited }) => (child.kill(), exited)))
  }
}

/** For calls that each need a new process. */
export function inNewProcess<Module>(module: string, node?: string): Remote<Module> {
  const call = (name: string) => (argument: unknown) =>
    withWorkers((start) => start<Record<string, (it: unknown) => unknown>>(module, node)[name]!(argument))
  return new Proxy({}, { get: (_, name: string) => call(name) }) as Remote<Module>
}
