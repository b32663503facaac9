import { detached } from '../shared/async-context.js'
import { afterIo, cancel, later, now, PULSE_MS, type Timer } from '../shared/time.js'
import type { Action, Evidence, Line, Outcome, Traffic } from './evidence.js'
import { step } from './machine.js'
import { wantedByWork } from './schedule.js'
import type { Health } from './state.js'
import { REFRESH, SILENCE } from './timing.js'

/** What the monitor needs of a server. None of it throws or rejects. */
export interface Watched extends Traffic {
  probe(line: Line, report: (outcome: Outcome) => void): void
  renew(): Promise<void>
  hangUp(): void
}

const NO_TRAFFIC: Traffic = { answeredAt: -Infinity, silentSince: Infinity }
const TICK: Evidence = { kind: 'tick' }

/** Drives the state machine of one source: it feeds it evidence, carries out its actions, and owns its timer. */
export class Monitor {
  health: Health
  /** How long the process has stood still in all, as far as that was seen. It counts toward no deadline. */
  stalledMs = 0

  readonly #serverNamed: (name: string) => Watched | undefined
  readonly #onChange: (before: Health, after: Health) => void
  #timer: Timer | undefined
  #wakeAt = Infinity
  /** When the timer should fire, which is at most one pulse after it was set. */
  #dueAt = Infinity
  /** Undefined while the source rests. Probes from an earlier run are ignored. */
  #run: object | undefined

  constructor(
    health: Health,
    serverNamed: (name: string) => Watched | undefined,
    onChange: (before: Health, after: Health) => void,
  ) {
    this.health = health
    this.#serverNamed = serverNamed
    this.#onChange = onChange
  }

  get isRunning(): boolean {
    return this.#run !== undefined
  }

  start(): void {
    this.#run = {}
    this.note(TICK)
  }

  stop(): void {
    this.#run = undefined
    this.note({ kind: 'rested' })
  }

  note(evidence: Evidence, at = now()): void {
    this.noticeStall(at)
    const before = this.health
    const trafficOf = (name: string): Traffic => this.#serverNamed(name) ?? NO_TRAFFIC
    let next = step(before, evidence, trafficOf, at)
    if (!this.#run) next = step(next.health, { kind: 'rested' }, trafficOf, at)
    this.health = next.health
    this.#wake(next.wakeAt, at)
    for (const action of next.actions) detached(() => this.#act(action))
    this.#onChange(before, next.health)
  }

  /** For work that relies on the servers' roles. It steps only if that would change something. */
  noteUse(at: number): void {
    if (at - this.health.usedAt >= REFRESH || wantedByWork(this.health, at).length > 0) this.note({ kind: 'used' })
  }

  /** Called as work is sent that could go to another server, so that silence is noticed in time. */
  noteWork(at: number): void {
    if (!this.#run || this.#wakeAt <= at + SILENCE) return
    this.noticeStall(at)
    this.#wake(Math.min(this.#wakeAt, at + SILENCE), at)
  }

  noticeStall(at: number): void {
    const lateMs = at - this.#dueAt
    if (lateMs < PULSE_MS) return
    this.#wakeAt = this.#dueAt = Infinity
    this.stalledMs += lateMs
    this.note({ kind: 'stalled', ms: lateMs }, at)
  }

  #act(action: Action): void {
    const server = this.#serverNamed(action.server)
    const run = this.#run
    if (action.kind === 'renew') void server?.renew()
    else if (action.kind === 'hang-up') server?.hangUp()
    else {
      const report = (outcome: Outcome): void => {
        const isCurrent = run === this.#run && server === this.#serverNamed(action.server)
        if (isCurrent) this.note({ ...action, kind: 'probed', outcome })
      }
      server?.probe(action.line, report)
    }
  }

  #wake(wakeAt: number, at: number): void {
    if (wakeAt === this.#wakeAt && wakeAt !== Infinity) return
    cancel(this.#timer)
    this.#wakeAt = wakeAt
    this.#dueAt = wakeAt === Infinity ? wakeAt : Math.min(Math.max(wakeAt, at), at + PULSE_MS)
    this.#timer = wakeAt === Infinity ? undefined : later(Math.ceil(this.#dueAt - at), () => this.#tick())
  }

  #tick(): void {
    this.#wakeAt = Infinity
    afterIo(() => this.note(TICK))
  }
}
