import { fingerprint, type Position } from '../freshness/position.js'
import { Balancer } from '../health/balancer.js'
import type { Failure, Needs } from '../health/evidence.js'
import { isWithinLag } from '../health/fitness.js'
import { Monitor } from '../health/monitor.js'
import { initialHealth, serverNamed, type Health, type ServerHealth } from '../health/state.js'
import { hasChanged, transitions } from '../health/transitions.js'
import { forProbes, forSample, forSurvey, forVerdict } from '../health/waiting.js'
import { settleAll } from '../shared/awaitable.js'
import type { Events } from '../shared/events.js'
import { now } from '../shared/time.js'
import type { Clients } from './clients.js'
import { PRIMARY, type ReplicaConfig, type Settings, type SourceConfig } from './config.js'
import { isOutage, type Diagnosis } from './connection.js'
import { Overflow } from './overflow.js'
import { Server } from './server.js'
import { Work } from './work.js'

export interface SourceContext {
  readonly clients: Clients
  readonly events: Events
  readonly fromCatalog: boolean
}

const NO_NEEDS: Needs = {}

/** One named database: its servers, and the monitor that knows their roles and health. */
export class Source {
  readonly name: string
  /** The source's name in sessions and tokens. */
  readonly id: string
  readonly config: SourceConfig
  readonly settings: Settings
  readonly monitor: Monitor
  readonly balancer: Balancer<Server>
  readonly overflow = new Overflow()
  /** Operations and transactions that have been given this source and have not ended. */
  readonly work = new Work()

  /** These follow the monitor. They are kept, since every operation asks. */
  primary: Server
  replicas: readonly Server[] = []
  /** The replicas that are up, and of those the ones whose pools answer. */
  rotation: readonly Server[] = []
  calm: readonly Server[] = []

  readonly #context: SourceContext
  readonly #servers = new Map<string, Server>()
  #disconnected = false
  #measuring: Promise<void> | undefined

  constructor(config: SourceConfig, context: SourceContext) {
    const { settings, readOnly } = config
    this.name = config.name
    this.id = fingerprint(config.name)
    this.config = config
    this.settings = settings
    this.#context = context
    this.balancer = new Balancer(settings.strategy, config.name)
    this.primary = this.createServer({ name: PRIMARY, weight: 1, endpoint: config.primary })
    this.#servers.set(PRIMARY, this.primary)
    const limits = { ...settings, readOnly, followPrimary: settings.followPrimary && !readOnly }
    this.monitor = new Monitor(
      initialHealth(limits, PRIMARY),
      (name) => this.#servers.get(name),
      (before, after) => this.#follow(before, after),
    )
    for (const replica of config.replicas) this.addReplica(this.createServer(replica))
  }

  get fromCatalog(): boolean {
    return this.#context.fromCatalog
  }

  /** The primary comes first. */
  get servers(): Server[] {
    return [this.primary, ...this.replicas]
  }

  get isEvictable(): boolean {
    return this.fromCatalog || this.primary.holdsOurClient || this.replicas.some((it) => it.holdsOurClient)
  }

  /** Used since it was last disconnected. Only an active source runs timers and probes. */
  get isActive(): boolean {
    return this.monitor.isRunning
  }

  get followsPrimary(): boolean {
    return this.monitor.health.limits.followPrimary && this.replicas.length > 0
  }

  get isUnled(): boolean {
    return this.followsPrimary && !this.monitor.health.isLed
  }

  /** Whether work that failed on a primary now has a leader to go to: another server, or that one back from being down. */
  hasLeaderAfter(failed: Server, wasDown: boolean): boolean {
    return this.followsPrimary && !this.isUnled && (this.primary !== failed || wasDown)
  }

  /** The replicas are so overloaded that their probes come too late to show them within `maxLagMs`. */
  isSaturated(at: number): boolean {
    const isHeldUp = (it: Server): boolean =>
      (it.wasFull(at) || !this.calm.includes(it)) && !isWithinLag(this.monitor.health, this.healthOf(it)!, at)
    return this.rotation.length > 0 && this.rotation.every(isHeldUp)
  }

  healthOf({ name }: Server): ServerHealth | undefined {
    return serverNamed(this.monitor.health, name)
  }

  activate(): void {
    if (!this.isActive) this.monitor.start()
  }

  /** Keeps what reads rely on current, as a read would. */
  track(needs = NO_NEEDS): void {
    if (this.replicas.length > 0 && this.isActive) this.monitor.noteRead(needs, now())
  }

  /** With `followPrimary`: resolves when the roles are known well enough, if they are not yet. */
  survey(needsLeader: boolean): Promise<void> | undefined {
    if (!this.followsPrimary) return undefined
    const at = now()
    this.monitor.noteRead(NO_NEEDS, at)
    return this.monitor.until(forSurvey(needsLeader, at))
  }

  /** Counts the error, and has the server probed if it may be at fault. */
  noteError(server: Server, error: unknown, isInTransaction = false): Diagnosis {
    const diagnosis = server.diagnose(error)
    const { fault, isPrismas, isServers, isCrowding, mayBeOwnMode } = diagnosis
    server.counts.errors++
    server.noteFailure(diagnosis)

    // An application may make a transaction read-only itself.
    if (isInTransaction && mayBeOwnMode && !this.followsPrimary) return diagnosis
    const isPrimary = server === this.primary
    const isRefusal = fault === 'needs-primary'
    const isInQuestion = isPrimary ? isOutage(fault) || isRefusal || !isServers : !isRefusal && fault !== 'conflict'
    const how = isRefusal ? 'read-only' : isOutage(fault) && !isCrowding ? 'broke' : 'otherwise'
    if (isInQuestion && !isPrismas) this.monitor.note({ kind: 'failed', server: server.name, how })
    return diagnosis
  }

  /** Whether the probe that follows an error, which `noteError` asked for at `failedAt`, finds the server down. */
  async isDown(server: Server, failedAt: number): Promise<boolean> {
    await this.monitor.until(forVerdict(server.name, failedAt))
    return this.healthOf(server)?.verdict === 'down'
  }

  noteRefusal(server: Server, failure: Failure, isVouched: boolean): void {
    this.monitor.note({ kind: 'refused', server: server.name, failure, isVouched })
  }

  /** A position that covers what ended at `time`, if the primary gives one. */
  async positionAfter(time: number): Promise<Position | undefined> {
    const { askedAt, wanted, verdict, doubtedAt } = this.monitor.health.primary
    if (verdict !== 'down' || this.primary.answeredAt > doubtedAt) {
      if (askedAt <= time && !wanted) this.monitor.note({ kind: 'asked', about: 'primary' })
      await this.monitor.until(forSample(time, now()))
    }
    return this.monitor.health.history.written.positionAfter(time)
  }

  /** Probes every server, once for all who ask in one tick. It connects no source that has no clients or is disconnected. */
  measure(): Promise<void> {
    if (this.replicas.length > 0 && !this.#disconnected && this.primary.isOpen) this.activate()
    return (this.#measuring ??= Promise.resolve().then(() => {
      this.#measuring = undefined
      if (this.replicas.length === 0 || !this.isActive) return
      const at = now()
      this.monitor.note({ kind: 'asked', about: 'all' }, at)
      return this.monitor.until(forProbes([...this.#servers.keys()], at))
    }))
  }

  createServer(config: ReplicaConfig): Server {
    return new Server(config, this.#context.clients, this.#context.fromCatalog)
  }

  addReplica(replica: Server): void {
    this.#servers.set(replica.name, replica)
    this.monitor.note({ kind: 'added', server: replica.name })
  }

  async removeReplica(replica: Server): Promise<void> {
    this.#servers.delete(replica.name)
    this.monitor.note({ kind: 'removed', server: replica.name })
    await replica.work.drained()
    await replica.close()
  }

  /** Fails only if the primary does, and with `followPrimary` not even then. */
  async connect(): Promise<void> {
    this.activate()
    await settleAll(
      this.servers.map(async (server) => {
        try {
          await server.connection.connect()
        } catch (error) {
          if (server === this.primary && !this.followsPrimary) throw error
          this.noteRefusal(server, server.diagnose(error), true)
        }
      }),
    )
    this.track({ readOnly: this.settings.rawReads === 'replica' })
  }

  async disconnect(): Promise<void> {
    this.#disconnected = true
    this.monitor.stop()
    await settleAll(this.servers.map((server) => server.disconnect()))
  }

  /** Disconnects the clients that are ours. Those made from URLs are made again if the source is used again. */
  async close(): Promise<void> {
    this.monitor.stop()
    await Promise.all(this.servers.map((server) => server.close()))
  }

  #follow(before: Health, after: Health): void {
    if (!hasChanged(before, after)) return
    const serversOf = (list: ServerHealth[]): Server[] => list.flatMap(({ name }) => this.#servers.get(name) ?? [])
    const replicas = after.servers.filter((it) => it !== after.primary)
    const up = replicas.filter(({ state }) => state === 'up')
    const calm = up.filter(({ verdict }) => verdict === 'up')
    this.primary = this.#servers.get(after.primary.name) ?? this.primary
    this.replicas = serversOf(replicas)
    this.rotation = serversOf(up)
    this.calm = calm.length === up.length ? this.rotation : serversOf(calm)

    for (const { name, verdict, trouble } of after.servers) {
      const isNew = trouble !== undefined && trouble !== serverNamed(before, name)?.trouble
      if (isNew && verdict === 'down') this.#servers.get(name)?.noteFailure(trouble.failure)
    }
    for (const change of transitions(before, after))
      this.#context.events.emit('replica', { source: this.name, ...change })
  }
}
