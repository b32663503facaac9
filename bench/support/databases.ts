// The replicated databases that the section `strong` reads from. Readers log in as `app`, and nobody else does.
import { expect } from 'expect'
import { createConnection } from 'mariadb'
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Client } from 'pg'
import { freePort } from '../../src/testing/free-port.js'
import { eventually } from '../../test/support/ask.js'
import { createSandbox } from '../../test/support/daemon.js'
import { refusingPositions } from '../../test/support/hosted.js'
import { delayReplay, withCluster, type Urls } from './cluster.js'
import { USERS } from './data.js'
import { withDelay } from './delay-proxy.js'
import { sum } from './stats.js'

export const MYSQL_VERSION = '8.4.2'

export interface Condition {
  isPaused?: boolean
  /** This and the next are only for PostgreSQL. */
  lagMs?: number
  refusesPositions?: boolean
}

export interface Database {
  urls: Urls
  writerUrl: string
  /** Ends the last condition, lets the replicas catch up, and begins this one. */
  enter(condition: Condition): Promise<void>
  /** What the primary has done for `app` so far. */
  usage(): Promise<{ statements: number; cpuMicros: number }>
}

export type WithDatabase = (body: (database: Database) => Promise<void>) => Promise<void>

/** Gives a function that adds up the CPU time of these processes or threads, and of all that it was given before. */
function cpuMeter() {
  const nanos = new Map<unknown, number>()
  return (ids: unknown[]) => {
    for (const id of ids) {
      try {
        nanos.set(id, parseInt(readFileSync(`/proc/${id}/schedstat`, 'utf8')))
      } catch {
        // It has just ended.
      }
    }
    return sum([...nanos.values()]) / 1000
  }
}

export const withPostgres: WithDatabase = (body) =>
  withCluster({ standbys: 2, settings: { shared_preload_libraries: 'pg_stat_statements' } }, async (cluster) => {
    const { primary, standbys } = cluster
    await primary.query(`
      CREATE EXTENSION pg_stat_statements;
      CREATE ROLE app LOGIN PASSWORD '${new URL(primary.url).password}' IN ROLE pg_read_all_data;
      INSERT INTO "Order" (total) SELECT 0 FROM generate_series(1, ${USERS});
      ANALYZE;
      ${refusingPositions()};
      ALTER DATABASE postgres RESET search_path`)
    const asApp = (url: string) => Object.assign(new URL(url), { username: 'app' }).href
    const [observer, cpuOf] = [new Client(primary.url), cpuMeter()]
    await observer.connect()

    await body({
      urls: { primary: asApp(primary.url), replicas: cluster.urls.replicas.map(asApp) },
      writerUrl: primary.url,
      async enter({ isPaused, lagMs = 0, refusesPositions }) {
        const path = refusesPositions ? 'public, aurora, pg_catalog' : 'DEFAULT'
        await primary.query(`ALTER ROLE app SET search_path = ${path}`)
        for (const standby of standbys) await standby.resumeReplay().then(() => delayReplay(standby, lagMs))
        await cluster.waitForCatchUp()
        if (isPaused) for (const standby of standbys) await standby.pauseReplay()
      },
      async usage() {
        const { rows } = await observer.query(`SELECT
          (SELECT sum(calls) FROM pg_stat_statements(false) WHERE userid = 'app'::regrole) AS statements,
          ARRAY(SELECT pid FROM pg_stat_activity WHERE usename = 'app') AS ids`)
        return { statements: Number(rows[0].statements), cpuMicros: cpuOf(rows[0].ids) }
      },
    }).finally(() => observer.end())
  })

export const withDistantPostgres: WithDatabase = (body) =>
  withPostgres((database) =>
    withDelay([database.urls.primary, ...database.urls.replicas], 1, ([primary, ...replicas]) =>
      body({ ...database, urls: { primary: primary!, replicas } }),
    ),
  )

/** One PgBouncer in transaction mode, which has a database for each server. */
export const withPgbouncer: WithDatabase = (body) =>
  withPostgres(async (database) => {
    const [sandbox, port] = [createSandbox(), await freePort()]
    const servers = [database.urls.primary, ...database.urls.replicas].map((url) => new URL(url))
    const config = [
      '[databases]',
      ...servers.map(
        (it, index) =>
          `server${index} = host=127.0.0.1 port=${it.port} dbname=postgres user=app password=${it.password}`,
      ),
      `[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =`,
      'auth_type = any\npool_mode = transaction\n',
    ]
    writeFileSync(join(sandbox.directory, 'pool.ini'), config.join('\n'))
    const [primary, ...replicas] = servers.map((_, index) => `postgresql://app@127.0.0.1:${port}/server${index}`)
    try {
      await sandbox.start('pgbouncer', ['pool.ini'])
      await eventually(() => new Client(primary).connect().then((client) => client.end()))
      await body({ ...database, urls: { primary: primary!, replicas } })
    } finally {
      await sandbox.remove()
    }
  })

export const withMysql: WithDatabase = async (body) => {
  // Not in the checkout, which the servers' user may be unable to reach.
  const installation = createSandbox()
  const base = join(installation.directory, 'mysql')
  const flags = ['--yes', '--quiet', '--override-channels', '--channel=conda-forge', `--prefix=${base}`]
  execFileSync('micromamba', ['create', ...flags, `mysql-server=${MYSQL_VERSION}`], { stdio: ['ignore', 2, 2] })
  // The tests' servers are chosen by these variables, and are checked with Jest's global.
  Object.assign(process.env, { TEST_MYSQL_VERSION: MYSQL_VERSION, TEST_MYSQL_BASE: base })
  Object.assign(globalThis, { expect })
  const { startReplication } = await import('../../test/mariadb/replication.js')
  const { primary, replicas, catchUp, pause, stop } = await startReplication()
  const urlOf = ({ port }: { port: number }, user = 'app') => `mariadb://${user}@127.0.0.1:${port}/app`
  const [observer, cpuOf] = [await createConnection(urlOf(primary, 'root')), cpuMeter()]
  try {
    // As `fsync = off` does on PostgreSQL.
    for (const server of [primary, ...replicas])
      await server.query('SET GLOBAL sync_binlog = 0, GLOBAL innodb_flush_log_at_trx_commit = 0')
    await primary.query(`INSERT INTO app.Order (total) VALUES ${Array(USERS).fill('(0)').join()}`)

    await body({
      urls: { primary: urlOf(primary), replicas: replicas.map((it) => urlOf(it)) },
      writerUrl: urlOf(primary, 'root'),
      async enter({ isPaused }) {
        await catchUp()
        if (isPaused) await pause()
      },
      async usage() {
        const [{ statements, ids }] = await observer.query(`SELECT
          (SELECT variable_value FROM performance_schema.status_by_user
            WHERE user = 'app' AND variable_name = 'Questions') AS statements,
          (SELECT group_concat(thread_os_id) FROM performance_schema.threads WHERE processlist_user = 'app') AS ids`)
        return { statements: Number(statements), cpuMicros: cpuOf(ids?.split(',') ?? []) }
      },
    })
  } finally {
    await observer.end()
    await stop()
    await installation.remove()
  }
}
