import { checkKey, checkName, type Role, type RouteKey } from './route.js'

/** A database, by its name or else by a key. A model's binding goes before either. */
export interface Destination {
  readonly source?: string | undefined
  readonly key?: RouteKey | undefined
  /** For a row's methods: the source that `resolveSource` gave for the row. It serves where that gives none. */
  readonly ofRow?: string | undefined
}

/** What `$primary()`, `$replica()`, `$source()` or `$key()` has chosen. */
export interface Choice {
  /** From `$source()`, which goes before a model's binding. */
  readonly source?: string | undefined
  /** Takes the place of the scope's source and key, even if it is empty. */
  readonly destination?: Destination | undefined
  readonly role?: Role | undefined
  readonly replica?: string | undefined
}

/** A chain of such choices, in which the later ones win. */
export interface View extends Choice {
  readonly steps: readonly Choice[]
}

export const NO_VIEW: View = { steps: [] }

/** A loop can make each view from the one before. Past this many steps, those that no longer count are dropped. */
const MAX_STEPS = 32

export function viewFrom(given: readonly Choice[]): View {
  if (given.length === 0) return NO_VIEW
  const isLastOfItsKind = (step: Choice): boolean => step === given.findLast((it) => 'role' in it === 'role' in step)
  const steps =
    given.length <= MAX_STEPS ? given : given.filter((it, index) => index < MAX_STEPS || isLastOfItsKind(it))
  return Object.assign({}, ...steps, { steps }) as View
}

/**
 * The view that results when code on the view `own` is called through `outer`. Steps that both have were made earlier,
 * and do not count again.
 */
export function through(outer: View, own: View): View {
  if (outer === NO_VIEW) return own
  const added = own.steps.filter((step) => !outer.steps.includes(step))
  return added.length === 0 ? outer : viewFrom([...outer.steps, ...added])
}

/** The methods that make views. `narrow` is given the client, the step, and a name that equal steps share. */
export function viewMethods<Client>(narrow: (client: Client, step: Choice, name: string) => Client): object {
  return {
    $primary(this: Client): Client {
      return narrow(this, { role: 'primary', replica: undefined }, 'primary')
    },
    $replica(this: Client, name?: unknown): Client {
      const replica = name === undefined ? undefined : checkName(name, 'The argument of $replica()')
      return narrow(this, { role: 'replica', replica }, `replica:${replica ?? ''}`)
    },
    $source(this: Client, name: unknown): Client {
      const source = checkName(name, 'The argument of $source()')
      return narrow(this, { source, destination: undefined }, `source:${source}`)
    },
    $key(this: Client, given: unknown): Client {
      const key = checkKey(given, 'The argument of $key()')
      return narrow(this, stepTo({ key }), `${typeof key}:${key}`)
    },
  }
}

/** A step that replaces whatever database the earlier ones have chosen. */
export function stepTo(destination: Destination): Choice {
  return { source: undefined, destination }
}

export function destinationOf({ source, destination }: Choice): Destination | undefined {
  return source === undefined ? destination : { source }
}

/** What a query hook's own queries take from the view of the query that it intercepts. */
export function databaseOf(view: View): View {
  const destination = destinationOf(view)
  return destination ? viewFrom([stepTo(destination)]) : NO_VIEW
}
