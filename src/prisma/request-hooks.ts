import { afterWrites, areScopesInUse, currentScope, descends, nest, runIn, type Scope } from '../core/context/scope.js'
import { destinationOf, NO_VIEW, viewFrom } from '../core/context/view.js'
import type { Intent, Operation, Executor } from '../core/execute/operation.js'
import { refuseWriteInReadOnly, refuseWriteOnReplica } from '../core/execute/refusals.js'
import type { Router } from '../core/execute/router.js'
import { ignore } from '../core/shared/awaitable.js'
import type { Directory } from '../core/sources/directory.js'
import type { Source } from '../core/sources/source.js'
import { ResultFields } from './computed-fields.js'
import { notingTransaction } from './inner-batch.js'
import { intentOf, type CallIntent } from './intent.js'
import {
  extensionsOf,
  nodesOf,
  queryHooks,
  transactionOf,
  type Client,
  type Extensions,
  type QueryHook,
  type Request,
  type TransactionHandle,
} from './internals.js'
import type { Hooks } from './layer.js'
import type { PrismaConnection } from './prisma-connection.js'
import { kindOf, PrismaOperation } from './prisma-operation.js'
import { ownerOf } from './tags.js'
import type { Views } from './views.js'

/** Follows a request through the query extensions, which may pass it on from any context. */
const TRACE = Symbol('trace')

interface Trace {
  readonly intent: CallIntent
  /** The scope that the extensions were called in. */
  readonly scope: Scope
  readonly transaction: TransactionHandle | undefined
  isRouted: boolean
  /** The source that its key or its arguments have led to. */
  resolved?: string
}

interface Traced extends Request {
  readonly [TRACE]?: Trace
}

/** Takes a request through the query extensions, and then to the router. */
export function requestHooks(
  router: Router,
  views: Views,
  directory: Directory,
  unrouted: Client,
): Pick<Hooks, 'follows' | 'request' | 'execute'> {
  const earlier = extensionsOf(unrouted)

  const executorOf = (handle: TransactionHandle | undefined): Executor | undefined =>
    handle && (ownerOf(handle, router)?.executor ?? router.unrouted.transaction)

  /** A source's own copy of an earlier extension runs in its place, since it may hold that source's settings. */
  const hooksOn = (source: Source, client: Client, request: Request): readonly QueryHook[] => {
    const copies = (source.connectionTo(source.cluster.primary) as PrismaConnection).sender.copiesOf(earlier, request)
    return [...copies, ...queryHooks(extensionsOf(client), request).slice(copies.length)]
  }

  /** An earlier extension that did not pass the operation on may have used the default primary instead. */
  const checkBypass = async (operation: Operation, trace: Trace): Promise<void> => {
    if (trace.isRouted) return
    if (operation.kind !== 'read') router.unrouted.recordWrite(operation)
    await router.run(operation, router.unrouted.bypass(executorOf(trace.transaction)))
  }

  const mustBindRows = (extensions: Extensions): boolean =>
    router.chooser.hasChoice && nodesOf(extensions).some(({ extension }) => extension.result)

  /** A row that comes through a view is bound to it by the view's membrane. Any other is bound here. */
  const fieldsFor = (client: Client, trace: Trace, executor: Executor | undefined): ResultFields | undefined => {
    const { intent } = trace
    const extensions = extensionsOf(client)
    const destination =
      !destinationOf(intent.view) && mustBindRows(extensions) && router.chooser.findDestination(intent, executor)
    if (destination)
      return new ResultFields(
        extensions,
        views.binderTo(() => ({ ...destination, ofRow: trace.resolved })),
      )
    return intent.scope.reach && new ResultFields(extensions)
  }

  return {
    follows(client, request) {
      const extensions = extensionsOf(client)
      if (currentScope().reach) return true
      return !extensions.isEmpty() && (queryHooks(extensions, request).length > 0 || mustBindRows(extensions))
    },

    request(client, given, next) {
      const intent = intentOf(router, client, given)
      const transaction = given.transaction ?? (intent.joins && transactionOf(intent.joins.client))
      const executor = executorOf(transaction)
      const scope = scopeOfHooks(router, intent, given)
      const trace: Trace = { intent, scope, transaction, isRouted: false }
      const request: Traced = { ...given, transaction, [TRACE]: trace }
      const operation = new PrismaOperation(client, request, intent)
      refuseWriteOnReplica(operation, intent.view)
      if (executor?.start?.readOnly) refuseWriteInReadOnly(operation)

      const fields = fieldsFor(client, trace, executor)
      const start = (hooks?: readonly QueryHook[]): Promise<unknown> => {
        if (transaction ?? intent.view.role === 'replica')
          hooks = (hooks ?? queryHooks(extensionsOf(client), request)).map(notingTransaction)
        let overrides: Partial<Extensions> | undefined = hooks && { getAllQueryCallbacks: () => hooks }
        if (fields) overrides = { ...overrides, getAllComputedFields: (model) => fields.forModel(model) }
        const answer =
          scope === currentScope() ? next(request, overrides) : runIn(scope, () => next(request, overrides))
        return fields ? answer.then((result) => fields.keepFor(result)) : answer
      }
      if (queryHooks(earlier, request).length === 0) return start()

      const hooks =
        directory.hasNamedSources && router.preview(operation, executor, (source) => hooksOn(source, client, request))
      return (hooks ? hooks.then(start) : start()).then(
        (value) => checkBypass(operation, trace).then(() => value),
        (error: unknown) =>
          checkBypass(operation, trace)
            .catch(ignore)
            .then(() => Promise.reject(error as Error)),
      )
    },

    execute(client, request: Traced) {
      const { transaction: handle, [TRACE]: trace } = request
      if (trace) trace.isRouted = true
      let intent = trace ? intentAfterHooks(trace) : intentOf(router, client, request)
      if (handle?.kind === 'batch' && (intent.isSentAgain || (trace && trace.transaction !== handle)))
        intent = inBatchOfExtension(intent, request, executorOf(handle))
      const original = ownerOf(handle, router)?.handle
      const operation = new PrismaOperation(client, original ? { ...request, transaction: original } : request, intent)
      if (trace) operation.onResolved = (source) => (trace.resolved = source)
      if (handle) return router.run(operation, executorOf(handle))
      return operation.kind === 'read' ? router.run(operation) : afterWrites(router.run(operation), intent.scope)
    },
  }
}

/**
 * A hook may query a client that it closed over, and may pass its operation on from any context. A scope of its own
 * covers both. That slows every promise on Node 20, so it is left out where it could not matter.
 */
function scopeOfHooks(owner: Router, { view, scope }: Intent, { model }: Request): Scope {
  const isPlainCall = view === NO_VIEW && !owner.chooser.hasChoice
  if (isPlainCall && !areScopesInUse()) return scope
  const ofOtherClient = scope.reach?.owner === owner ? undefined : scope.reach
  const reach = isPlainCall ? ofOtherClient : { owner, view, hook: { model } }
  return { ...nest({ ...scope, reach: undefined }, { role: view.role }), reach }
}

/** A scope that a hook opened around the operation counts. One that a shared queue happens to be in does not. */
function intentAfterHooks({ intent, scope }: Trace): CallIntent {
  const current = currentScope()
  return current !== scope && descends(current, scope) ? { ...intent, scope: current } : intent
}

/** The caller asked for a replica, but not for this batch. The batch's server will do, and is at least as fresh. */
function inBatchOfExtension(intent: CallIntent, request: Request, batch: Executor | undefined): CallIntent {
  const { role, source, destination } = intent.view
  const isRead = role === 'replica' && (kindOf(request) === 'read' || batch?.start?.readOnly)
  return isRead ? { ...intent, view: viewFrom([{ source, destination }]) } : intent
}
