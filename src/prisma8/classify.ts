import * as prisma from '@prisma/orm-postgres/relational-core/ast'
import type { OperationKind } from '../core/execute/operation.js'
import { modelOf, type Contract, type Table } from './contract.js'
import { expectOfPrisma } from './unsupported.js'

export interface Ast {
  readonly kind: string
  readonly locking?: unknown
  readonly result?: { readonly kind: string }
}

/** What the syntax tree of a plan shows. */
export interface Classification {
  readonly kind: OperationKind
  readonly locks: boolean
  readonly name: string
  /** That of the first table, in this contract. */
  readonly model?: string | undefined
  readonly contract?: Contract
  readonly tables: readonly Table[]
}

interface Findings {
  kind: OperationKind
  locks: boolean
  readonly tables: Table[]
}

/** The kinds of statement that we know, with what each is to the router. */
const STATEMENTS: ReadonlyMap<unknown, OperationKind> = new Map([
  ['select', 'read'],
  ['insert', 'write'],
  ['update', 'write'],
  ['delete', 'write'],
  ['raw-query', 'raw-query'],
])

/** These hold the user's values, or nothing that matters here. */
const LEAVES = new Set<unknown>(['column-ref', 'param-ref', 'prepared-param-ref', 'literal'])

/** A read that we took for a plain one because a name had changed would lose its lock on a replica. */
export function checkSyntaxTree(): void {
  expectOfPrisma({
    RawExpr: prisma.RawExpr !== undefined && new prisma.RawExpr({ parts: [] }).kind === 'raw-expr',
    'SelectAst.locking': prisma.SelectAst !== undefined && 'locking' in prisma.SelectAst.noFrom(),
  })
}

export function isOfOurCopy(ast: Ast): boolean {
  return Object.prototype.isPrototypeOf.call(Object.getPrototypeOf(prisma.SelectAst.prototype), ast)
}

export function classify(ast: Ast, contract: Contract): Classification {
  const known = ast.result?.kind === 'affected-count' ? undefined : STATEMENTS.get(ast.kind)
  const findings: Findings = { kind: known ?? 'raw-execute', locks: false, tables: [] }
  if (ast.kind !== 'raw-query') visit(ast, findings)
  const { kind, locks, tables } = findings
  return { kind, locks, name: ast.kind, model: tables[0] && modelOf(tables[0], contract), contract, tables }
}

/** A lock, raw SQL or another statement can be at any depth. It follows every field, so that new ones are covered. */
function visit(node: object, findings: Findings): void {
  const { kind, locking } = node as Partial<Ast>
  if (kind === 'table-source') return void findings.tables.push(node)
  // Of a write, only its table matters.
  if (LEAVES.has(kind) || (findings.kind === 'write' && findings.tables.length > 0)) return
  if (locking !== undefined) findings.locks = true
  if (findings.kind === 'read' && kind !== 'select') {
    if (kind === 'raw-expr') findings.kind = 'raw-query'
    else if (STATEMENTS.has(kind)) findings.kind = 'raw-execute'
  }
  for (const child of Object.values(node) as unknown[])
    if (typeof child === 'object' && child !== null) visit(child, findings)
}
