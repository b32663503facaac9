import type { Reading } from '../freshness/position-reader.js'
import type { Failure, Line, Outcome } from '../health/evidence.js'
import { Latency } from '../health/latency.js'
import type { Watched } from '../health/monitor.js'
import { detached } from '../shared/async-context.js'
import { ignore } from '../shared/awaitable.js'
import { quote } from '../shared/quote.js'
import { now, within } from '../shared/time.js'
import type { Clients } from './clients.js'
import { PRIMARY, type ReplicaConfig } from './config.js'
import type { Connection, Diagnosis } from './connection.js'
import { hangUp, probePool, probeSpare } from './probe.js'
import { readerOf, type Query, type ServerReader } from './server-reader.js'
import { Shortcomings } from './shortcomings.js'
import { SpareLine } from './spare-line.js'
import type { UrlWatch } from './url-watch.js'
import { WaitingReads } from './waiting-reads.js'
import { Work } from './work.js'

/** A pool does not end while a frozen server holds one of its connections. */
const DISCONNECT_TIMEOUT_MS = 2000

/** A pool that only seemed lost still holds its connections, so there is a limit to how many are made. */
const MAX_NEW_POOLS = 3

export interface ServerContext {
  readonly sourceName: string
  readonly clients: Clients
  /** Makes a given client ours to disconnect. */
  readonly isHandedOver: boolean
  readonly usesHeartbeat: boolean
  /** Called whenever a client has been made for the server. */
  onOpen(): void
  /** Called with each answer to a probe, after whoever sent the probe has had it. */
  onProbed(server: Server, reading: Reading, askedAt: number): void
}

/** One server, whichever its role: the client that we reach it through, and the work that it has. */
export class Server implements Watched {
  /** Stands for the server in sessions, which may outlive it. */
  readonly id = Math.random()
  readonly name: string
  readonly weight: number
  /** How many turns the balancer owes this server. */
  credit = 0
  readonly latency = new Latency()
  readonly shortcomings = new Shortcomings()
  readonly waitingReads = new WaitingReads()
  readonly work = new Work()
  readonly counts = { reads: 0, writes: 0, errors: 0 }
  /** Reads that ran out of time and were sent elsewhere, but still occupy this server. */
  abandoned = 0
  /** Its URL leads to several servers, as the user has said or as we have found. */
  isBalanced = false
  /** What the user has said of that, if anything. */
  readonly declaredBalanced: boolean | undefined
  canCheck = true
  missedAt = -Infinity
  answeredAt = -Infinity
  lastFailure: (Failure & { readonly at: Date }) | undefined

  readonly #endpoint: ReplicaConfig['endpoint']
  readonly #context: ServerContext
  readonly #spareLine = new SpareLine()
  #client: Connection | undefined
  /** Stand-ins for the client's own pool, of which the last is in use. */
  #newPools: Connection[] = []
  #busySince = Infinity
  /** When a probe had gone through all of the pool's idle connections. */
  #emptiedAt = -Infinity
  #probes = 0
  #hasWarned = false
  #run = {}

  constructor({ name, weight, balanced, endpoint }: ReplicaConfig, context: ServerContext) {
    this.name = name
    this.weight = weight
    this.declaredBalanced = balanced
    this.#endpoint = endpoint
    this.#context = context
    if (!('given' in endpoint)) return
    this.#client = endpoint.given
    if (context.isHandedOver) context.clients.own(endpoint.given)
    else context.clients.borrow(endpoint.given)
  }

  get connection(): Connection {
    return this.#newPools.length === 0 ? this.client : this.#newPools.at(-1)!
  }

  /** With the client's own pool. It is made on first use, and throws if `createClient` fails. */
  get client(): Connection {
    if (!this.#client) {
      this.#client = 'given' in this.#endpoint ? this.#endpoint.given : this.#endpoint.open()
      this.#context.clients.own(this.#client)
      this.#context.onOpen()
    }
    return this.#client
  }

  /** Where it was given as one. It must never be shown. */
  get url(): string | undefined {
    return 'url' in this.#endpoint ? this.#endpoint.url : undefined
  }

  get isOpen(): boolean {
    return this.#client !== undefined
  }

  get isBatching(): boolean {
    return this.isOpen && this.connection.isBatching
  }

  get holdsOurClient(): boolean {
    return this.#client !== undefined && this.#context.clients.isOwned(this.#client)
  }

  get inFlight(): number {
    return this.work.count + this.abandoned
  }

  get silentSince(): number {
    return this.inFlight === 0 ? Infinity : Math.max(this.#busySince, this.answeredAt)
  }

  get isFull(): boolean {
    return (
      this.isOpen && (this.inFlight >= (this.connection.poolSize ?? Infinity) || this.connection.pool?.isFull === true)
    )
  }

  get reader(): ServerReader {
    return readerOf(this.connection)
  }

  /** Undefined while it has no client. */
  get watch(): UrlWatch | undefined {
    return this.#client && this.reader.watch
  }

  get setbackAt(): number {
    return this.watch?.setbackAt ?? -Infinity
  }

  get isWatched(): boolean {
    return this.watch?.isDirect === true
  }

  get isUnsure(): boolean {
    const { isMixed, isDirect } = this.watch ?? {}
    return this.isBalanced || isMixed === true || (!isDirect && this.declaredBalanced !== false)
  }

  begin(at: number): void {
    if (this.inFlight === 0) this.#busySince = at
    this.work.begin()
  }

  noteAnswer(): void {
    this.answeredAt = now()
  }

  noteFailure({ fault, code }: Failure): void {
    this.lastFailure = { fault, code, at: new Date() }
  }

  noteDown(failure: Failure): void {
    this.noteFailure(failure)
    this.waitingReads.giveUp(this.name, this.#context.sourceName)
  }

  diagnose(error: unknown): Diagnosis {
    // Without a client, the error is that createClient failed.
    return this.#client?.diagnose(error) ?? { fault: 'unreachable', code: 'INVALID_OPTION' }
  }

  /** Asks the server about itself. With `beats`, a server that takes writes is given a beat. */
  async read(query: Query, beats = false): Promise<Reading> {
    const { connection, reader } = this
    // No read relies on what the server that was given as the primary has said, until another has taken over.
    if (this.name !== PRIMARY || reader.watch.last?.standby) reader.watchPool(connection)
    const said = await reader.read(connection, query)
    const { schema = 'public' } = connection
    const reading = schema === 'public' ? said : { ...said, schema }
    if (!this.#context.usesHeartbeat) return reading
    return { ...reading, heartbeat: await reader.readHeartbeat(connection, query, beats && !reading.standby) }
  }

  /** Like `read`, on a connection of our choice: below the ORM where possible, and past the pool if that is full. */
  async ask(beats: boolean): Promise<Reading> {
    const { connection } = this
    const goesOn = this.#untilDisconnect()
    const query: Query = async (sql) => {
      const isFull = connection.pool?.isFull ?? this.isFull
      const row = isFull && goesOn() ? await this.#spareLine.queryRow(connection, sql) : undefined
      if (!goesOn()) throw new Error('The client has been disconnected.')
      return row ?? (connection.pool ?? connection).queryRow(sql)
    }
    this.#probes++
    try {
      if (!connection.pool) await connection.ready()
      return await this.read(query, beats)
    } finally {
      this.#probes--
    }
  }

  probe(line: Line, tell: (outcome: Outcome) => void, beats = false): void {
    const askedAt = now()
    const read = (query: Query): Promise<Reading> => this.read(query, beats)
    const report = (outcome: Outcome): void => {
      tell(outcome)
      if (outcome.is === 'answered') this.#context.onProbed(this, outcome.reading, askedAt)
    }
    const probe = async (): Promise<void> => {
      if (line === 'spare') return probeSpare(this.connection, read, report)
      this.#probes++
      try {
        const { isBalanced } = this
        const flushes = this.answeredAt >= this.#emptiedAt
        const outcome = await probePool(this.connection, { read, flushes, isBalanced, goesOn: this.#untilDisconnect() })
        const isEmptied = outcome.is === 'refused' && outcome.failure.fault === 'disconnected'
        if (isEmptied || outcome.is === 'answered') this.#emptiedAt = isEmptied ? now() : -Infinity
        report(outcome)
      } finally {
        this.#probes--
      }
    }
    detached(probe).catch((error: unknown) => report({ is: 'refused', failure: this.diagnose(error) }))
  }

  async renew(): Promise<void> {
    const goesOn = this.#untilDisconnect()
    const pool = await this.#newPool()
    if (!pool) return
    if (!goesOn()) return pool.disconnect().catch(ignore)
    const lost = this.#newPools
    this.#newPools = [...lost, pool]
    void this.work.drained().then(() => {
      for (const old of lost) void old.disconnect().catch(ignore)
      this.#newPools = this.#newPools.filter((it) => !lost.includes(it))
    })
  }

  hangUp(): void {
    if (this.isOpen) void hangUp(this.connection, this.#untilDisconnect())
  }

  async disconnect(): Promise<void> {
    const client = this.#client
    if (client) await this.#end(() => client.disconnect())
  }

  /** Lets go of the client, and disconnects it if it is ours. */
  async close(): Promise<void> {
    const client = this.holdsOurClient ? this.#client : undefined
    if (client) this.#client = undefined
    await this.#end(async () => client && this.#context.clients.release(client))
  }

  async #newPool(): Promise<Connection | undefined> {
    if (this.#newPools.length >= MAX_NEW_POOLS) return this.#warnOfLostPool('Earlier replacements are still in use')
    try {
      const pool = await this.#client?.withNewPool()
      return pool ?? this.#warnOfLostPool('Only a pool that a known driver adapter has made itself can be replaced')
    } catch (error) {
      // Its message may hold a URL.
      return this.#warnOfLostPool(`Replacing it failed with ${this.diagnose(error).code ?? 'an error without a code'}`)
    }
  }

  #warnOfLostPool(why: string): undefined {
    if (this.#hasWarned) return
    this.#hasWarned = true
    process.emitWarning(
      `The pool of ${quote(this.name)} of source ${quote(this.#context.sourceName)} gives no answers, though its server ` +
        `does. ${why}. Set a query timeout or TCP keep-alive on the pool, so that it drops lost connections.`,
      { code: 'RW_SPLIT_POOL_LOST' },
    )
  }

  #untilDisconnect(): () => boolean {
    const run = this.#run
    return () => run === this.#run
  }

  async #end(endClient: () => Promise<void>): Promise<void> {
    this.#run = {}
    const pools = this.#newPools.splice(0)
    const ending = Promise.all([
      endClient(),
      this.#spareLine.close(),
      ...pools.map((pool) => pool.disconnect().catch(ignore)),
    ])
    const mayHang = this.#probes > 0 || this.abandoned > 0 || pools.length > 0 || this.#hasFailedLast()
    await (mayHang ? within(DISCONNECT_TIMEOUT_MS, ending) : ending)
  }

  #hasFailedLast(): boolean {
    return this.lastFailure !== undefined && Date.now() - this.lastFailure.at.getTime() <= now() - this.answeredAt
  }
}
