import type { RouteKey } from '../context/route.js'
import { andThen, type Awaitable } from '../shared/awaitable.js'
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
export const SHARDING = Symbol.for('prisma-extension-rw-split.sharding')
const HIDDEN = Symbol.for('prisma-extension-rw-split.request')

export interface SourceResolver {
  (request: SourceRequest): string | undefined | PromiseLike<string | undefined>
  readonly [SHARDING]?: Sharding
}

export interface Sharding {
  readonly sources: ReadonlySet<string>
  /** From each sharded model to its key. */
  readonly keys: ReadonlyMap<string, string>
  /** Called in the resolver's place when a view, a binding or a scope has named the source. It can only refuse. */
  checkNamed(request: SourceRequest, source: string): void
}

export interface HiddenRequest {
  readonly subject: Subject
  /** A resolver may set it, to refuse the work by what its source says. The resolver itself then need not be async. */
  admit?: (source: string) => Awaitable<unknown>
}

/** A request that shows only its four fields. */
export class SubjectRequest implements SourceRequest {
  readonly key: SourceRequest['key']
  readonly model: string | undefined
  readonly operation: string
  readonly args: SourceRequest['args']
  readonly #hidden: HiddenRequest

  constructor(subject: Subject, key: RouteKey | undefined) {
    this.key = key
    this.model = subject.model
    this.operation = subject.name
    this.args = (subject.model === undefined ? undefined : subject.args) ?? {}
    this.#hidden = { subject }
  }

  get [HIDDEN](): HiddenRequest {
    return this.#hidden
  }

  /** Gives the source once the work may go there. */
  admitTo(source: string): Awaitable<string> {
    return andThen(this.#hidden.admit?.(source), () => source)
  }
}

/** Gives nothing for a request that the user has made or copied. */
export function hiddenIn(request: SourceRequest): HiddenRequest | undefined {
  return (request as Partial<SubjectRequest>)[HIDDEN]
}
