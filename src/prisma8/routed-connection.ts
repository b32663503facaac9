import { EventEmitter } from 'node:events'
import type { QueryConfig } from 'pg'
import { afterWrites, currentScope, NO_SCOPE, type Scope } from '../core/context/scope.js'
import { pendingCommits } from '../core/context/transaction-callback.js'
import { viewFrom } from '../core/context/view.js'
import type { Router } from '../core/execute/router.js'
import { ignore } from '../core/shared/awaitable.js'
import { ConfigurationError, RoutingError, UnavailableError } from '../core/shared/errors.js'
import { invalid } from '../core/shared/fields.js'
import { DEFAULT_SOURCE } from '../core/sources/config.js'
import { isOutage } from '../core/sources/connection.js'
import type { Classification } from './classify.js'
import { diagnose } from './diagnose.js'
import { HeldConnection, isBegin } from './held-connection.js'
import type { Plans } from './plans.js'
import { Statement } from './statement.js'
import { unsupported } from './unsupported.js'

/** Prisma reads its contract marker without a plan. */
const MARKER: Classification = { kind: 'read', locks: false, name: 'marker', tables: [] }

/** All first queries wait for one read of the marker, and so would a catalog's loader if that read needed its source. */
const ON_DEFAULT = viewFrom([{ source: DEFAULT_SOURCE }])

type OnRelease = (connection: RoutedConnection, isReusable: boolean) => void

/** What Prisma takes for a `pg` client. It has no server until a statement shows which one it needs. */
export class RoutedConnection extends EventEmitter {
  readonly #router: Router
  readonly #plans: Plans
  readonly #onRelease: OnRelease
  /** That of the caller who took it from the pool. Undefined once it has been released. */
  #scope: Scope | undefined
  #held: Promise<HeldConnection> | undefined
  #isLost = false

  /** Prisma knows a lost connection by this event, and then reports the errors that have no code as its own. */
  readonly #noteError = (error: unknown): never => {
    const { fault, isServerError } = diagnose(error)
    if (isOutage(fault) && !isServerError) {
      this.#isLost = true
      this.emit('end')
    }
    throw error
  }

  constructor(router: Router, plans: Plans, onRelease: OnRelease) {
    super()
    this.#router = router
    this.#plans = plans
    this.#onRelease = onRelease
  }

  take(): this {
    this.#scope = currentScope()
    return this
  }

  query(query: string | QueryConfig, values?: unknown[]): Promise<unknown> {
    if (!this.#scope) throw new RoutingError('TRANSACTION_MISMATCH', 'This connection has been released. Take another.')
    const answer = typeof query === 'string' ? this.#control(query, values) : this.#send(query)
    return answer.catch(this.#noteError)
  }

  release(error?: unknown): void {
    if (!this.#scope) return
    this.#scope = undefined
    const isBroken = Boolean(error) || this.#isLost
    this.#held?.then((held) => held.release(isBroken), ignore)
    // Its holder may still have it, and must not reach the database of the next caller.
    this.#onRelease(this, !isBroken && !this.#held)
  }

  #send(query: QueryConfig): Promise<unknown> {
    if ('submit' in query) throw cursorRefusal()
    const planned = this.#plans.find(query)
    if (!planned && !readsMarker(query)) throw missingPlan()
    const statement = planned
      ? new Statement(query, planned.classification, currentScope())
      : new Statement(query, MARKER, NO_SCOPE, ON_DEFAULT)
    if (this.#held || planned?.isHeld) return (this.#held ?? this.#hold()).then((held) => held.send(statement))
    const answer = this.#router.run(statement)
    if (!planned) return answer.catch((error: unknown) => this.#readMarkerOnPrimary(query, error))
    return statement.kind === 'read' ? answer : afterWrites(answer, statement.scope)
  }

  /** Writes wait for the marker too, so `fallback: 'error'` must not keep it from the primary. */
  #readMarkerOnPrimary(query: QueryConfig, error: unknown): Promise<unknown> {
    if (!(error instanceof UnavailableError)) throw error
    return this.#router.run(new Statement(query, MARKER, { role: 'primary' }, ON_DEFAULT))
  }

  /** Prisma sends its own statements as plain text. */
  async #control(sql: string, values: unknown[] | undefined): Promise<unknown> {
    if (sql.startsWith('SELECT set_config(')) {
      this.#plans.sessionSettings ??= { text: sql, values }
      return { rows: [] }
    }
    if (!isBegin(sql)) {
      if (!this.#held) throw unsupported('it sent a statement of its own outside a transaction')
      return (await this.#held).control(sql)
    }
    const commit = pendingCommits()[0]
    if (this.#held) await (await this.#held).control(sql)
    const { transaction } = await (this.#held ?? this.#hold(sql))
    if (commit) commit.sources = [...commit.sources, ...transaction.writableSources]
    return { rows: [] }
  }

  #hold(begin?: string): Promise<HeldConnection> {
    return (this.#held = HeldConnection.open(this.#router, this.#scope!, begin))
  }
}

function readsMarker({ text, values }: QueryConfig): boolean {
  const isLookUp = text.includes('"information_schema"."tables"') && values?.includes('prisma_contract') === true
  return text.startsWith('SELECT ') && (isLookUp || text.includes(' FROM "prisma_contract"."marker"'))
}

/** Prisma passes on an error that has a `hint`. After any other, it would quietly load all rows at once. */
function cursorRefusal(): Error {
  const error = invalid('cursor', 'of postgres() cannot be used with a routed pool. Remove it')
  return Object.assign(error, { hint: 'Read large results in pages.' })
}

function missingPlan(): Error {
  return new ConfigurationError(
    'UNSUPPORTED_PRISMA',
    'A statement reached split.pool without its plan. Give postgres() the middleware of the same split, as in ' +
      'middleware: [split.middleware]. If it has that, use a version of Prisma that docs/prisma8.md lists.',
  )
}
