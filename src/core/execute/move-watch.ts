// A catalog's source can move to another database. Work learns of that when the old database refuses it.
import { UnavailableError } from '../shared/errors.js'
import { now } from '../shared/time.js'
import { MOVE_MS, type Catalog } from '../sources/catalog.js'
import type { Diagnosis } from '../sources/connection.js'
import { CutOffError } from '../sources/pool.js'
import type { Source } from '../sources/source.js'
import type { Intent, Operation } from './operation.js'
import { didNotRun } from './retry-policy.js'

/** Our own refusals say that no server could take the work. */
function diagnose(source: Source, error: unknown): Diagnosis {
  const isRefusal = error instanceof UnavailableError && !(error instanceof CutOffError)
  return isRefusal ? { fault: 'unreachable', code: error.code } : source.cluster.primary.diagnose(error)
}

export function hintsAtMove(source: Source, error: unknown): boolean {
  const { fault } = diagnose(source, error)
  return fault !== 'query' && fault !== 'conflict'
}

function isRefusalToWrite(source: Source, error: unknown): boolean {
  return diagnose(source, error).fault === 'needs-primary'
}

/** Whether the database still lets a transaction begin, so that the next one would fail in its callback too. */
export function refusesStatements(source: Source, error: unknown): boolean {
  return isRefusalToWrite(source, error) || diagnose(source, error).fault === 'unsupported'
}

/** Whether an operation that failed with this error has provably changed nothing. */
export function changedNothing(source: Source, operation: Operation, error: unknown): boolean {
  if (operation.kind === 'read') return true
  const diagnosis = diagnose(source, error)
  return didNotRun(diagnosis, operation) || (diagnosis.fault === 'unsupported' && operation.isAtomic())
}

/** The time that one operation or transaction spends on looking for its source's new database. */
export class MoveWatch {
  readonly #catalog: Catalog | undefined
  #deadline: number | undefined

  constructor(catalog: Catalog | undefined) {
    this.#catalog = catalog
  }

  /** Whether the catalog's source, on which the work has failed with this error, has been replaced. */
  async findsMoved(source: Source, { view, readOnly }: Intent, error: unknown): Promise<boolean> {
    if (!hintsAtMove(source, error)) return false
    const failedAt = now()
    const isFirst = this.#deadline === undefined
    const deadline = (this.#deadline ??= failedAt + MOVE_MS)
    if (failedAt >= deadline) return false

    const isBeingMoved = isRefusalToWrite(source, error)
      ? view.role !== 'replica' && !readOnly
      : source.cluster.isActive && (await source.cluster.isDown(source.cluster.primary, failedAt))
    // Any other error, such as that of a missing table, may only come from a move that is already over.
    if (!isBeingMoved && !isFirst) return false
    return this.#catalog!.findsMoved(source, deadline, isBeingMoved)
  }
}
