import type { Role, RouteKey } from './route.js'
import { currentScope } from './scope.js'
import type { Destination } from './view.js'

export interface CurrentRoute {
  readonly source: string | undefined
  readonly role: Role | undefined
  readonly key: RouteKey | undefined
}

/**
 * Gives what the scopes around the caller have chosen and, inside an extension, what the view has. Together with the
 * model and the arguments, this decides the source.
 */
export function currentRoute(): CurrentRoute {
  const scope = currentScope()
  const view = scope.reach?.view
  const { source, key }: Destination = view?.destination ?? [...(scope.visits?.values() ?? [])].at(-1) ?? scope
  return { source: view?.source ?? source, role: view?.role ?? scope.role, key }
}
