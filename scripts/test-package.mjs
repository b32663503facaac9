// Runs the package suites with one folder for all of them, so that each installation is made once.
// Usage: npm run test:package -- [Jest arguments]
import { inWorkspace, jest } from './support/workspace.mjs'

await inWorkspace(({ folder, run }) =>
  run(process.execPath, jest('package', process.argv.slice(2)), { env: { ...process.env, TEST_WORKSPACE: folder } }),
)
