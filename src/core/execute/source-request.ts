import type { RouteKey } from '../context/route.js'
import type { Subject } from './operation.js'

export interface SourceRequest {
  /** From `$key()`, or from the scope. */
  readonly key: RouteKey | undefined
  /** Undefined for raw SQL and for the start of a transaction. */
  readonly model: string | undefined
  /** Such as `'findMany'`, `'$queryRaw'` or `'$transaction'`. */
  readonly operation: string
  /** The arguments of a model operation, and `{}` where there are none. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- their shape depends on the user's schema
  readonly args: Readonly<Record<string, any>>
}

/** These are for `shards`. They are registered, since that may be loaded from our other build. */
export const CHECK_NAMED = Symbol.for('prisma-extension-rw-split.check-named')
export const SHARD_NAMES = Symbol.for('prisma-extension-rw-split.shard-names')
const SUBJECT = Symbol.for('prisma-extension-rw-split.subject')

export interface SourceResolver {
  (request: SourceRequest): string | undefined | PromiseLike<string | undefined>
  /** Called in its place when a view, a binding or a scope has named the source. It can only refuse. */
  readonly [CHECK_NAMED]?: (request: SourceRequest, source: string) => void
  readonly [SHARD_NAMES]?: ReadonlySet<string>
}

/** A request that shows only its four fields. */
export class SubjectRequest implements SourceRequest {
  readonly key: SourceRequest['key']
  readonly model: string | undefined
  readonly operation: string
  readonly args: SourceRequest['args']
  readonly #subject: Subject

  constructor(subject: Subject, key: RouteKey | undefined) {
    this.key = key
    this.model = subject.model
    this.operation = subject.name
    this.args = (subject.model === undefined ? undefined : subject.args) ?? {}
    this.#subject = subject
  }

  get [SUBJECT](): Subject {
    return this.#subject
  }
}

/** Gives nothing for a request that the user has made or copied. */
export function subjectIn(request: SourceRequest): Subject | undefined {
  return (request as Partial<SubjectRequest>)[SUBJECT]
}
