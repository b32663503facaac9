import { detached } from './async-context.js'
import { ignore, isThenable } from './awaitable.js'
import { ConfigurationError } from './errors.js'

/** Why an operation ran where it did. */
export type RouteReason =
  | 'read'
  | 'write'
  | 'raw'
  | 'transaction'
  | 'during-transaction'
  | 'pinned'
  | 'default-read'
  | 'no-replicas'
  | 'not-caught-up'
  | 'fallback'

export type ReplicaState = 'up' | 'down' | 'lagging' | 'promoted'

/** One operation that was sent, reported when it ends. It never holds arguments, SQL or error messages. */
export interface OperationEvent {
  readonly source: string
  /** The server that had the last try: `'primary'`, or a replica's name. A server keeps its name when its role changes. */
  readonly target: string
  readonly role: 'primary' | 'replica'
  readonly reason: RouteReason
  readonly model: string | undefined
  /** Such as `'findMany'` or `'$queryRaw'`. */
  readonly operation: string
  readonly tries: number
  readonly durationMs: number
  readonly outcome: 'ok' | 'error'
  readonly errorCode: string | undefined
}

export interface ReplicaEvent {
  readonly source: string
  readonly replica: string
  readonly state: ReplicaState
  readonly previous: ReplicaState
  /** For the state `'down'`: the kind of fault, such as `'unreachable'`. */
  readonly cause: string | undefined
}

export interface SourceEvent {
  readonly source: string
  /** `'unknown'` reports an operation that `unknownSource: 'default'` sent to the default source. */
  readonly change: 'added' | 'replaced' | 'removed' | 'evicted' | 'refresh-failed' | 'unknown'
}

export interface RoutingEvents {
  operation: OperationEvent
  /** An operation that took `slowMs` or longer. */
  slow: OperationEvent
  replica: ReplicaEvent
  source: SourceEvent
}

type Listener<Name extends keyof RoutingEvents> = (event: RoutingEvents[Name]) => unknown

/** Unlike Node's EventEmitter, this keeps a failing listener away from the query and from the other listeners. */
export class Events {
  readonly #listeners: { [Name in keyof RoutingEvents]: readonly Listener<Name>[] } = {
    operation: [],
    slow: [],
    replica: [],
    source: [],
  }
  readonly #failed = new WeakSet<object>()
  readonly #warnings = new Set<string>()

  get wantsOperations(): boolean {
    return this.#listeners.operation.length > 0 || this.#listeners.slow.length > 0
  }

  on<Name extends keyof RoutingEvents>(name: Name, listener: Listener<Name>): () => void {
    if (!Object.hasOwn(this.#listeners, name) || typeof listener !== 'function') {
      const names = Object.keys(this.#listeners).join(', ')
      throw new ConfigurationError('INVALID_OPTION', `$routing.on takes an event name (${names}) and a function.`)
    }
    const listeners = this.#listeners as Record<Name, readonly Listener<Name>[]>
    const own: Listener<Name> = (event) => listener(event)
    listeners[name] = [...listeners[name], own]
    return () => {
      listeners[name] = listeners[name].filter((other) => other !== own)
    }
  }

  emit<Name extends keyof RoutingEvents>(name: Name, event: RoutingEvents[Name]): void {
    for (const listener of this.#listeners[name]) {
      try {
        detached(() => {
          const result = listener(event)
          if (isThenable(result)) result.then(ignore, () => this.#warnOfListener(name, listener))
        })
      } catch {
        this.#warnOfListener(name, listener)
      }
    }
  }

  /** Emits a process warning, once for each code. */
  warnOnce(code: string, message: () => string): void {
    if (this.#warnings.has(code)) return
    this.#warnings.add(code)
    process.emitWarning(message(), { code })
  }

  #warnOfListener(name: string, listener: object): void {
    if (this.#failed.has(listener)) return
    this.#failed.add(listener)
    process.emitWarning(`A listener given to $routing.on('${name}') failed. Catch errors inside it to see them.`, {
      code: 'RW_SPLIT_LISTENER_FAILED',
    })
  }
}
