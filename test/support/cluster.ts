import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { PrismaClient } from '../../prisma/generated/client.js'
import { openRounds } from '../../src/core/health/balancer.js'
import { readWriteSplit, type ReadWriteSplitOptions } from '../../src/index.js'
import { startCluster, type Cluster, type ClusterOptions } from '../../src/testing/index.js'
import { Server, Standby } from '../../src/testing/server.js'
import { connect, createDatabase } from './database.js'

const { TEST_PRIMARY_URL, TEST_STANDBY_URLS = '', TEST_POSTGRES_VERSION } = process.env

/** For tests that must start, stop or signal a server. Jest lists them as skipped when the servers come from URLs. */
export const describeWithProcesses = TEST_PRIMARY_URL ? describe.skip : describe

/** Sessions and tokens decide where a read goes only under this level. */
export const EVENTUAL = { consistency: 'eventual' } as const

/** Scopes choose a database only with this option. */
export const AMBIENT = { ambient: true } as const

function attach(primaryUrl: string): Cluster {
  const primary = new Server('primary', primaryUrl)
  const urls = TEST_STANDBY_URLS.split(',').filter((url) => url.trim() !== '')
  if (urls.length !== 2) throw new Error('With TEST_PRIMARY_URL, set TEST_STANDBY_URLS to two URLs and a comma.')
  const standbys = urls.map((url, index) => new Standby(`standby-${index + 1}`, url.trim(), primary))
  const waitForCatchUp = async () => void (await Promise.all(standbys.map((standby) => standby.waitForCatchUp())))
  return { primary, standbys, waitForCatchUp, stop: async () => {} }
}

async function checkVersion(server: Server, wanted: string) {
  const [version] = String((await server.query('SHOW server_version'))[0]!.server_version).split(' ')
  if (version !== wanted) throw new Error(`The ${server.name} runs PostgreSQL ${version} instead of ${wanted}.`)
}

/**
 * Gives the enclosing suite a primary, two standbys and a database, and disconnects each test's clients.
 * A suite that is about an option gives it in `defaults`, for all clients that `split` makes.
 */
export function useCluster(options?: ClusterOptions, defaults: ReadWriteSplitOptions = {}) {
  let cluster: Cluster
  const databases: string[] = []
  const clients: { $disconnect(): Promise<void> }[] = []
  const paused = new Set<Standby>()

  const db = {
    name: '',
    get cluster() {
      return cluster
    },
    get primary() {
      return cluster.primary
    },
    get standbys() {
      return cluster.standbys as [Standby, Standby]
    },
    url: (server: Server = cluster.primary, database?: string): string => server.urlFor(database ?? db.name),
    /** Disconnects the client after the test. */
    track: <T extends (typeof clients)[number]>(client: T) => (clients.push(client), client),
    /** With no idle timeout, which would pass for a disconnect in a test that waits for one. */
    connect: (url: string, clientOptions?: object, pool?: object) =>
      db.track(connect(url, clientOptions, { idleTimeoutMillis: 0, ...pool })),
    client: (server?: Server, clientOptions?: object, pool?: object) => db.connect(db.url(server), clientOptions, pool),
    /** For a transaction that loses its connection: Prisma 6 keeps that, and never ends a pool that it made itself. */
    clientWithOwnPool(server: Server) {
      const pool = new Pool({ connectionString: db.url(server), allowExitOnIdle: true })
      db.track({ $disconnect: async () => void pool.on('error', () => {}).end() })
      return db.track(new PrismaClient({ adapter: new PrismaPg(pool) }))
    },
    /** Both standbys, each under its server's name. */
    replicas: (database?: string) =>
      cluster.standbys.map((standby) => ({ name: standby.name, client: db.connect(db.url(standby, database)) })),
    split: (splitOptions: ReadWriteSplitOptions = {}) =>
      db.track(db.client().$extends(readWriteSplit({ replicas: db.replicas(), ...defaults, ...splitOptions }))),
    sql: (sql: string, database?: string): Promise<any[]> =>
      cluster.primary.query(sql, { database: database ?? db.name }),
    catchUp: () => cluster.waitForCatchUp(),
    async addDatabase(prefix: string, sql?: string) {
      databases.push(await createDatabase(cluster.primary, prefix, sql))
      return databases.at(-1)!
    },
    /** Pauses replay until `resume` or the end of the test. Default: on both standbys. */
    async pause(...standbys: Standby[]) {
      for (const standby of standbys.length > 0 ? standbys : cluster.standbys) {
        paused.add(standby)
        await standby.pauseReplay()
      }
    },
    async resume() {
      for (const standby of paused) await standby.resumeReplay()
      paused.clear()
    },
  }

  beforeAll(async () => {
    cluster = TEST_PRIMARY_URL ? attach(TEST_PRIMARY_URL) : await startCluster(options)
    if (TEST_POSTGRES_VERSION) await checkVersion(cluster.primary, TEST_POSTGRES_VERSION)
    db.name = await db.addDatabase('test')
    await db.catchUp()
  })
  afterEach(async () => {
    // Otherwise the replica that a client starts at would depend on the tests before.
    openRounds.clear()
    await db.resume()
    // Routed clients first, so that none of their probes reconnects the others.
    for (const client of clients.splice(0).reverse()) await client.$disconnect().catch(() => {})
  })
  afterAll(async () => {
    if (TEST_PRIMARY_URL) for (const name of databases) await cluster.primary.query(`DROP DATABASE "${name}" (FORCE)`)
    await cluster?.stop()
  })
  return db
}
