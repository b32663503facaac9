import { join } from 'node:path'
import type { Server } from 'prisma-extension-rw-split/testing'
import { createDatabase } from '../shared/create-database.js'

/** The shards share one server here. Each could be on its own, with replicas. */
export async function createShards(primary: Server): Promise<string[]> {
  const urls: string[] = []
  for (let digit = 0; digit < 10; digit++) {
    const database = `orders_${digit}`
    urls.push(await createDatabase(primary, database, join(__dirname, 'schema.sql')))
    // The router cannot see into raw SQL or the new values of an update, so each shard guards itself too.
    await primary.query(`ALTER TABLE "Order" ADD CONSTRAINT right_shard CHECK ("userId" % 10 = ${digit})`, { database })
  }
  return urls
}
