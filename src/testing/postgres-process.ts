import { spawn, spawnSync, type ChildProcess } from 'node:child_process'
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { ignore } from '../core/shared/awaitable.js'
import type { Installation } from './installation.js'
import { until } from './until.js'
import { hasExited, type Watchdog } from './watchdog.js'

/** One program of the installation, which can be started again and sent signals. */
export class PostgresProcess {
  readonly #installation: Installation
  readonly #watchdog: Watchdog
  readonly #command: readonly [string, ...string[]]
  readonly #log: string
  #child: ChildProcess | undefined
  #isStopped = false

  constructor(installation: Installation, watchdog: Watchdog, command: readonly [string, ...string[]], name: string) {
    this.#installation = installation
    this.#watchdog = watchdog
    this.#command = command
    this.#log = join(installation.runAs.cwd, `${name}.log`)
  }

  get isRunning(): boolean {
    return this.#child !== undefined && !hasExited(this.#child)
  }

  start(): void {
    if (this.#isStopped) throw new Error('The cluster has been stopped.')
    const { bin, runAs } = this.#installation
    const [program, ...args] = this.#command
    const log = openSync(this.#log, 'a')
    this.#child = spawn(join(bin, program), args, { ...runAs, detached: true, stdio: ['ignore', log, log] })
    closeSync(log)
    this.#child.on('error', ignore).unref()
    this.#watchdog.guard(this.#child)
  }

  async runToEnd(): Promise<void> {
    this.start()
    await until(`${this.#command[0]} to end`, () => !this.isRunning)
    if (this.#child?.exitCode !== 0) throw this.failure()
  }

  /** For good, so that a restart which is under way cannot start it again. */
  stop(): Promise<void> {
    this.#isStopped = true
    return this.end('SIGQUIT')
  }

  failure(): Error {
    if (this.#isStopped) return new Error('The cluster has been stopped.')
    const tail = readFileSync(this.#log, 'utf8').trimEnd().split('\n').slice(-10).join('\n')
    return new Error(`${this.#command[0]} stopped. The end of its log:\n${tail}`)
  }

  async end(signal: 'SIGINT' | 'SIGQUIT'): Promise<void> {
    this.signalAll('SIGCONT')
    this.#child?.kill(signal)
    await until(`${this.#command[0]} to stop`, () => !this.isRunning)
  }

  /** Each of the server's children leads a process group of its own, so they are signalled one by one. */
  signalAll(signal: 'SIGSTOP' | 'SIGCONT'): void {
    const pid = this.#child?.pid
    if (pid === undefined || !this.isRunning) return
    process.kill(pid, signal)
    // The list can skip a child while another one ends, so it is read until it stays the same.
    for (let last = '', children = childrenOf(pid); String(children) !== last; children = childrenOf(pid)) {
      last = String(children)
      for (const child of children) {
        try {
          process.kill(child, signal)
        } catch {
          // It has just ended.
        }
      }
    }
  }
}

function childrenOf(pid: number): number[] {
  const file = `/proc/${pid}/task/${pid}/children`
  const list = existsSync(file)
    ? readFileSync(file, 'utf8')
    : spawnSync('pgrep', ['-P', String(pid)], { encoding: 'utf8' }).stdout
  return (list.match(/\d+/g) ?? []).map(Number)
}
