import { ConfigurationError } from '../core/shared/errors.js'
import { nodesOf, queryHooks, type Extensions, type QueryHook, type Request } from './internals.js'

export interface Pairing {
  /** For each of the caller's hooks: the target's copy of it, or else itself. */
  readonly copies: readonly QueryHook[]
  /** The target's hooks that the caller has no copy of. */
  readonly unpaired: readonly QueryHook[]
}

/** By the lists of hooks, which Prisma keeps for each model and operation. */
const pairings = new WeakMap<object, WeakMap<object, Pairing>>()

/**
 * One function often makes every client, and gives each a new copy of the same extension, which must still run once.
 * Copies have the same name.
 */
export function pairHooks(caller: Extensions, target: Extensions, request: Request): Pairing {
  const [ours, theirs] = [queryHooks(caller, request), queryHooks(target, request)]
  if (ours.length === 0 || theirs.length === 0) return { copies: ours, unpaired: theirs }
  const known = pairings.get(ours) ?? new WeakMap<object, Pairing>()
  if (!known.has(theirs)) refuseUnnamedCopies(caller, target)
  const pairing = known.get(theirs) ?? pair(named(caller, request), named(target, request))
  pairings.set(ours, known.set(theirs, pairing))
  return pairing
}

/**
 * Two unnamed hooks with the same code may be one encryption, which must run once, or two filters, which must both run.
 * Only their names can tell.
 */
export function refuseUnnamedCopies(caller: Extensions, target: Extensions): void {
  const [ours, theirs] = [unnamedHooks(caller), unnamedHooks(target)]
  const codes = new Set(ours.filter((hook) => !theirs.includes(hook)).map(String))
  if (!theirs.some((hook) => !ours.includes(hook) && codes.has(String(hook)))) return
  throw new ConfigurationError(
    'INVALID_OPTION',
    'The routed client and the client of a replica or a source have query extensions that look alike, and have no name. ' +
      "Give both the same name, as in { name: 'audit', query: … }, to have one run, or different names to have both run.",
  )
}

function unnamedHooks(extensions: Extensions): QueryHook[] {
  return nodesOf(extensions)
    .flatMap(({ extension }) => (extension.name === undefined ? Object.values(extension.query ?? {}) : []))
    .flatMap((hooks) => (typeof hooks === 'function' ? hooks : Object.values(hooks ?? {})))
}

interface Named {
  readonly hook: QueryHook
  readonly name: string | undefined
}

function pair(ours: readonly Named[], theirs: Named[]): Pairing {
  const take = (isCopy: (other: Named) => boolean): QueryHook | undefined => {
    const index = theirs.findIndex(isCopy)
    return index < 0 ? undefined : theirs.splice(index, 1)[0]?.hook
  }
  const same = ours.map(({ hook }) => take((other) => other.hook === hook))
  const copies = ours.map(
    ({ hook, name }, index) => same[index] ?? take((other) => name !== undefined && other.name === name) ?? hook,
  )
  return { copies, unpaired: theirs.map(({ hook }) => hook) }
}

function named(extensions: Extensions, request: Request): Named[] {
  const hooks: Named[] = []
  for (const node of nodesOf(extensions))
    for (const hook of queryHooks(node, request).slice(hooks.length)) hooks.push({ hook, name: node.extension.name })
  return hooks
}
