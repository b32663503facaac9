// Starts a cluster, and prints who shows a row that was written on the primary.
import { startCluster } from 'prisma-extension-rw-split/testing'

const cluster = await startCluster()
await cluster.primary.query("CREATE TABLE notes AS SELECT 'hello' AS note")
await cluster.waitForCatchUp()

const rows = []
for (const server of [cluster.primary, ...cluster.standbys]) {
  rows.push(...(await server.query("SELECT current_setting('cluster_name') AS server, note FROM notes")))
}
await cluster.stop()
console.log(JSON.stringify({ uid: process.getuid(), rows }))
