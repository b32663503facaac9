import type { RouteReason } from '../shared/events.js'
import { now } from '../shared/time.js'
import type { Connection } from '../sources/connection.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import type { Lease, Operation } from './operation.js'
import type { Services } from './services.js'

/** Sends the tries of one operation, counts them, and tells listeners how it went. */
export class Reporter {
  readonly #services: Services
  readonly #operation: Operation
  readonly #source: Source
  /** How many reads it counts as. */
  readonly #reads: number
  readonly #startedAt: number | undefined
  /** These three describe the last try. */
  #reason: RouteReason = 'read'
  #server: Server | undefined
  #isOnPrimary = false
  #tries = 0

  constructor(services: Services, operation: Operation, source: Source) {
    this.#services = services
    this.#operation = operation
    this.#source = source
    this.#reads = operation.kind === 'read' || operation.kind === 'raw-query' ? (operation.parts?.length ?? 1) : 0
    this.#startedAt = services.events.wantsOperations ? now() : undefined
  }

  send(server: Server, connection: Connection, reason: RouteReason, lease?: Lease): Promise<unknown> {
    this.#reason = reason
    this.#server = server
    this.#isOnPrimary = server === this.#source.cluster.primary
    this.#tries++
    if (this.#reads > 0) server.counts.reads += this.#reads
    else server.counts.writes++
    return lease ? lease.send(this.#operation) : this.#operation.send(connection)
  }

  /** The transaction accounts for the work: a member of a batch that is refused never ends. */
  sendInTransaction(server: Server, connection: Connection): Promise<unknown> {
    const answer = this.send(server, connection, 'transaction')
    answer.then(
      () => {
        server.noteAnswer()
        this.report('ok', undefined)
      },
      (error: unknown) => {
        this.#source.cluster.noteError(server, error, true)
        this.report('error', error)
      },
    )
    return answer
  }

  report(outcome: 'ok' | 'error', error: unknown): void {
    if (!this.#server) return
    const { readsByReason } = this.#source
    if (this.#reads > 0) readsByReason[this.#reason] = (readsByReason[this.#reason] ?? 0) + this.#reads
    if (this.#startedAt === undefined) return
    for (const part of this.#operation.parts ?? [this.#operation])
      this.#emit(part, this.#server, this.#startedAt, outcome, error)
  }

  #emit(operation: Operation, server: Server, startedAt: number, outcome: 'ok' | 'error', error: unknown): void {
    const { events, slowMs } = this.#services
    const event = Object.freeze({
      source: this.#source.name,
      target: server.name,
      role: this.#isOnPrimary ? 'primary' : 'replica',
      reason: this.#reason,
      model: operation.model,
      operation: operation.name,
      tries: this.#tries,
      durationMs: now() - startedAt,
      outcome,
      errorCode: outcome === 'ok' ? undefined : server.diagnose(error).code,
    })
    events.emit('operation', event)
    if (event.durationMs >= slowMs) events.emit('slow', event)
  }
}
