import type { Session } from '../freshness/session.js'
import { ignore } from '../shared/awaitable.js'
import { now } from '../shared/time.js'
import { isOutage, type Connection } from '../sources/connection.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import type { DeliveryContext } from './delivery.js'
import type { Intent, Operation, Venue } from './operation.js'
import {
  otherServer,
  otherSource,
  refuseMovedPrimary,
  refuseUnled,
  refuseWriteInReadOnly,
  refuseWriteOnReadOnly,
  refuseWriteOnReplica,
} from './refusals.js'
import { didNotRun } from './retry-policy.js'
import { Trail } from './trail.js'
import { replicaFor } from './transaction-server.js'
import type { Choice } from './view.js'

export interface Start extends Intent {
  /** The replicas on which it has failed to start. */
  readonly tried?: Server[] | undefined
}

/** A transaction's hold on one server, from before it starts until after it commits. */
export class Transaction implements Venue {
  readonly start: Start
  /** Differs from the name of its source when an unknown name fell back to the default. */
  readonly sourceName: string
  readonly server: Server
  readonly isOnPrimary: boolean
  readonly connection: Connection
  /** What it started on, with the source and the replica that this came to. */
  readonly choice: Choice
  isCommitted = false
  /** Whether an interactive one has reached its callback. */
  hasStarted = false

  readonly #context: DeliveryContext
  readonly #source: Source
  #didNotRun = false
  #writers: Set<Session | undefined> | undefined

  /** Takes over the caller's hold on the source. */
  constructor(context: DeliveryContext, source: Source, sourceName: string, start: Start, replica: Server | undefined) {
    const { view } = start
    this.#context = context
    this.#source = source
    this.start = start
    this.sourceName = sourceName
    if (!replica) refuseUnled(source)
    this.server = replica ?? source.primary
    this.isOnPrimary = this.server === source.primary
    this.connection = this.server.connection
    this.choice = { source: sourceName, role: view.role, replica: replica?.name ?? view.replica }
    const at = now()
    this.server.begin(at)
    if (replica) source.monitor.noteWork(at)
  }

  get isOnReadOnlySource(): boolean {
    return this.#source.config.readOnly
  }

  admits(wanted: Choice): boolean {
    return this.#isOwnSource(wanted.source) && this.#isOwnServer(wanted)
  }

  /** Refuses whatever asks for another source or server. */
  admit(wanted: Choice): void {
    if (!this.#isOwnSource(wanted.source)) throw otherSource(this.#source.name, String(wanted.source))
    if (!this.#isOwnServer(wanted)) throw otherServer(wanted)
  }

  run(operation: Operation, source: string): Promise<unknown> {
    this.admit({ source })
    refuseWriteOnReplica(operation, this.choice)
    if (this.start.readOnly) refuseWriteInReadOnly(operation)
    else refuseWriteOnReadOnly(operation, this.#source)
    if (operation.kind !== 'read' && this.isOnPrimary && !this.start.readOnly) {
      this.#writers ??= new Set([this.start.scope.session])
      this.#writers.add(operation.scope.session)
    }
    const answer = new Trail(this.#context, operation, this.#source).sendInTransaction(this.server, this.connection)
    if (!this.isOnPrimary && this.#source.settings.strategy === 'least-busy') {
      const sentAt = now()
      answer.then(() => this.server.latency.note(sentAt, now()), ignore)
    }
    // A batch is sent whole, and fails whole.
    if (!this.hasStarted)
      answer.catch((error) => (this.#didNotRun ||= didNotRun(this.server.diagnose(error), operation)))
    return answer
  }

  /** For a member of a batch that was made on the client from before our extension. */
  admitUnrouted(): void {
    refuseMovedPrimary(this.#source, this.connection)
  }

  /** For one that failed before its callback ran. Resolves to whether there is another server to start it on. */
  async noteFailedStart(error: unknown): Promise<boolean> {
    const source = this.#source
    const failedAt = now()
    if (this.start.readOnly && !this.isOnPrimary && this.start.view.replica === undefined) {
      // Whatever the cause, nothing has run.
      return !source.noteError(this.server, error, true).isPrismas && source.isActive
    }
    // Prisma's own limit on the wait for a connection also runs out on a frozen server.
    if (!isOutage(this.server.diagnose(error).fault) && !source.followsPrimary) return false
    source.noteError(this.server, error)
    if (this.isOnPrimary && !source.followsPrimary && !this.start.readOnly) return false
    const isDown = await source.isDown(this.server, failedAt)
    if (!this.isOnPrimary || !source.isActive) return false
    if (isDown && this.start.readOnly) await source.measure()
    const replica = await replicaFor(source, this.start, this.#context.readYourWrites)
    return source.isActive && (replica !== undefined || source.hasLeaderAfter(this.server, isDown))
  }

  /** For a statement of our own, whose other errors are expected. */
  noteOutage(error: unknown): void {
    const { fault } = this.server.diagnose(error)
    if (isOutage(fault) || fault === 'needs-primary') this.#source.noteError(this.server, error, true)
  }

  /** Whatever the outcome: a commit that failed may still have happened. */
  recordWrites(): void {
    if (this.#didNotRun) return
    for (const session of this.#writers ?? []) this.#context.readYourWrites.recordWrite(this.#source, session)
  }

  end(): void {
    this.recordWrites()
    this.release()
  }

  release(): void {
    this.server.work.end()
    this.#context.registry.release(this.#source)
  }

  #isOwnSource(name: string | undefined): boolean {
    return name === undefined || name === this.sourceName || name === this.#source.name
  }

  #isOwnServer({ role, replica }: Choice): boolean {
    const isOwnReplica = replica === undefined || replica === this.choice.replica
    // Where a read-only one happens to be must not decide what it may ask for.
    return (
      role === undefined ||
      (role === (this.choice.role ?? (this.start.readOnly ? 'replica' : 'primary')) && isOwnReplica)
    )
  }
}
