import type { Scope } from '../core/context/scope.js'
import type { View } from '../core/context/view.js'
import type { Intent, Lease, Operation, OperationKind } from '../core/execute/operation.js'
import type { Connection } from '../core/sources/connection.js'
import { escapesTransaction, isOneStatement, looksLikeRead } from '../dialects/statements.js'
import { modelsOf, type Client, type Request, type TransactionHandle } from './internals.js'
import type { PrismaConnection } from './prisma-connection.js'
import { lease } from './prisma-lease.js'
import { relatedModels } from './relations.js'

/** An action that is not listed counts as a write. */
const KINDS = new Map<string, OperationKind>([
  ['findUnique', 'read'],
  ['findUniqueOrThrow', 'read'],
  ['findFirst', 'read'],
  ['findFirstOrThrow', 'read'],
  ['findMany', 'read'],
  ['count', 'read'],
  ['aggregate', 'read'],
  ['groupBy', 'read'],
  ['findRaw', 'read'],
  ['aggregateRaw', 'read'],
  ['queryRaw', 'raw-query'],
  ['executeRaw', 'raw-execute'],
  ['runCommandRaw', 'raw-execute'],
])

export function kindOf({ action }: Request): OperationKind {
  return KINDS.get(action) ?? 'write'
}

export class PrismaOperation implements Operation {
  readonly kind: OperationKind
  readonly model: string | undefined
  readonly name: string
  readonly args: unknown
  readonly view: View
  readonly scope: Scope
  readonly batchKey: string | undefined
  onResolved: Operation['onResolved']
  /** The client that it was made on. */
  readonly client: Client

  readonly #request: Request

  constructor(client: Client, request: Request, { view, scope }: Intent) {
    const { action, model } = request
    this.kind = kindOf(request)
    this.model = model
    this.name = model === undefined ? request.clientMethod : action
    this.args = request.args
    this.view = view
    this.scope = scope
    // Coarser than Prisma's own key, which needs the serialized query.
    this.batchKey = action === 'findUnique' || action === 'findUniqueOrThrow' ? model : undefined
    this.client = client
    this.#request = request
  }

  relatedModels(): Iterable<string> {
    return this.model === undefined ? [] : relatedModels(modelsOf(this.client), this.model, this.name, this.args)
  }

  shape(): string {
    return this.model === undefined ? this.#sql : [this.model, ...this.relatedModels()].join()
  }

  isAtomic(): boolean {
    return this.model !== undefined || isOneStatement(this.#sql)
  }

  escapesTransaction(): boolean {
    return this.model === undefined && escapesTransaction(this.#sql)
  }

  looksLikeRead(): boolean {
    return this.kind === 'raw-query' && looksLikeRead(this.#sql)
  }

  get #sql(): string {
    const sql: unknown = Array.isArray(this.args) ? this.args[0] : (this.args as { sql?: unknown } | undefined)?.sql
    return typeof sql === 'string' ? sql : ''
  }

  /** Its place in a batch, as Prisma made that. */
  get handle(): TransactionHandle | undefined {
    return this.#request.transaction
  }

  within(transaction: TransactionHandle): PrismaOperation {
    return new PrismaOperation(this.client, { ...this.#request, transaction }, this)
  }

  lease(connection: Connection): Promise<Lease> {
    return lease(connection, undefined, this.kind !== 'read' && this.view.role === 'replica')
  }

  send(connection: Connection): Promise<unknown> {
    return (connection as PrismaConnection).sender.execute(this.client, this.#request)
  }
}
