// Runs the package suites with one folder for all of them, so that each installation is made once.
// Usage: npm run test:package -- [Jest arguments]
import { inWorkspace, jest } from './support/workspace.mjs'

// The suites take turns, so that none uses an installation that another is still making.
const args = jest('package', ['--runInBand', ...process.argv.slice(2)])

await inWorkspace(({ folder, run }) => run(process.execPath, args, { env: { ...process.env, TEST_WORKSPACE: folder } }))
