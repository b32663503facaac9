// Reaches the pool of the `mariadb` driver directly.
import type { Row } from '../../core/freshness/position-reader.js'
import type { DriverPool, Link } from '../../core/sources/connection.js'
import { abortError } from '../error-meaning.js'

/** What the event `acquire` gives, which lies below the driver's promises. */
interface BaseConnection {
  readonly threadId: number
  readonly socket: { destroy(error: Error): void; once(event: 'close', listener: () => void): void } | null
  isValid(): boolean
  query(command: { sql: string; opts: object }, resolve: (rows: Row[]) => void, reject: (error: Error) => void): void
}

export interface MariadbPool {
  readonly closed: boolean
  idleConnections(): number
  activeConnections(): number
  taskQueueSize(): number
  query(query: { sql: string }): Promise<Row[]>
  on(event: 'acquire', listener: (connection: BaseConnection) => void): unknown
}

/** The user's pool may have other defaults. */
const AS_OBJECTS = { rowsAsArray: false, nestTables: false, metaAsArray: false }

class DirectPool implements DriverPool {
  readonly driver: MariadbPool
  readonly #links = new Map<BaseConnection, Link>()
  /** Its queue cannot be reached, so those who were in it at `abort` are each given a broken connection. */
  #isAborting = false
  onCheckOut: DriverPool['onCheckOut']

  constructor(pool: MariadbPool) {
    this.driver = pool
    pool.on('acquire', (connection) => {
      if (this.#isAborting) {
        this.#isAborting = pool.taskQueueSize() > 0
        return connection.socket?.destroy(abortError(true))
      }
      if (!this.#links.has(connection)) {
        this.#links.set(connection, linkOf(connection))
        connection.socket?.once('close', () => this.#links.delete(connection))
      }
      // The driver sends a connection's statements in order.
      void this.onCheckOut?.(this.#links.get(connection)!)
    })
  }

  get isOpen(): boolean {
    return !this.driver.closed
  }

  /** It does not tell its size, but opens all of its connections at once. */
  get isFull(): boolean {
    return this.driver.idleConnections() === 0 && this.driver.activeConnections() > 0
  }

  async queryRow(sql: string): Promise<Row> {
    return (await this.driver.query({ sql, ...AS_OBJECTS }))[0] ?? {}
  }

  abort(): void {
    this.#isAborting = this.driver.taskQueueSize() > 0
    for (const { socket } of this.#links.keys()) socket?.destroy(abortError(true))
  }
}

function linkOf(connection: BaseConnection): Link {
  return {
    session: String(connection.threadId),
    get isOpen() {
      return connection.isValid()
    },
    queryRow: (sql) =>
      new Promise((resolve, reject) =>
        connection.query({ sql, opts: AS_OBJECTS }, (rows) => resolve(rows[0] ?? {}), reject),
      ),
  }
}

const pools = new WeakMap<MariadbPool, DriverPool>()

export function mariadbPool(pool: MariadbPool): DriverPool {
  return pools.get(pool) ?? pools.set(pool, new DirectPool(pool)).get(pool)!
}
