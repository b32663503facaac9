import postgres from '@prisma/orm-postgres/runtime'
import { Pool, type PoolConfig } from 'pg'
import { readWriteSplit, type ReadWriteSplitOptions } from '../../src/prisma8/index.js'
import type { Server } from '../../src/testing/index.js'
import { email } from '../support/ask.js'
import type { useCluster } from '../support/cluster.js'
import { contract } from './contract.js'

export type Cluster = ReturnType<typeof useCluster>

export const standby = expect.stringMatching(/^standby/)

export const poolOn = (cluster: Cluster, server?: Server, config?: PoolConfig) =>
  new Pool({ connectionString: cluster.url(server), ...config })

/** Both standbys, each under its server's name. */
export const replicaUrls = (cluster: Cluster, database?: string) =>
  cluster.standbys.map((it) => ({ name: it.name, url: cluster.url(it, database) }))

/** A routed Prisma 8 client, which is closed after the test. */
export function open(cluster: Cluster, options: Partial<ReadWriteSplitOptions> = {}, clientOptions: object = {}) {
  const split = readWriteSplit({ primary: cluster.url(), replicas: replicaUrls(cluster), ...options })
  const warnings: any[] = []
  const log = { ...console, warn: (event: unknown) => void warnings.push(event) }
  const extra = typeof clientOptions === 'function' ? clientOptions(split) : clientOptions
  const db = split.extend(postgres({ contract, pg: split.pool, middleware: [split.middleware], log, ...extra }))
  cluster.track({ $disconnect: () => split.pool.end() })
  const { Server, SeenUser, User } = db.orm.public
  return {
    split,
    db,
    warnings,
    public: db.orm.public,
    who: async () => (await Server.firstOrThrow()).name,
    where: async () => (await Server.firstOrThrow()).database,
    seenOn: async (address: string) => (await SeenUser.first({ email: address }))?.server,
    write: async () => (await User.create({ email: email() })).email,
    /** Raw SQL whose row names the server that answers. */
    whoPlan: db.raw.sql`SELECT current_setting('cluster_name') AS name`.returnsRow({ name: 'pg/text@1' }).build(),
  }
}

/** Shows the middleware what a changed Prisma would. */
export function openChanged(cluster: Cluster, change: (plan: any) => object, options = {}) {
  const { pool, middleware } = open(cluster, options).split
  const onQuery = (plan: object, context: object) => (middleware as any).intercept.onQuery(change(plan), context)
  const changed = { pg: pool, middleware: [{ ...middleware, intercept: { onQuery } }] }
  // The client is extended by a second split, whose pool must seem to be in use too.
  return open(cluster, {}, (split: any) => (split.pool.on('release', () => {}), changed))
}

export const sourceOn = (cluster: Cluster, database: string) => ({
  primary: cluster.url(cluster.primary, database),
  replicas: replicaUrls(cluster, database),
})
