import { isReadOnly, primaryHasWrites } from '../health/fitness.js'
import type { Awaitable } from '../shared/awaitable.js'
import type { RouteReason } from '../shared/events.js'
import { now, TIMED_OUT, within } from '../shared/time.js'
import { isOutage, type Diagnosis } from '../sources/connection.js'
import type { Registry } from '../sources/registry.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import { mayWrite, type Operation } from './operation.js'
import { primaryReason } from './policy.js'
import type { ReadYourWrites } from './read-your-writes.js'
import { primaryLacksWrites, refuseUnled, refuseWriteOnReadOnly } from './refusals.js'
import {
  chooseFor,
  chooseNamed,
  chooseReplica,
  refuseFallback,
  replicaBeforeLeader,
  waitFor,
  type Search as ReplicaSearch,
} from './replica-chooser.js'
import { didNotRun, moveAfterProbe, moveAtOnce, type FailedRead } from './retry-policy.js'
import { Trail, type ReportContext } from './trail.js'

export interface DeliveryContext extends ReportContext {
  readonly registry: Registry
  readonly readYourWrites: ReadYourWrites
}

interface Search extends ReplicaSearch {
  readonly pinned: boolean
  wasEnded?: boolean
  /** The try that an overloaded replica turned away or left waiting. */
  crowdedOut?: Try
}

interface Try {
  readonly server: Server
  readonly answer: Promise<unknown>
}

interface FailedTry extends Try {
  readonly failedAt: number
  readonly diagnosis: Diagnosis
}

/** To find a new primary, and once more in case that one has gone too. */
const MAX_TRIES_ON_PRIMARY = 3

/**
 * Takes one operation to a server of its source, and tries others where that is safe.
 * It adds only one promise to each try, since each further one shows in the CPU time of a point read.
 */
export class Delivery {
  readonly #context: DeliveryContext
  readonly #operation: Operation
  readonly #source: Source
  readonly #trail: Trail
  #search: Search | undefined
  #triesOnPrimary = 0
  #hasEnded = false

  constructor(context: DeliveryContext, operation: Operation, source: Source) {
    this.#context = context
    this.#operation = operation
    this.#source = source
    this.#trail = new Trail(context, operation, source)
  }

  /** Takes over the caller's hold on the source. */
  alone(): Promise<unknown> {
    try {
      refuseWriteOnReadOnly(this.#operation, this.#source)
      const reason = primaryReason(this.#operation, this.#source)
      const survey = this.#source.survey(reason !== undefined)
      return survey ? this.#after(survey, () => this.#start(reason)) : this.#start(reason)
    } catch (error) {
      return this.#fail(error)
    }
  }

  #start(reason: RouteReason | undefined): Promise<unknown> {
    if (reason) return this.#toPrimary(reason)
    const source = this.#source
    const { kind, batchKey, view, scope } = this.#operation
    if (view.replica !== undefined) return this.#try(chooseNamed(source, view.replica), 'pinned', now())

    const pinned = view.role === 'replica'
    const requirement = pinned ? undefined : this.#context.readYourWrites.requirement(source, scope.session)
    const readOnly = !pinned && kind !== 'read'
    const at = now()
    this.#search = { requirement, readOnly, batchKey, pinned, at, startedAt: at, tried: undefined }
    return this.#toReplica(this.#search, at)
  }

  #toReplica(search: Search, at = now()): Promise<unknown> {
    const source = this.#source
    const choice = chooseFor(source, search, at)
    if (typeof choice !== 'string') return this.#tryReplica(search, choice, at)

    const wait = waitFor(source, search, at)
    if (wait) return this.#after(wait, () => this.#toReplica(search))
    if (choice === 'fallback') refuseFallback(source)
    if (search.crowdedOut || source.isSaturated(at)) return this.#overflow(search, choice)
    return this.#toLeader(search, choice)
  }

  /** For a read, which does without a leader if a replica can serve it after all. */
  #toLeader(search: Search, reason: RouteReason): Promise<unknown> {
    const source = this.#source
    return this.#after(replicaBeforeLeader(source, search), (replica) => {
      if (replica) return this.#tryReplica(search, replica)
      return (source.isUnled ? this.#lateAnswer() : undefined) ?? this.#toPrimary(reason)
    })
  }

  #toPrimary(reason: RouteReason): Promise<unknown> {
    const source = this.#source
    const requirement = this.#search?.requirement
    refuseUnled(source)
    if (requirement && !primaryHasWrites(source.monitor.health, requirement, now())) throw primaryLacksWrites(source)
    this.#triesOnPrimary++
    return this.#try(source.primary, reason, now())
  }

  /** While the replicas are overloaded, the primary takes only a few of their reads at a time. */
  async #overflow(search: Search, reason: RouteReason): Promise<unknown> {
    const source = this.#source
    const { crowdedOut, tried } = search
    const hasRoom = await source.overflow.enter(source.primary.isOpen ? source.primary.connection.poolSize : undefined)
    try {
      if (!hasRoom && !crowdedOut && source.isActive) return await this.#toReplica(search)
      const isStillCrowded = !hasRoom && tried?.some((replica) => source.rotation.includes(replica))
      if (crowdedOut && (isStillCrowded || !source.isActive)) return await this.#settle(crowdedOut.answer)
      return await this.#toLeader(search, reason)
    } catch (error) {
      return this.#fail(error)
    } finally {
      if (hasRoom) source.overflow.leave()
    }
  }

  #tryReplica({ pinned }: Search, replica: Server, at = now()): Promise<unknown> {
    return this.#try(replica, pinned ? 'pinned' : 'read', at)
  }

  #try(server: Server, reason: RouteReason, at: number): Promise<unknown> {
    const source = this.#source
    const isReplica = server !== source.primary
    const search = isReplica ? this.#search : undefined
    const { kind } = this.#operation
    const cannotWrite = kind === 'read' || (kind === 'raw-query' && isReadOnly(source.healthOf(server), at))
    let answer: Promise<unknown>
    try {
      answer = this.#trail.send(server, server.connection, reason)
    } catch (error) {
      // `createClient` has failed.
      answer = Promise.reject(error as Error)
    }
    server.begin(at)
    if (isReplica) source.monitor.noteWork(at)

    const timeoutMs = search && cannotWrite ? source.settings.readTimeoutMs : undefined
    return (timeoutMs === undefined ? answer : within(timeoutMs, answer)).then(
      (result) => {
        if (search && result === TIMED_OUT) return this.#abandon(search, server, answer)
        server.noteAnswer()
        server.work.end()
        if (!isReplica) this.#recordWrite(true)
        else if (source.settings.strategy === 'least-busy') server.latency.note(at, server.answeredAt)
        this.#end('ok', undefined)
        return result
      },
      (error: unknown) => {
        server.work.end()
        const failed = {
          server,
          answer,
          failedAt: now(),
          diagnosis: source.noteError(server, error, 'parts' in this.#operation),
        }
        const next = isReplica ? this.#afterReplica(failed, cannotWrite) : this.#afterPrimary(failed)
        return next.catch((last: unknown) => this.#fail(last))
      },
    )
  }

  async #afterReplica({ server, diagnosis, failedAt, answer }: FailedTry, cannotWrite: boolean): Promise<unknown> {
    const source = this.#source
    const search = this.#search
    const { pinned = true, wasEnded = false } = search ?? {}
    const hasEverAnswered = server.answeredAt > -Infinity
    const read: FailedRead = { diagnosis, kind: this.#operation.kind, pinned, cannotWrite, wasEnded, hasEverAnswered }
    const move = moveAtOnce(read) ?? moveAfterProbe(read, await source.isDown(server, failedAt))
    // The others may have lost idle connections for the same reason, and this read has only one more try.
    if (search && move === 'once-more') await source.measure()
    // After $disconnect, another try would open a new connection.
    if (!search || move === 'fail' || !source.isActive) return answer
    if (move === 'to-primary') {
      ;(search.tried ??= []).push(server)
      return this.#toLeader(search, 'fallback')
    }
    if (move === 'once-more') search.wasEnded = true
    if (move === 'past-crowd') search.crowdedOut = { server, answer }
    return this.#past(search, server)
  }

  async #afterPrimary({ server, diagnosis, failedAt, answer }: FailedTry): Promise<unknown> {
    const source = this.#source
    const search = this.#search
    const isUnrun = didNotRun(diagnosis, this.#operation)
    // Any other error does not prove that nothing was committed.
    if (!isUnrun) this.#recordWrite(false)
    const isRead = this.#operation.kind === 'read'
    const mayBeTurnedAway = isRead && search !== undefined && diagnosis.fault === 'unsupported'
    const mayResend = isUnrun || (isRead && isOutage(diagnosis.fault)) || mayBeTurnedAway
    if (!mayResend || this.#triesOnPrimary >= MAX_TRIES_ON_PRIMARY || !(search || source.followsPrimary)) return answer

    if (mayBeTurnedAway) source.monitor.note({ kind: 'failed', server: server.name, how: 'otherwise' })
    const isDown = await source.isDown(server, failedAt)
    if (mayBeTurnedAway && !isDown) return answer
    // A replica may have caught up with the primary's last known position since it was asked.
    if (search && isDown) await source.measure()
    const mayMove = search && source.isActive && diagnosis.fault !== 'needs-primary' && !search.wasEnded
    if (mayMove) {
      const replica = chooseReplica(source, search, now())
      search.wasEnded = !isDown
      if (typeof replica !== 'string') return this.#tryReplica(search, replica)
    }
    const replica = await (mayMove && isDown ? replicaBeforeLeader(source, search) : source.survey(true))
    if (search && replica) return this.#tryReplica(search, replica)
    if (source.isActive && source.hasLeaderAfter(server, isDown)) return this.#toPrimary(this.#trail.reason)
    return (isDown ? this.#lateAnswer() : undefined) ?? answer
  }

  /** Leaves a read to end on its own. */
  #abandon(search: Search, server: Server, answer: Promise<unknown>): Promise<unknown> {
    server.abandoned++
    server.latency.note(search.at, now())
    server.work.end()
    void answer
      .then(
        () => server.noteAnswer(),
        (error: unknown) => this.#source.noteError(server, error),
      )
      .then(() => server.abandoned--)
    search.crowdedOut = { server, answer }
    return this.#after(Promise.resolve(), () =>
      this.#source.isActive ? this.#past(search, server) : this.#settle(answer),
    )
  }

  #past(search: Search, server: Server): Promise<unknown> {
    ;(search.tried ??= []).push(server)
    search.hasWaited = false
    return this.#toReplica(search)
  }

  #after<T>(wait: Awaitable<T>, next: (value: T) => Promise<unknown>): Promise<unknown> {
    return wait instanceof Promise ? wait.then(next).catch((error: unknown) => this.#fail(error)) : next(wait)
  }

  /** With no primary, a replica that was only slow is the last hope. One that is frozen has left the rotation by now. */
  #lateAnswer(): Promise<unknown> | undefined {
    const slow = this.#search?.crowdedOut
    return slow && this.#source.rotation.includes(slow.server) ? this.#settle(slow.answer) : undefined
  }

  /** Where no other try is to be had, the outcome of an earlier one stands. */
  async #settle(answer: Promise<unknown>): Promise<unknown> {
    const result = await answer
    this.#end('ok', undefined)
    return result
  }

  #recordWrite(hasSucceeded: boolean): void {
    const { kind, scope } = this.#operation
    if (mayWrite(this.#operation))
      this.#context.readYourWrites.recordWrite(this.#source, scope.session, hasSucceeded && kind === 'write')
  }

  #fail(error: unknown): never {
    this.#end('error', error)
    throw error
  }

  #end(outcome: 'ok' | 'error', error: unknown): void {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.#context.registry.release(this.#source)
    this.#trail.report(outcome, error)
  }
}
