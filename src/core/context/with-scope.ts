import { claimOfEverything, claimsOf } from '../freshness/requirement.js'
import { isThenable } from '../shared/awaitable.js'
import { RoutingError } from '../shared/errors.js'
import { bindResult } from './bind-result.js'
import { checkRoute, type RouteOptions } from './route.js'
import { currentScope, nest, runIn, type Scope } from './scope.js'
import { Session } from './session.js'

/** A lazy promise, such as Prisma's, is started inside the scope and comes back as an ordinary one. */
export type Started<T> = T extends PromiseLike<infer Value> ? Promise<Value> : T

export interface SessionOptions {
  /** From `$routing.token()`, perhaps in another process. Anything that is not a valid token is ignored. */
  readonly token?: string | null | undefined
  /** Makes the session see all that anybody had committed when it began. */
  readonly fresh?: boolean | undefined
}

/** Applies a route to every operation that `fn` makes or awaits. Nested routes combine field by field. */
export function withRoute<T>(route: RouteOptions, fn: () => T): Started<T> {
  return startIn(nest(currentScope(), checkRoute(route)), fn)
}

/** Reads inside `fn` see the writes made inside it, those of a session around it, and those that `token` stands for. */
export function withSession<T>(fn: () => T, options?: SessionOptions): Started<T> {
  const outer = currentScope()
  if (options !== undefined) checkOptions(options)
  const session = new Session([], outer.session)
  if (options?.token) session.require(claimsOf(options.token))
  if (options?.fresh) session.require([claimOfEverything()])
  return startIn(nest(outer, { session }), fn)
}

function checkOptions(options: SessionOptions): void {
  const isKnown = (key: string): boolean => key === 'token' || key === 'fresh'
  const isObject = typeof options === 'object' && options !== null
  if (!isObject || !Object.keys(options).every(isKnown) || typeof (options.fresh ?? false) !== 'boolean') {
    throw new RoutingError(
      'INVALID_ROUTE',
      'Write withSession(fn), withSession(fn, { token }) or withSession(fn, { fresh: true }).',
    )
  }
  if (isThenable(options.token)) throw new RoutingError('INVALID_ROUTE', 'The token is a promise. Await it first.')
}

export function startIn<T>(scope: Scope, fn: () => T): Started<T> {
  if (typeof fn !== 'function') {
    throw new RoutingError('INVALID_ROUTE', 'A scope needs a function to run, as in withRoute(route, () => work()).')
  }
  return runIn(scope, () => bindResult(fn(), scope)) as Started<T>
}
