import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { USERS } from './data.mjs'

const { startCluster } = createRequire(import.meta.url)('prisma-extension-rw-split/testing')

const MIGRATION = new URL('../../prisma/migrations/0001_init/migration.sql', import.meta.url)

/** Runs `body` on a new, seeded cluster, which also has the `urls` that workers need. */
export async function withCluster(standbys, body) {
  const cluster = await startCluster({ standbys })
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
