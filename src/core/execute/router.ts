import { destinationOf } from '../context/view.js'
import { andThen, type Awaitable } from '../shared/awaitable.js'
import { NoSchemaError } from '../shared/errors.js'
import type { Events } from '../shared/events.js'
import type { Directory } from '../sources/directory.js'
import type { Source } from '../sources/source.js'
import { Batch } from './batch.js'
import { execute, type Task } from './execute.js'
import { changedNothing, MoveWatch, refusesStatements } from './move-watch.js'
import { OperationTask } from './operation-task.js'
import type { Executor, Intent, Operation, Subject } from './operation.js'
import { ReadOnlyBatch, type SendAll } from './read-only-batch.js'
import { ReadYourWrites } from './read-your-writes.js'
import { isWriteOnReadOnly, otherSource, writeOnReadOnly } from './refusals.js'
import { Search } from './search.js'
import type { Services } from './services.js'
import { SourceChooser, type ChoiceConfig } from './source-chooser.js'
import { TransactionTask, type TransactionBody } from './transaction-task.js'
import type { HeldTransaction } from './transaction.js'
import { Unrouted } from './unrouted.js'

export interface RouterConfig extends ChoiceConfig {
  readonly slowMs: number
}

/** Where all work enters. It is given its source, and goes on to its transaction or to the execution loop. */
export class Router {
  readonly readYourWrites: ReadYourWrites
  readonly unrouted: Unrouted
  readonly config: RouterConfig
  readonly chooser: SourceChooser
  readonly #directory: Directory
  readonly #services: Services

  readonly #outsideTransactions: Executor = {
    run: (operation, name) => {
      const source = this.#directory.acquire(name)
      return source instanceof Promise
        ? source.then((it) => this.#runOn(it, operation))
        : this.#runOn(source, operation)
    },
  }

  constructor(config: RouterConfig, directory: Directory, events: Events) {
    const { registry, catalog } = directory
    this.readYourWrites = new ReadYourWrites(registry)
    this.config = config
    this.#directory = directory
    this.chooser = new SourceChooser(config, directory)
    this.#services = { registry, catalog, events, readYourWrites: this.readYourWrites, slowMs: config.slowMs }
    this.unrouted = new Unrouted(this.#services)
  }

  /** Throws or rejects. It is not async, to spare the usual request a promise. */
  run(operation: Operation, executor = this.#outsideTransactions): Promise<unknown> {
    const chosen = this.chooser.choose(operation, executor)
    const name = leavesKeyOfBatch(operation, executor) ? this.#agreeing(chosen, executor.start!) : chosen
    return typeof name === 'string' ? executor.run(operation, name) : name.then((it) => executor.run(operation, it))
  }

  /** Throws or rejects. If `body` fails before the transaction has started, it may be called for another server. */
  transact(start: Intent, body: TransactionBody, source?: string): Promise<unknown> {
    const subject = subjectOf(start)
    const name = source ?? this.chooser.choose(subject)
    return andThen(name, (it) => this.#transactOn(it, subject, start, body)) as Promise<unknown>
  }

  /** For a transaction that is not one function call. It stays on the first server that it is given. */
  begin(start: Intent, source?: string): Promise<HeldTransaction> {
    return new Promise((resolve, reject) => {
      let cutOff: (error: unknown) => void = reject
      const body: TransactionBody = (transaction) =>
        new Promise<void>((release) => resolve({ transaction, release, onCutOff: (listener) => (cutOff = listener) }))
      this.transact(start, body, source).catch((error: unknown) => cutOff(error))
    })
  }

  beginBatch(start: Intent): Batch {
    return new Batch(start, (source) => this.begin(start, source))
  }

  watchForMove(): MoveWatch {
    return new MoveWatch(this.#directory.catalog)
  }

  beginReadOnlyBatch(start: Intent, sendAll: SendAll): ReadOnlyBatch {
    return new ReadOnlyBatch(start, sendAll, this.#outsideTransactions)
  }

  /** Gives `use` the source that the operation has so far. Its extensions may yet change or refuse it. */
  async preview<T>(
    operation: Operation,
    executor: Executor | undefined,
    use: (source: Source) => T,
  ): Promise<T | undefined> {
    let name: string
    try {
      name = await this.chooser.choose(operation, executor)
    } catch {
      return undefined
    }
    const source = await this.#directory.find(name)
    if (!source) return undefined
    try {
      return use(source)
    } finally {
      this.#directory.registry.release(source)
    }
  }

  async #agreeing(chosen: Awaitable<string>, start: Intent): Promise<string> {
    const name = await chosen
    const ofBatch = await this.chooser.choose(subjectOf(start))
    if (name !== ofBatch) throw otherSource(ofBatch, name)
    return name
  }

  #transactOn(name: string, subject: Subject, start: Intent, body: TransactionBody, watch?: MoveWatch): unknown {
    return andThen(this.#directory.acquire(name), (source) => {
      const task = new TransactionTask(this.#services, source, name, start, body)
      const search = new Search(source, subject, this.readYourWrites)
      return this.#execute(search, task, async (error) => {
        // A callback is never run twice. Its error waits for the move, so that the caller's next try succeeds.
        if (task.hasStarted && !refusesStatements(source, error)) throw error
        watch ??= this.watchForMove()
        if (!(await watch.findsMoved(source, start, error)) || task.hasStarted) throw error
        return this.#transactOn(name, subject, start, body, watch)
      })
    })
  }

  #runOn(source: Source, operation: Operation, watch?: MoveWatch): Promise<unknown> {
    if (isWriteOnReadOnly(operation, source)) {
      this.#directory.registry.release(source)
      throw writeOnReadOnly(operation, source)
    }
    const task = new OperationTask(this.#services, operation, source)
    const search = new Search(source, operation, this.readYourWrites)
    return this.#execute(search, task, async (error) => {
      watch ??= this.watchForMove()
      if (!changedNothing(source, operation, error) || !(await watch.findsMoved(source, operation, error))) throw error
      return andThen(this.#directory.acquire(source.name), (moved) => this.#runOn(moved, operation, watch))
    })
  }

  /** `onError` is for a catalog's source, which stays open meanwhile, since only its client can say what an error means. */
  #execute(search: Search, task: Task, onError: (error: unknown) => Promise<unknown>): Promise<unknown> {
    const { source } = search
    if (!source.fromCatalog) return execute(search, task)
    const { registry } = this.#directory
    return execute(search, task, (error) => {
      // Unlike `registry.hold`, this does not wake a client that has been disconnected meanwhile.
      source.work.begin()
      return onError(error).finally(() => {
        registry.release(source)
        // A catalog may give a schema for any name, and those that do not exist must not fill status().
        if (error instanceof NoSchemaError) registry.forgetIfIdle(source)
      })
    })
  }
}

/** Whether it is a member of a batch on `$key()`, and has chosen a database of its own. */
function leavesKeyOfBatch({ view }: Operation, { start, sourceName }: Executor): boolean {
  const ofBatch = sourceName === undefined ? start?.view.destination : undefined
  return ofBatch?.key !== undefined && (destinationOf(view) ?? ofBatch) !== ofBatch
}

const noModels = (): string[] => []
const noShape = (): string => ''

function subjectOf({ view, scope, readOnly }: Intent): Subject {
  const kind = 'transaction'
  return {
    kind,
    model: undefined,
    name: '$transaction',
    args: undefined,
    view,
    scope,
    readOnly,
    relatedModels: noModels,
    shape: noShape,
  }
}
