import { randomUUID } from 'node:crypto'
import type { EventEmitter } from 'node:events'
import type { QueryConfig } from 'pg'
import { currentScope } from '../core/context/scope.js'
import { enterTransactionCallback } from '../core/context/transaction-callback.js'
import { NO_VIEW, destinationOf, type View } from '../core/context/view.js'
import type { Router } from '../core/execute/router.js'
import { invalid } from '../core/shared/fields.js'
import { classify, isOfOurCopy, type Ast, type Classification } from './classify.js'
import type { ClientContext, ConnectionSetUp } from './connection-set-up.js'
import type { Contract } from './contract.js'
import { unsupported } from './unsupported.js'
import { viewAnnotation } from './view-marks.js'

interface Plan {
  readonly sql: string
  readonly params: readonly unknown[]
  readonly ast: Ast
}

interface Hashed {
  contentHash?: (...args: unknown[]) => Promise<string>
}

interface Activity extends Hashed {
  readonly kind: string
  readonly plan?: Plan
}

interface Context extends ClientContext, Hashed {
  readonly scope: 'runtime' | 'connection' | 'transaction'
  readonly parent: Context | undefined
  inTransaction(): boolean
}

export interface Planned {
  readonly sql: string
  readonly classification: Classification
  readonly view: View
  /** Whether it belongs on a connection that its caller holds. */
  readonly isHeld: boolean
  readonly returnsRows: boolean
}

/** These bound the memory of the classified reads. */
const MAX_READS = 500
const MAX_SQL_LENGTH = 4000

const GO_ON = Promise.resolve(undefined)

/** Sees what each statement means, and keeps that for the pool, which sees only its text. */
export class Middleware {
  /** Prisma does not show a middleware its pool, but its driver listens to the one that it has. */
  pool: EventEmitter | undefined
  readonly #router: Router
  readonly #setUp: ConnectionSetUp
  /** Prisma gives the pool the very array that is the plan's `params`. */
  readonly #byParams = new WeakMap<object, Planned>()
  /** By their SQL, since a walk through the tree of each read would show in its CPU time. */
  readonly #reads = new Map<string, Classification>()
  readonly #views = new WeakMap<Context, View>()

  readonly hooks = {
    name: 'rw-split',
    familyId: 'sql',
    activityStarted: (activity: Activity, context: Context) => this.#start(activity, context),
    intercept: {
      onQuery: (plan: Plan, context: Context) => this.#note(plan, context, true),
      onExecute: (plan: Plan, context: Context) => this.#note(plan, context, false),
    },
  } as const

  constructor(router: Router, setUp: ConnectionSetUp) {
    this.#router = router
    this.#setUp = setUp
  }

  find({ text, values }: QueryConfig): Planned | undefined {
    const planned = values && this.#byParams.get(values)
    return planned?.sql === text ? planned : undefined
  }

  refuseOtherPool(): void {
    if (!this.pool?.listenerCount('release'))
      throw invalid('pg', 'of postgres() must be split.pool, or nothing is routed. Give it in place of url')
  }

  #start(activity: Activity, context: Context): Promise<undefined> {
    this.#setUp.context ??= { contract: context.contract, log: context.log }
    const view = viewAnnotation.read(activity.plan ?? activity) ?? (context.parent && this.#views.get(context.parent))
    if (view) this.#views.set(context, view)
    // Prisma calls the first of these hooks from the async function that goes on to call the transaction's callback.
    if (activity.kind === 'transaction' && !context.inTransaction()) enterTransactionCallback()

    const { chooser } = this.#router
    if (!chooser.hasChoice) return GO_ON
    const intent = { view: view ?? NO_VIEW, scope: currentScope() }
    const { source, key } = destinationOf(intent.view) ?? chooser.findDestination(intent, undefined) ?? intent.scope
    // On a connection that its caller holds, we cannot see the database, so no two reads may share an entry.
    const isHeld = context.scope !== 'runtime' || context.inTransaction()
    if ((source ?? key) === undefined && !isHeld) return GO_ON
    const database = isHeld ? randomUUID() : source === undefined ? `${typeof key}:${key}` : `source:${source}`
    for (const hashed of [activity, context]) addToHash(hashed, database)
    return GO_ON
  }

  #note(plan: Plan, context: Context, returnsRows: boolean): Promise<undefined> {
    this.refuseOtherPool()
    const classification = this.#classify(plan, context.contract)
    const view = this.#views.get(context) ?? NO_VIEW
    this.#byParams.set(plan.params, {
      sql: plan.sql,
      classification,
      view,
      isHeld: context.scope !== 'runtime',
      returnsRows,
    })
    return GO_ON
  }

  #classify({ sql, ast }: Plan, contract: Contract): Classification {
    const mayKeep = ast.kind === 'select' && sql.length <= MAX_SQL_LENGTH
    const known = mayKeep ? this.#reads.get(sql) : undefined
    if (known?.contract === contract) return known
    // We have not wrapped that copy, so its lazy results would forget their scope.
    if (this.#router.config.ambient && !isOfOurCopy(ast))
      throw unsupported('the client is from another copy of @prisma/orm-postgres than the one that this package loads')

    const classification = classify(ast, contract)
    if (this.#reads.size >= MAX_READS) this.#reads.clear()
    if (mayKeep) this.#reads.set(sql, classification)
    return classification
  }
}

/** A cache takes this hash as its key. Without the database in it, one tenant would be given the rows of another. */
function addToHash(hashed: Hashed, database: string): void {
  const { contentHash } = hashed
  if (contentHash) hashed.contentHash = async (...args) => `${await contentHash(...args)}:${database}`
}
