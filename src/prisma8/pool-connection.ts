import { Pool, type PoolClient, type QueryConfig, type QueryResult } from 'pg'
import type { Row } from '../core/freshness/position-reader.js'
import { ignore } from '../core/shared/awaitable.js'
import { isOutage, type Connection, type DriverPool, type Spare } from '../core/sources/connection.js'
import { heartbeatSql } from '../dialects/postgres/heartbeat.js'
import { pgAddress, pgPool } from '../dialects/postgres/pg-pool.js'
import { postgresReader } from '../dialects/postgres/probe.js'
import { asConnectError, diagnose } from './diagnose.js'

export interface SessionSetUp {
  /** The statement with which Prisma sets each of its connections up, once it has sent one. */
  readonly sessionSettings: QueryConfig | undefined
}

type Reject = (error: Error) => void

/** The pool of one server. */
export class PoolConnection implements Connection {
  readonly client: Pool
  readonly identity: Pool
  readonly address: string | undefined
  readonly provider = 'postgresql'
  readonly reader = postgresReader
  readonly heartbeat = heartbeatSql(undefined)
  readonly poolSize: number | undefined
  readonly pool: DriverPool
  readonly hasReadOnly = true
  readonly isBatching = false
  readonly diagnose = diagnose

  readonly #setUp: SessionSetUp
  readonly #reopen: (() => Connection) | undefined
  readonly #withSettings = new WeakSet<PoolClient>()

  constructor(pool: Pool, setUp: SessionSetUp, reopen?: () => Connection) {
    this.client = this.identity = pool
    this.address = pool.options && pgAddress(pool.options)
    this.poolSize = pool.options?.max
    this.pool = pgPool(pool)
    this.#setUp = setUp
    this.#reopen = reopen
    ignoreErrors(pool)
    if (!pool.listeners('connect').includes(ignoreErrors)) pool.on('connect', ignoreErrors)
  }

  /** Takes a connection that is ready for Prisma's statements. The caller must release it. */
  checkOut(): Promise<PoolClient> {
    return new Promise((resolve, reject) => this.#checkOut(resolve, reject))
  }

  /** For a connection whose holder may have changed its settings. */
  forgetSettings(client: PoolClient): void {
    this.#withSettings.delete(client)
  }

  /** It uses the callbacks of `pg`, whose promises would show in the CPU time of a read. */
  query(query: QueryConfig): Promise<QueryResult> {
    return new Promise((resolve, reject) =>
      this.#checkOut((client) => sendOnce(client, query, resolve, reject), reject),
    )
  }

  queryRow(sql: string): Promise<Row> {
    return this.query({ text: sql }).then(firstRow)
  }

  async ready(): Promise<void> {}

  spare(timeoutMs: number, max = 1): Promise<Spare> {
    const { options } = this.identity
    const limits = { max, min: 0, connectionTimeoutMillis: timeoutMs, query_timeout: timeoutMs, allowExitOnIdle: true }
    // The password is not enumerable, so it has to be named.
    const pool = new Pool({ ...options, password: options.password, ...limits })
    const spare = new PoolConnection(pool, { sessionSettings: undefined })
    return Promise.resolve({
      onLogin: (listener) => void pool.once('connect', listener),
      queryRow: (sql) => spare.queryRow(sql),
      close: () => spare.disconnect(),
    })
  }

  withNewPool(): Promise<Connection | undefined> {
    const next = this.#reopen?.()
    return Promise.resolve(next?.identity === this.identity ? undefined : next)
  }

  async connect(): Promise<void> {}

  async disconnect(): Promise<void> {
    if (!this.identity.ending) await this.identity.end()
  }

  #checkOut(use: (client: PoolClient) => void, reject: Reject): void {
    this.identity.connect((error, client) => {
      if (!client) return reject(asConnectError(error!))
      if (this.#withSettings.has(client)) return use(client)
      // A pool that the user gave us may have had this connection already.
      ignoreErrors(client)
      const { sessionSettings } = this.#setUp
      if (!sessionSettings) return use(client)
      client.query(sessionSettings).then(
        () => {
          this.#withSettings.add(client)
          use(client)
        },
        (failure: Error) => {
          client.release(true)
          reject(failure)
        },
      )
    })
  }
}

function sendOnce(
  client: PoolClient,
  query: QueryConfig,
  resolve: (result: QueryResult) => void,
  reject: Reject,
): void {
  let isAnswered = false
  // A copy, since pg may store the callback in it.
  client.query({ ...query }, (error: Error | null, result) => {
    // After a value that it cannot serialize, pg calls back a second time.
    if (isAnswered) return
    isAnswered = true
    const diagnosis = error && diagnose(error)
    // The server's last error can arrive before its socket closes, and the next try must not get that connection.
    client.release(diagnosis ? !diagnosis.isServerError || isOutage(diagnosis.fault) : false)
    if (error) reject(error)
    else resolve(result)
  })
}

export function firstRow({ rows }: QueryResult): Row {
  return (rows[0] as Row | undefined) ?? {}
}

/** An `error` event without a listener ends the process. The query that meets the error rejects with it anyway. */
function ignoreErrors(emitter: NodeJS.EventEmitter): void {
  if (!emitter.listeners('error').includes(ignore)) emitter.on('error', ignore)
}
