import { RoutingError } from '../shared/errors.js'
import type { RouteReason } from '../shared/events.js'
import { now, TIMED_OUT, within } from '../shared/time.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import { WentDownError } from '../sources/waiting-reads.js'
import { FailedCheck, withFitMember } from './checked-read.js'
import type { Task, TaskFailure } from './execute.js'
import { sendGuarded } from './guarded-sql.js'
import type { Demand } from './need.js'
import { mayWrite, type Operation } from './operation.js'
import { changedServer } from './refusals.js'
import { Reporter } from './reporter.js'
import { didNotRun } from './retry-policy.js'
import type { Try } from './search.js'
import { mayAnswer } from './select-server.js'
import type { Services } from './services.js'

/** Ends a try that has run over `readTimeoutMs`. It never reaches the caller. */
class ReadTimeout extends Error {}

/** An operation outside any transaction. */
export class OperationTask implements Task {
  readonly #services: Services
  readonly #operation: Operation
  readonly #source: Source
  readonly #reporter: Reporter
  /** These two describe the last try. */
  #cannotWrite = false
  #answer: Promise<unknown> | undefined

  /** Takes over the caller's hold on the source. */
  constructor(services: Services, operation: Operation, source: Source) {
    this.#services = services
    this.#operation = operation
    this.#source = source
    this.#reporter = new Reporter(services, operation, source)
  }

  send({ server, isOnPrimary, check }: Try, reason: RouteReason): Promise<unknown> {
    const { kind, view } = this.#operation
    const isOnStandby = !server.isBalanced && this.#source.gate.progressOf(server.name).reading?.readOnly === true
    this.#cannotWrite = kind === 'read' || (kind === 'raw-query' && (check !== undefined || isOnStandby))
    const answer = check ? this.#sendChecked(server, check, reason) : this.#sendUnchecked(server, reason)
    this.#answer = answer
    if (isOnPrimary || !this.#cannotWrite || view.replica !== undefined) return answer

    const { readTimeoutMs } = this.#source.settings
    if (readTimeoutMs === undefined) return server.waitingReads.unlessDown(answer)
    return within(readTimeoutMs, server.waitingReads.unlessDown(answer)).then((result) => {
      if (result === TIMED_OUT) throw new ReadTimeout()
      return result
    })
  }

  isVoid({ server, sentAt, mayBeVoid }: Try): boolean {
    return mayBeVoid && server.setbackAt >= sentAt
  }

  mayHaveWritten({ server, sentAt, check }: Try): boolean {
    return this.#operation.kind !== 'read' && !check && (server.watch?.writableAt ?? Infinity) >= sentAt
  }

  noteAnswer({ server, isOnPrimary, sentAt }: Try): void {
    server.noteAnswer()
    if (isOnPrimary) this.#recordWrite()
    else if (this.#source.settings.strategy === 'least-busy') server.latency.note(sentAt, server.answeredAt)
  }

  noteError(attempt: Try, error: unknown): TaskFailure {
    const { server, isOnPrimary, sentAt } = attempt
    const operation = this.#operation
    const isBatch = operation.parts !== undefined
    const cannotWrite = this.#cannotWrite && !this.mayHaveWritten(attempt)
    const facts = { kind: operation.kind, cannotWrite, didNotRun: false, isBatch }
    if (!cannotWrite && (error instanceof ReadTimeout || error instanceof WentDownError)) throw changedServer()
    // A replica also counts as down while long reads fill its pool, so those must not all be sent to the primary.
    if (error instanceof ReadTimeout || error instanceof WentDownError) {
      const answer = this.#answer!
      server.latency.note(sentAt, now())
      this.#abandon(server, answer)
      return {
        ...facts,
        diagnosis: { fault: 'query', code: undefined },
        lateAnswer: () => this.#lateAnswer(attempt, answer),
      }
    }
    if (this.#isGuarded && error instanceof RoutingError) throw error
    const diagnosis = this.#source.noteError(server, error, isBatch || this.#isGuarded)
    facts.didNotRun = didNotRun(diagnosis, operation)
    // Any other error does not prove that nothing was committed.
    if (isOnPrimary && !facts.didNotRun) this.#recordWrite()
    return { ...facts, diagnosis }
  }

  end(failure: { readonly error: unknown } | undefined): void {
    this.#services.registry.release(this.#source)
    this.#reporter.report(failure ? 'error' : 'ok', failure?.error)
  }

  get #isGuarded(): boolean {
    const operation = this.#operation
    return operation.view.role === 'replica' && operation.kind !== 'read' && operation.looksLikeRead !== undefined
  }

  #sendUnchecked(server: Server, reason: RouteReason): Promise<unknown> {
    const reporter = this.#reporter
    if (!this.#isGuarded) return reporter.send(server, server.connection, reason)
    return sendGuarded(this.#source, server, this.#operation, (lease) =>
      reporter.send(server, server.connection, reason, lease),
    )
  }

  #sendChecked(server: Server, demand: Demand, reason: RouteReason): Promise<unknown> {
    const answer = withFitMember(this.#source, server, this.#operation, demand, (lease) => {
      // The read may have gone elsewhere while this try waited for its connection.
      if (this.#answer !== answer) throw new FailedCheck()
      return this.#reporter.send(server, server.connection, reason, lease)
    })
    return answer
  }

  /** Leaves a read to end on its own. It still occupies its server. */
  #abandon(server: Server, answer: Promise<unknown>): void {
    server.abandoned++
    void answer
      .then(
        () => server.noteAnswer(),
        (error: unknown) => error instanceof FailedCheck || this.#source.noteError(server, error),
      )
      .then(() => server.abandoned--)
  }

  /** Waits for a read that was given up, for as long as its server may answer. */
  #lateAnswer(attempt: Try, answer: Promise<unknown>): Promise<unknown> {
    return attempt.server.waitingReads
      .unlessDown(answer)
      .catch((error: unknown) => {
        if (error instanceof WentDownError && mayAnswer(this.#source, attempt.server))
          return this.#lateAnswer(attempt, answer)
        throw error
      })
      .finally(() => {
        if (this.isVoid(attempt)) throw new FailedCheck()
      })
  }

  #recordWrite(): void {
    if (mayWrite(this.#operation))
      this.#services.readYourWrites.recordWrite(this.#source, this.#operation.scope.session)
  }
}
