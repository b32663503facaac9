import { currentScope } from '../core/context/scope.js'
import { databaseOf, NO_VIEW, through } from '../core/context/view.js'
import type { Intent } from '../core/execute/operation.js'
import type { Router } from '../core/execute/router.js'
import type { Client } from './internals.js'
import { viewOf } from './tags.js'
import type { ReachedTransaction } from './views.js'

export interface CallIntent extends Intent {
  /** The transaction that the caller, an extension, was reached through, unless this call has chosen to leave it. */
  readonly joins?: ReachedTransaction | undefined
  /** A query hook is sending its operation again, and the view is that of the first call. */
  readonly isSentAgain?: boolean
}

/** What has been chosen for a call that is made on `client` now. `operation` is left out for a transaction. */
export function intentOf(router: Router, client: Client, operation?: { readonly model?: string }): CallIntent {
  const scope = currentScope()
  const own = viewOf(client) ?? NO_VIEW
  const { reach } = scope
  // Another client's reach does not count for this one.
  if (reach?.owner !== router) return { view: own, scope }
  if (reach.hook) {
    const isSentAgain = own === NO_VIEW && operation !== undefined && reach.hook.model === operation.model
    return { view: isSentAgain ? reach.view : through(databaseOf(reach.view), own), scope, isSentAgain }
  }

  const view = through(reach.view, own)
  const transaction = reach.transaction as ReachedTransaction | undefined
  // Rows outlive their transaction. What is left of one that was rolled back must fail, not commit on its own.
  const joins = transaction && !transaction.record.isCommitted && transaction.record.admits(view)
  return { view, scope, joins: joins ? transaction : undefined }
}
