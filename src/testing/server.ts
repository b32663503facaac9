import { ignore } from '../core/shared/awaitable.js'
import { embeddedRequire } from './installation.js'
import type { PostgresProcess } from './postgres-process.js'
import { until } from './until.js'

const RECOVERY_CONFLICT = '40001'

type Rows = Record<string, unknown>[]

interface PgClient {
  on(event: 'error', listener: () => void): void
  connect(): Promise<void>
  query(sql: string, values?: unknown[]): Promise<{ rows: Rows } | { rows: Rows }[]>
  end(): Promise<void>
}

/** One PostgreSQL server. Its `cluster_name` setting holds its name, so a query can ask who answered. */
export class Server {
  readonly name: string
  /** For a superuser, in the database `postgres`. */
  readonly url: string
  readonly #process: PostgresProcess | undefined

  constructor(name: string, url: string, process?: PostgresProcess) {
    this.name = name
    this.url = url
    this.#process = process
  }

  urlFor(database: string): string {
    const url = new URL(this.url)
    url.pathname = encodeURIComponent(database)
    return url.href
  }

  /** Runs SQL on a connection of its own, and gives the rows of the last statement. Only a single one can have `values`. */
  async query(sql: string, options: { values?: unknown[]; database?: string } = {}): Promise<Rows> {
    const { Client } = embeddedRequire()('pg') as { Client: new (config: object) => PgClient }
    const connectionString = options.database === undefined ? this.url : this.urlFor(options.database)
    const client = new Client({ connectionString, connectionTimeoutMillis: 5000 })
    client.on('error', ignore)
    await client.connect()
    try {
      return [await client.query(sql, options.values)].flat().at(-1)?.rows ?? []
    } finally {
      await client.end()
    }
  }

  /** Stops at once, without a checkpoint, and drops every connection. */
  crash(): Promise<void> {
    return this.#controlled().end('SIGQUIT')
  }

  /** Stops cleanly, as an administrator would: each client is told why. */
  shutDown(): Promise<void> {
    return this.#controlled().end('SIGINT')
  }

  /** Starts again on the same port, after a clean stop if it is running. Resolves when it accepts queries. */
  async restart(): Promise<void> {
    const process = this.#controlled()
    await process.end('SIGINT')
    process.start()
    await until(`${this.name} to start`, async () => {
      if (!process.isRunning) throw process.failure()
      return this.query('SELECT 1').then(Boolean, () => false)
    })
  }

  /** Suspends every process of the server: connections stay open, and nothing is answered. */
  freeze(): void {
    this.#controlled().signalAll('SIGSTOP')
  }

  thaw(): void {
    this.#controlled().signalAll('SIGCONT')
  }

  #controlled(): PostgresProcess {
    if (this.#process) return this.#process
    throw new Error(`${this.name} was not started by startCluster, so its process cannot be controlled.`)
  }
}

export class Standby extends Server {
  readonly #primary: Server

  constructor(name: string, url: string, primary: Server, process?: PostgresProcess) {
    super(name, url, process)
    this.#primary = primary
  }

  /** From when this resolves, the standby goes on answering but shows no further change. */
  async pauseReplay(): Promise<void> {
    await this.#untilDone('to pause', 'SELECT pg_wal_replay_pause()')
    await this.#untilTrue('to pause', "pg_get_wal_replay_pause_state() = 'paused'")
  }

  async resumeReplay(): Promise<void> {
    await this.#untilDone('to resume', 'SELECT pg_wal_replay_resume()')
  }

  /** Resolves when the standby shows all that the primary has committed so far. */
  async waitForCatchUp(): Promise<void> {
    // Committing a record of our own also flushes earlier commits that were made with synchronous_commit off.
    const [marker] = await this.#primary.query(
      "SET synchronous_commit = on; SELECT pg_logical_emit_message(true, 'rw-split', '')::text AS lsn",
    )
    await this.#untilTrue('to catch up (is its replay paused?)', 'pg_last_wal_replay_lsn() >= $1::pg_lsn', [
      marker?.lsn,
    ])
  }

  /** Ends recovery, so that the standby accepts writes and no longer follows the primary. */
  async promote(): Promise<void> {
    // A try that was cancelled may have promoted the server already.
    await this.#untilDone('to be promoted', 'SELECT pg_promote() WHERE pg_is_in_recovery()')
  }

  #untilDone(what: string, sql: string): Promise<void> {
    return until(`${this.name} ${what}`, async () => (await this.#unlessCancelled(sql)) !== undefined)
  }

  #untilTrue(what: string, condition: string, values: unknown[] = []): Promise<void> {
    return until(`${this.name} ${what}`, async () => {
      const rows = await this.#unlessCancelled(`SELECT ${condition} AS met`, values)
      return rows?.[0]?.met === true
    })
  }

  /** Replay cancels any statement whose snapshot is in its way, also one that has just resumed it. */
  #unlessCancelled(sql: string, values: unknown[] = []): Promise<Rows | undefined> {
    return this.query(sql, { values }).catch((error: { code?: string }) => {
      if (error.code !== RECOVERY_CONFLICT) throw error
      return undefined
    })
  }
}
