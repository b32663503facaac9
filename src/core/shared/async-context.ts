import { AsyncLocalStorage } from 'node:async_hooks'
import { sharedByBuilds } from './version.js'

/** On Node 20 a storage costs nothing until its first `run`, and then slows every promise. */
export const scopes = sharedByBuilds('scope', () => new AsyncLocalStorage<unknown>())

/** Apart from the scopes, so that it can be switched off while no transaction's callback runs. */
export const transactionCallbacks = new AsyncLocalStorage<unknown>()

/** Runs work that serves everybody, so that it does not act for whoever happened to set it off. */
export function detached<T>(fn: () => T): T {
  if (scopes.getStore() !== undefined) return scopes.run(undefined, detached<T>, fn)
  return transactionCallbacks.getStore() === undefined ? fn() : transactionCallbacks.run(undefined, fn)
}
