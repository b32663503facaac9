import { AsyncLocalStorage } from 'node:async_hooks'
import type { Session } from '../freshness/session.js'
import type { View } from './operation.js'
import type { RouteOptions } from './route.js'

/** All that the code around an operation has chosen. Copies of this package share it, so only add to its fields. */
export interface Scope extends RouteOptions<string> {
  readonly depth: number
  readonly session?: Session | undefined
  /** While query extensions run for an operation on a view: that view, in case they send the operation again. */
  readonly caller?: { readonly model: string | undefined; readonly view: View } | undefined
}

const NO_SCOPE: Scope = { depth: 0 }

// A program can hold both our ESM and our CJS build, or one copy for each bundle. A scope opened through one must
// reach the router of another. On Node 20 the storage costs nothing until its first `run`.
const storage = ((globalThis as Record<symbol, AsyncLocalStorage<Scope> | undefined>)[
  Symbol.for('prisma-extension-rw-split.scope')
] ??= new AsyncLocalStorage<Scope>())

export function currentScope(): Scope {
  return storage.getStore() ?? NO_SCOPE
}

export function nest(outer: Scope, inner: Omit<Scope, 'depth'>): Scope {
  const moves = inner.source !== undefined || inner.role !== undefined || inner.key !== undefined
  return {
    depth: outer.depth + 1,
    source: inner.source ?? outer.source,
    role: inner.role ?? outer.role,
    key: inner.key ?? outer.key,
    session: inner.session ?? outer.session,
    caller: inner.caller ?? (moves ? undefined : outer.caller),
  }
}

export function runIn<T>(scope: Scope, fn: () => T): T {
  return storage.run(scope, fn)
}

/** Makes lazy work remember the scope that it was made in, in case it is started outside. The deeper one wins. */
export function keepScope<A, R>(start: (argument: A) => R): (argument: A) => R {
  const madeIn = storage.getStore()
  if (!madeIn) return start
  return (argument) => {
    const startedIn = currentScope()
    if (startedIn === madeIn) return start(argument)
    const scope = startedIn.depth > madeIn.depth ? nest(madeIn, startedIn) : nest(startedIn, madeIn)
    return runIn(scope, () => start(argument))
  }
}
