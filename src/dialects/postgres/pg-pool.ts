// Reaches the pool of the `pg` driver directly, which costs a third of the CPU time of a raw query through Prisma.
import type { Row } from '../../core/freshness/position-reader.js'
import { fingerprint } from '../../core/freshness/position.js'
import { ignore } from '../../core/shared/awaitable.js'
import { withoutCredentials } from '../../core/sources/compare-configs.js'
import type { DriverPool, Link } from '../../core/sources/connection.js'
import { abortError } from '../error-meaning.js'

export interface PgClient {
  readonly processID?: number | null
  readonly connection?: { readonly stream: { destroy(error?: Error): void } }
  query(query: object): Promise<{ rows: Row[] }>
  release(isBroken: boolean): void
  unref?(): void
  on(event: 'error' | 'end', listener: () => void): unknown
  removeListener(event: 'error', listener: () => void): unknown
}

type Taker = (error: Error | undefined, client: PgClient | undefined, release: unknown) => void

export interface PgPool {
  readonly options: { readonly max: number }
  readonly totalCount: number
  readonly idleCount: number
  readonly waitingCount: number
  readonly ending: boolean
  /** Nothing public reaches those who wait, a client that is still connecting, or the order of the idle ones. */
  readonly _pendingQueue?: { callback(error: Error): void }[]
  readonly _clients?: readonly PgClient[]
  readonly _idle?: unknown[]
  connect(callback?: Taker): Promise<PgClient>
  on(event: 'acquire', listener: (client: PgClient) => void): unknown
}

class PgLink implements Link {
  readonly session: string
  isOpen = true
  readonly #client: PgClient
  /** A pooler may run the next statement on another of its connections, where ours is not prepared. */
  #mayPrepare = false

  constructor(client: PgClient) {
    this.session = String(client.processID)
    this.#client = client
    client.on('end', () => (this.isOpen = false))
    // adapter-pg listens for a transaction's errors a moment after it has taken the connection. An error in that moment
    // would end the process. The next statement still fails.
    client.on('error', ignore)
  }

  async queryRow(text: string): Promise<Row> {
    const name = this.#mayPrepare ? `rw_split_${fingerprint(text)}` : undefined
    const [row = {}] = (await this.#client.query({ text, name })).rows
    this.#mayPrepare ||= (row.session ?? row.packed?.split('|', 1)[0]) === this.session
    return row
  }
}

class DirectPool implements DriverPool {
  readonly driver: PgPool
  readonly #links = new Map<PgClient, PgLink>()
  #onCheckOut: DriverPool['onCheckOut']

  constructor(pool: PgPool) {
    this.driver = pool
    pool.on('acquire', (client) => this.#linkOf(client))
  }

  get onCheckOut(): DriverPool['onCheckOut'] {
    return this.#onCheckOut
  }

  /** A connection of `pg` takes one statement at a time, so its taker has to wait until ours has been answered. */
  set onCheckOut(listener: NonNullable<DriverPool['onCheckOut']>) {
    const connect = this.driver.connect.bind(this.driver)
    const greet = (client: PgClient | undefined): Promise<void> | undefined => client && listener(this.#linkOf(client))
    this.#onCheckOut = listener
    this.driver.connect = (take) => {
      if (!take) return connect().then((client) => greet(client)?.then(() => client) ?? client)
      return connect((error, client, release) => {
        const greeting = greet(client)
        if (greeting) void greeting.then(() => take(error, client, release))
        else take(error, client, release)
      })
    }
  }

  get isOpen(): boolean {
    return !this.driver.ending
  }

  get isFull(): boolean {
    const { totalCount, idleCount, waitingCount, options } = this.driver
    return totalCount - idleCount + waitingCount >= options.max
  }

  async queryRow(sql: string): Promise<Row> {
    const client = await this.driver.connect()
    // After an error the connection may be lost, or the application may have dropped our prepared statement.
    let isBroken = true
    try {
      const row = await this.#linkOf(client).queryRow(sql)
      isBroken = false
      return row
    } finally {
      client.release(isBroken)
    }
  }

  rotate(): void {
    const { _idle = [] } = this.driver
    _idle.push(..._idle.splice(0, 1))
  }

  abort(): void {
    const { _pendingQueue = [], _clients = [] } = this.driver
    for (const waiter of _pendingQueue.splice(0)) waiter.callback(abortError(false))
    for (const client of _clients) client.connection?.stream.destroy(abortError(this.#links.has(client)))
    // The others have said goodbye, and wait for their server to hang up.
    for (const client of this.#links.keys()) if (!_clients.includes(client)) client.unref?.()
  }

  #linkOf(client: PgClient): PgLink {
    if (!this.#links.has(client)) {
      this.#links.set(client, new PgLink(client))
      client.on('end', () => this.#links.delete(client))
    }
    return this.#links.get(client)!
  }
}

const pools = new WeakMap<PgPool, DriverPool>()

export function pgPool(pool: PgPool): DriverPool {
  return pools.get(pool) ?? pools.set(pool, new DirectPool(pool)).get(pool)!
}

export type PgAddress = Partial<Record<'host' | 'port' | 'database' | 'user' | 'options', unknown>> & {
  readonly connectionString?: string | undefined
}

/** From the options of a pool. */
export function pgAddress({ connectionString = '', host, port, database, user, options }: PgAddress): string {
  return JSON.stringify([withoutCredentials(connectionString), host, port, database, user, options])
}
