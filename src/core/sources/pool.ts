import { ignore } from '../shared/awaitable.js'
import { UnavailableError } from '../shared/errors.js'
import { afterIo, now, TIMED_OUT, within } from '../shared/time.js'
import type { Clients } from './clients.js'
import type { Endpoint } from './config.js'
import type { Connection, DriverPool } from './connection.js'
import { InFlight } from './in-flight.js'
import { SpareLine } from './spare-line.js'
import { Work } from './work.js'

/** Whoever ends work waits this long for it, and then asks whether its server still answers. */
export const PATIENCE_MS = 500
/** How long that answer may take, on a new connection. */
const ANSWER_MS = 2500

/** A pool that only seemed lost still holds its connections, so there is a limit to how many are made. */
const MAX_STAND_INS = 3

export interface PoolContext {
  readonly clients: Clients
  /** Makes a given client ours to disconnect. */
  readonly isHandedOver: boolean
  /** Called whenever a client has been made. */
  onOpen(): void
}

/** Ends the wait for work whose server has lost the lead, or was silent while its pool ended. */
export class CutOffError extends UnavailableError {
  constructor() {
    super(
      'CONNECTION_LOST',
      'The server stopped answering or was replaced during this operation. If it was a write, check whether it took effect.',
    )
  }
}

export function disconnected(): UnavailableError {
  return new UnavailableError(
    'NO_PRIMARY',
    'The client was disconnected before this was sent. Await it before $disconnect().',
  )
}

/** The client of one server, together with all the work on it. Whoever ends the client ends that work too. */
export class Pool {
  /** A pool that has been disconnected opens again at its source's next use. One that is closed never does. */
  state: 'open' | 'disconnected' | 'closed' = 'open'
  readonly work = new InFlight()
  readonly spareLine = new SpareLine()
  answeredAt = -Infinity

  readonly #endpoint: Endpoint
  readonly #context: PoolContext
  /** Our probes and questions. Prisma would connect again for one that reached it just after its `$disconnect`. */
  readonly #ownWork = new Work()
  #client: Connection | undefined
  /** For a client whose own connections are lost. The last is in use. */
  #standIns: Connection[] = []
  #ending: Promise<unknown> | undefined

  constructor(endpoint: Endpoint, context: PoolContext) {
    this.#endpoint = endpoint
    this.#context = context
    if (!('given' in endpoint)) return
    this.#client = endpoint.given
    context.clients.add(this, endpoint.given, context.isHandedOver)
  }

  get connection(): Connection {
    return this.#standIns.length === 0 ? this.client : this.#standIns.at(-1)!
  }

  /** With the client's own connections. It is made on first use, and throws if `createClient` fails. */
  get client(): Connection {
    if (this.#client) return this.#client
    if (this.state === 'closed' || 'given' in this.#endpoint) throw disconnected()
    this.#client = this.#endpoint.open()
    this.#context.clients.add(this, this.#client, true)
    this.#context.onOpen()
    return this.#client
  }

  get hasClient(): boolean {
    return this.#client !== undefined
  }

  get holdsOurClient(): boolean {
    return this.#client !== undefined && this.#context.clients.isOwned(this.#client)
  }

  get isFull(): boolean {
    if (!this.#client) return false
    const { poolSize = Infinity, driverPool } = this.connection
    return this.work.count >= poolSize || driverPool?.isFull === true
  }

  /** Runs statements of our own. `goesOn` turns false when the pool ends, after which `use` must send no more. */
  async use<T>(use: (connection: Connection, goesOn: () => boolean) => Promise<T>): Promise<T> {
    if (this.state !== 'open') throw disconnected()
    const { connection, client } = this
    this.#ownWork.begin()
    try {
      return await use(connection, () => this.state === 'open' && this.#client === client)
    } finally {
      this.#ownWork.end()
    }
  }

  /** Replaces connections that are lost. Resolves to the reason if it cannot. */
  renew(): Promise<string | undefined> {
    return this.use(async (_, goesOn) => {
      const lost = this.#standIns
      if (lost.length >= MAX_STAND_INS) return 'Earlier replacements are still in use'
      const standIn = await this.client.withNewPool()
      if (!standIn) return 'Only a pool that a known driver adapter has made itself can be replaced'
      if (!goesOn()) return void standIn.disconnect().catch(ignore)
      this.#standIns = [...lost, standIn]
      this.work.removeAbandoned()
      void this.work.drained().then(() => {
        for (const old of lost) void old.disconnect().catch(ignore)
        this.#standIns = this.#standIns.filter((it) => !lost.includes(it))
      })
      return undefined
    })
  }

  /** Ends all work at once. What still waits for a connection is never sent, if we see the driver's pool. */
  cutOff(driverPools = driverPoolsOf([this.#client, ...this.#standIns])): void {
    for (const pool of driverPools) pool.abort()
    this.abandonWork()
  }

  /** Lets all callers go. It leaves the connections alone, since others may share them. */
  abandonWork(): void {
    const work = this.work.all
    // The driver's own errors come first, since they tell whether a statement was sent.
    afterIo(() => {
      for (const sent of work) {
        sent.abandon(new CutOffError())
        this.work.remove(sent)
      }
    })
  }

  /** Whether its work waits for a server that has stopped answering. */
  async isStuck(): Promise<boolean> {
    this.work.removeAbandoned()
    return this.work.count > 0 && this.state === 'open' && this.#isSilent(this.connection, true)
  }

  /** For one that has been disconnected. */
  reopen(): void {
    if (this.state === 'disconnected') this.state = 'open'
  }

  /** Disconnects the client, whether or not it is ours. */
  disconnect(): Promise<void> {
    if (this.state === 'open') this.state = 'disconnected'
    return this.#end(this.#client, true)
  }

  /** Lets go of the client, and disconnects it if it is ours. Unless `isFinal`, the next use makes another. */
  async close(isFinal: boolean): Promise<void> {
    const client = this.holdsOurClient ? this.#client : undefined
    if (this.state !== 'closed') this.state = isFinal ? 'closed' : 'disconnected'
    if (client) {
      this.#context.clients.release(client)
      this.#client = undefined
    }
    await this.#end(client, false).catch(ignore)
    if (this.state === 'closed' || !this.#client) this.#context.clients.remove(this)
  }

  /** Resolves when earlier endings are over too. */
  async #end(client: Connection | undefined, isForAllUsers: boolean): Promise<void> {
    const [earlier, ending] = [this.#ending, this.#endClients(client, this.#standIns.splice(0), isForAllUsers)]
    await (this.#ending = Promise.all([earlier, ending.catch(ignore)]).then(ignore))
    await ending
  }

  async #endClients(client: Connection | undefined, standIns: Connection[], isForAllUsers: boolean): Promise<void> {
    if (this.#ownWork.count > 0) await within(PATIENCE_MS, this.#ownWork.drained(), true)
    // Other pools may share the client.
    if (client && !isForAllUsers && this.#context.clients.isInUse(client)) client = undefined
    const driverPools = driverPoolsOf([client, ...standIns])
    const ending = Promise.all([client?.disconnect(), ...standIns.map((it) => it.disconnect().catch(ignore))])
    void this.spareLine.close()

    // As on a plain client, statements that are running may finish, however long they take.
    const asked = client ?? standIns[0]!
    while ((await within(PATIENCE_MS, ending, true)) === TIMED_OUT) {
      const isSilent = await Promise.race([ending.then(() => false), this.#isSilent(asked, false)])
      this.work.removeAbandoned()
      if (!isSilent && this.work.count > 0) continue
      if (isSilent || standIns.length > 0) this.cutOff(driverPools)
      if ((await within(PATIENCE_MS, ending, true)) === TIMED_OUT) return
    }
    // A pool that has ended leaves its queue waiting for ever.
    for (const pool of driverPools) if (!pool.isOpen) pool.abort()
  }

  /** Whether the server neither answers nor refuses. A client that is ending can be asked only on a spare connection. */
  async #isSilent(connection: Connection, mayUsePool: boolean): Promise<boolean> {
    const askedAt = now()
    const ask = async (): Promise<unknown> => {
      const spare = await connection.spare(ANSWER_MS + PATIENCE_MS)
      if (spare) return spare.queryRow('SELECT 1').finally(() => void spare.close().catch(ignore))
      if (mayUsePool) return this.use(() => connection.queryRow('SELECT 1'))
      // We cannot tell. So only reads on a replica are given up, and all else is awaited as on a plain client.
      return this.work.all.every((it) => it.isMovable) && new Promise(ignore)
    }
    return (await within(ANSWER_MS, ask().catch(ignore))) === TIMED_OUT && this.answeredAt < askedAt
  }
}

function driverPoolsOf(clients: readonly (Connection | undefined)[]): DriverPool[] {
  return clients.flatMap((client) => client?.driverPool ?? [])
}
