import type { Gate } from '../freshness/gate.js'
import { differingSettings } from '../freshness/mismatch.js'
import type { Reading } from '../freshness/position-reader.js'
import type { Question } from '../freshness/question.js'
import { hasMoreOf } from '../freshness/succession.js'
import type { Monitor } from '../health/monitor.js'
import { readingOf, serverNamed } from '../health/state.js'
import { PROBE_TIMEOUT, SLOW_GAP, SPARE_AFTER } from '../health/timing.js'
import { detached } from '../shared/async-context.js'
import { afterIo, now } from '../shared/time.js'
import { isOutage } from './connection.js'
import type { Server } from './server.js'

export interface Asked {
  readonly gate: Gate
  readonly monitor: Monitor
  readonly primary: Server
  readonly isUnled: boolean
  has(server: Server): boolean
  /** Called whenever the gate knows more. */
  noteNews(): void
}

/** Asks a cluster's servers how far they are, one question at a time for each, and tells the gate their answers. */
export class Questions {
  readonly #cluster: Asked

  constructor(cluster: Asked) {
    this.#cluster = cluster
  }

  /** It does nothing while a question is open, except that an overdue one has the server probed. */
  ask(server: Server): void {
    const { gate, monitor, primary } = this.#cluster
    const { state, overdueAt } = gate.questionTo(server.name)
    if (!monitor.isRunning) return
    if (state === 'open') {
      const { isWanted, askedAt: probedAt } = serverNamed(monitor.health, server.name)!
      const isUnprobed = !isWanted && probedAt < overdueAt && now() >= overdueAt
      if (isUnprobed) monitor.note({ kind: 'failed', server: server.name, how: 'otherwise' })
      return
    }
    this.#open(server)
    // A sample serves the reads that began before it was asked for, so the rest of this turn's reads may begin first.
    detached(() => (server === primary ? afterIo(() => void this.#send(server)) : void this.#send(server)))
  }

  /** For an answer that the monitor has not seen. It needs only those that show a change, and a few of the others. */
  noteAnswer(server: Server, reading: Reading, askedAt: number): void {
    const { monitor } = this.#cluster
    if (!this.#isInUse(server)) return
    const health = serverNamed(monitor.health, server.name)!
    const known = readingOf(health)
    const isSame =
      known?.instance === reading.instance && known?.standby === reading.standby && known.term === reading.term
    const hasChanged = !known || !isSame || differingSettings(reading, known).length > 0 || hasMoreOf(reading, known)
    if (!known || (hasChanged && !server.isBalanced) || askedAt - health.readAt >= SLOW_GAP)
      monitor.note({ kind: 'heard', server: server.name, askedAt, reading })
    this.noteProbe(server, reading, askedAt)
  }

  /** For an answer that the monitor has seen. */
  noteProbe(server: Server, reading: Reading, askedAt: number): void {
    const { gate, primary } = this.#cluster
    if (!this.#isInUse(server)) return
    gate.noteAnswer(server.name, server === primary, reading, askedAt, now())
    this.#cluster.noteNews()
  }

  #isInUse(server: Server): boolean {
    return this.#cluster.monitor.isRunning && this.#cluster.has(server)
  }

  /** The first question may have to start the client and connect. */
  #open({ name }: Server): Question {
    const { gate } = this.#cluster
    const askedAt = now()
    const overdueAt = askedAt + (gate.progressOf(name).reading ? SPARE_AFTER : PROBE_TIMEOUT)
    const question: Question = { state: 'open', askedAt, overdueAt }
    gate.noteQuestion(name, question)
    return question
  }

  async #send(server: Server): Promise<void> {
    const { gate, monitor, primary, isUnled } = this.#cluster
    const { name } = server
    if (!this.#isInUse(server)) return
    // Again, since a sample counts from the moment of sending.
    const question = this.#open(server)
    try {
      this.noteAnswer(server, await server.ask(server === primary && !isUnled), question.askedAt)
    } catch (error) {
      if (gate.questionTo(name) !== question) return
      gate.noteQuestion(name, { state: 'failed', askedAt: now(), overdueAt: Infinity })
      const { fault, isCrowding } = server.diagnose(error)
      monitor.note({ kind: 'failed', server: name, how: isOutage(fault) && !isCrowding ? 'broke' : 'otherwise' })
    }
  }
}
