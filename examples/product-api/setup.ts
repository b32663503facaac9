import { join } from 'node:path'
import type { Cluster } from 'prisma-extension-rw-split/testing'
import { createDatabase } from '../shared/create-database.js'

export async function setUp(cluster: Cluster) {
  const primaryUrl = await createDatabase(cluster.primary, 'shop', join(__dirname, 'schema.sql'))
  await cluster.waitForCatchUp()
  return { primaryUrl, replicaUrls: cluster.standbys.map((standby) => standby.urlFor('shop')).join(',') }
}
