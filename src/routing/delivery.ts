import { ignore } from '../shared/awaitable.js'
import type { Events, RouteReason } from '../shared/events.js'
import { now, TIMED_OUT, within } from '../shared/time.js'
import { replicaNamed } from '../topology/changes.js'
import { isOutage, type Connection, type Fault } from '../topology/connection.js'
import type { Host } from '../topology/host.js'
import type { Replica } from '../topology/replica.js'
import type { Source } from '../topology/source.js'
import type { Operation, View } from './operation.js'
import { primaryReason } from './policy.js'
import { chooseReplica } from './replica-chooser.js'
import type { Scope } from './scope.js'
import type { Sessions } from './sessions.js'
import { isDuringTransaction } from './transaction-callback.js'

export interface DeliveryContext {
  readonly events: Events
  readonly sessions: Sessions
  readonly slowMs: number
}

/** The server that a transaction is on. */
export interface Seat {
  readonly host: Host
  readonly replica: Replica | undefined
  readonly connection: Connection
}

/** Takes one operation to a server of its source, tries others where that is safe, and reports how it went. */
export class Delivery {
  readonly #context: DeliveryContext
  readonly #operation: Operation
  readonly #source: Source
  readonly #scope: Scope
  readonly #startedAt: number | undefined
  #host: Host | undefined
  #reason: RouteReason = 'read'
  #tries = 0

  constructor(context: DeliveryContext, operation: Operation, source: Source, scope: Scope) {
    this.#context = context
    this.#operation = operation
    this.#source = source
    this.#scope = scope
    this.#startedAt = context.events.wantsOperations ? now() : undefined
  }

  alone(view: View): Promise<unknown> {
    const reason = primaryReason({
      kind: this.#operation.kind,
      viewRole: view.role,
      scopeRole: this.#scope.role,
      duringTransaction: isDuringTransaction(),
      hasReplicas: this.#source.replicas.length > 0,
      settings: this.#source.settings,
    })
    return this.#reported(reason ? this.#toPrimary(reason) : this.#toReplicas(view))
  }

  /** The transaction accounts for the work: a member of a batch that is refused never ends. */
  inTransaction({ host, replica, connection }: Seat): Promise<unknown> {
    this.#aimAt(host, 'transaction')
    return this.#reported(this.#send(host, replica, connection))
  }

  async #toPrimary(reason: RouteReason): Promise<unknown> {
    const host = this.#source.primary
    this.#aimAt(host, reason)
    host.work.begin()
    try {
      return await this.#send(host, undefined, host.connection)
    } finally {
      host.work.end()
      // Also after an error, which does not prove that nothing was committed.
      if (this.#operation.kind !== 'read') this.#context.sessions.recordWrite(this.#source, this.#scope.session)
    }
  }

  async #toReplicas(view: View): Promise<unknown> {
    const source = this.#source
    if (view.replica !== undefined) return this.#toReplica(replicaNamed(source, view.replica), 'pinned', undefined)

    const { kind, batchKey } = this.#operation
    const pinned = view.role === 'replica'
    const needs = {
      requirement: pinned ? undefined : this.#context.sessions.requirement(source, this.#scope.session),
      readOnly: !pinned && kind !== 'read',
      batchKey,
    }
    const tried: Replica[] = []
    for (;;) {
      const replica = chooseReplica(source, needs, tried)
      if (typeof replica === 'string') return this.#toPrimary(replica)
      const cannotWrite = kind === 'read' || (kind === 'raw-query' && replica.progress.isReadOnly(now()))
      const timeoutMs = cannotWrite ? source.settings.readTimeoutMs : undefined
      try {
        const result = await this.#toReplica(replica, pinned ? 'pinned' : 'read', timeoutMs)
        if (result !== TIMED_OUT) return result
      } catch (error) {
        const { fault } = replica.host.diagnose(error)
        // After $disconnect, another try would open a new connection.
        if (!source.isActive) throw error
        if (fault === 'needs-primary' && !pinned) return this.#toPrimary('fallback')
        if (!mayResend(fault, cannotWrite)) throw error
      }
      tried.push(replica)
    }
  }

  async #toReplica(replica: Replica, reason: RouteReason, timeoutMs: number | undefined): Promise<unknown> {
    const { host } = replica
    const connection = connectionOf(replica)
    this.#aimAt(host, reason)
    host.work.begin()
    replica.watch()
    try {
      const answer = this.#send(host, replica, connection)
      if (timeoutMs === undefined) return await answer
      const result = await within(timeoutMs, answer)
      if (result === TIMED_OUT) {
        replica.abandoned++
        void answer.catch(ignore).then(() => replica.abandoned--)
      }
      return result
    } finally {
      host.work.end()
    }
  }

  #aimAt(host: Host, reason: RouteReason): void {
    this.#host = host
    this.#reason = reason
    this.#tries++
  }

  #send(host: Host, replica: Replica | undefined, connection: Connection): Promise<unknown> {
    const { kind } = this.#operation
    if (kind === 'read' || kind === 'raw-query') host.counts.reads++
    else host.counts.writes++
    const answer = this.#operation.send(connection)
    answer.then(
      () => {
        host.noteAnswer()
        replica?.noteAnswer()
      },
      (error: unknown) => noteError(host, replica, error),
    )
    return answer
  }

  #reported(outcome: Promise<unknown>): Promise<unknown> {
    if (this.#startedAt === undefined) return outcome
    outcome.then(
      () => this.#report('ok', undefined),
      (error: unknown) => this.#report('error', this.#host?.diagnose(error).code),
    )
    return outcome
  }

  #report(outcome: 'ok' | 'error', errorCode: string | undefined): void {
    if (!this.#host) return
    const { events, slowMs } = this.#context
    const event = Object.freeze({
      source: this.#source.name,
      target: this.#host.name,
      role: this.#host === this.#source.primary ? 'primary' : 'replica',
      reason: this.#reason,
      model: this.#operation.model,
      operation: this.#operation.name,
      tries: this.#tries,
      durationMs: now() - (this.#startedAt ?? 0),
      outcome,
      errorCode,
    })
    events.emit('operation', event)
    if (event.durationMs >= slowMs) events.emit('slow', event)
  }
}

export function noteError(host: Host, replica: Replica | undefined, error: unknown): void {
  const diagnosis = host.diagnose(error)
  host.counts.errors++
  host.noteFailure(diagnosis)
  if (isOutage(diagnosis.fault)) replica?.takeOut(diagnosis)
}

/** A replica whose client cannot be made is as good as unreachable. */
export function connectionOf(replica: Replica): Connection {
  try {
    return replica.host.connection
  } catch (error) {
    noteError(replica.host, replica, error)
    throw error
  }
}

function mayResend(fault: Fault, cannotWrite: boolean): boolean {
  return fault === 'unreachable' || (cannotWrite && (fault === 'disconnected' || fault === 'conflict'))
}
