import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { startCluster, type Cluster, type ClusterOptions } from 'prisma-extension-rw-split/testing'
import { USERS } from './data.js'

const MIGRATION = join(__dirname, '../../prisma/migrations/0001_init/migration.sql')

export interface Urls {
  primary: string
  replicas: string[]
}

export type Bench = Cluster & { urls: Urls }

/** Runs `body` on a new, seeded cluster, which also has the `urls` that workers need. */
export async function withCluster<T>(options: ClusterOptions, body: (cluster: Bench) => Promise<T>): Promise<T> {
  const cluster = await startCluster(options)
  try {
    await cluster.primary.query(readFileSync(MIGRATION, 'utf8'))
    await cluster.primary.query(`
      INSERT INTO "User" (email, name)
        SELECT 'user-' || n || '@example.com', 'User ' || n FROM generate_series(1, ${USERS}) AS n;
      ANALYZE`)
    await cluster.waitForCatchUp()
    const urls = { primary: cluster.primary.url, replicas: cluster.standbys.map(({ url }) => url) }
    return await body({ ...cluster, urls })
  } finally {
    await cluster.stop()
  }
}

export async function delayReplay(standby: Bench['standbys'][number], delayMs: number) {
  await standby.query(`ALTER SYSTEM SET recovery_min_apply_delay = ${delayMs}`)
  await standby.query('SELECT pg_reload_conf()')
  const ask = () => standby.query("SELECT setting FROM pg_settings WHERE name = 'recovery_min_apply_delay'")
  while (Number((await ask())[0]!.setting) !== delayMs) await sleep(10)
}
