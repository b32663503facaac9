import { transactionCallbacks } from '../shared/async-context.js'

/** What a transaction may commit once its callback has ended. */
export interface PendingCommit {
  /** The ids of the sources. An adapter that learns them only at `BEGIN` sets them then. */
  sources: readonly string[]
  readonly timeoutMs: number
}

interface Callback {
  readonly commit: PendingCommit
  /** The callback that this one's transaction was started in. */
  outer: Callback | undefined
  isRunning: boolean
  isEntered?: boolean
}

export interface EnteredCallback {
  readonly commit: PendingCommit
  readonly leave: () => void
}

let running = 0
let canSwitchOff = true

function currentCallback(): Callback | undefined {
  return running > 0 ? (transactionCallbacks.getStore() as Callback | undefined) : undefined
}

export function isDuringTransaction(): boolean {
  return currentCallback()?.isRunning === true
}

/** The pending commits of the transactions whose callbacks the caller is in, from the innermost outward. */
export function pendingCommits(): PendingCommit[] {
  const commits: PendingCommit[] = []
  for (let it = currentCallback(); it?.isRunning; it = it.outer) commits.push(it.commit)
  return commits
}

export async function runTransactionCallback<T>(commit: PendingCommit, callback: () => PromiseLike<T>): Promise<T> {
  const state: Callback = { commit, outer: currentCallback(), isRunning: true }
  running++
  try {
    return await transactionCallbacks.run(state, start, callback)
  } finally {
    end(state)
  }
}

/** For an ORM that calls the callback itself. The rest of the caller's work counts as that, until it is left. */
export function enterTransactionCallback(): void {
  const commit = { sources: [], timeoutMs: Infinity }
  running++
  transactionCallbacks.enterWith({ commit, outer: currentCallback(), isRunning: true, isEntered: true })
}

/** Gives the callback that the caller has just entered. It gives each only once. */
export function takeEnteredCallback(): EnteredCallback | undefined {
  const state = currentCallback()
  if (!state?.isEntered) return undefined
  state.isEntered = false
  return { commit: state.commit, leave: () => void (state.isRunning && end(state)) }
}

function end(state: Callback): void {
  state.isRunning = false
  // A loop can start each transaction from the callback of the one before.
  state.outer = undefined
  if (--running === 0) switchOff()
}

/** A lazy promise starts only when it is awaited, which must be inside. */
function start<T>(callback: () => PromiseLike<T>): Promise<T> {
  const result = callback()
  return result instanceof Promise ? (result as Promise<T>) : new Promise((resolve) => resolve(result))
}

/** Switching the storage off only saves CPU time. workerd refuses that, and does not need it. */
function switchOff(): void {
  try {
    if (canSwitchOff) transactionCallbacks.disable()
  } catch {
    canSwitchOff = false
  }
}
