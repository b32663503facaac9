// Runs the main suite through URLs, on servers set up by the scripts in docker/. Needs no Docker.
// Usage: npm run test:urls -- [Jest arguments]
import { startComposeCluster } from './support/compose-cluster.mjs'
import { inWorkspace, jest } from './support/workspace.mjs'

await inWorkspace(async (workspace) => {
  const [primary, ...standbys] = await startComposeCluster(workspace)
  const env = { ...process.env, TEST_PRIMARY_URL: primary, TEST_STANDBY_URLS: standbys.join(',') }
  await workspace.run(process.execPath, jest('main', process.argv.slice(2)), { env })
})
