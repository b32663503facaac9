import { join } from 'node:path'
import { useCluster } from '../support/cluster.js'
import { consumer, ORIGINS, VARIANTS } from './support/consumer.js'
import { CHECKOUT } from './support/origins.js'
import { node, run } from './support/run.js'
import { newFolder } from './support/workspace.js'

const db = useCluster()

const ANSWERS = {
  reads: ['standby-1', 'standby-2'],
  primaryView: 'primary',
  replicaView: 'standby-2',
  scope: 'primary',
  decorator: 'primary',
  transaction: 'primary',
  batch: 'primary',
  ownWrite: 'primary',
  writeOnReplica: 'RoutingError WRITE_ON_REPLICA',
}

/** pg calls `require`, which an ES module lacks. */
const REQUIRE = "import { createRequire as shim } from 'node:module'; const require = shim(import.meta.url);"

const urls = () => [db.primary, ...db.standbys].map((server) => db.url(server))
const ask = (cwd: string, ...args: string[]) => JSON.parse(node([...args, ...urls()], { cwd }))

beforeAll(() => db.sql(`INSERT INTO "User" (email) VALUES ('first@example.com')`))
beforeEach(async () => {
  await db.catchUp()
  await db.pause()
})

describe.each(ORIGINS)('installed from %s', (origin) => {
  test.each(VARIANTS)('an application in $format with $generator is routed', ({ app }) => {
    expect(ask(consumer(origin), `${app}/main.js`)).toEqual(ANSWERS)
  })
})

test.each([
  ['esm', 'cjs'],
  ['cjs', 'esm'],
])('a scope opened through the %s build reaches a router made by the %s build', (scopes, router) => {
  expect(ask(consumer('npm pack, scripts skipped'), 'both-builds.mjs', scopes, router)).toEqual({
    areTwoBuilds: true,
    outside: 'standby-1',
    scope: 'primary',
    beforeWrite: 'standby-1',
    ownWrite: 'primary',
  })
})

test.each(VARIANTS)('a minified $format bundle with $generator is routed, away from node_modules', (variant) => {
  const { app, format } = variant
  const folder = newFolder()
  const bundle = join(folder, format === 'esm' ? 'bundle.mjs' : 'bundle.cjs')
  const flags = ['--bundle', '--minify', '--platform=node', '--target=node20', `--format=${format}`]
  if (format === 'esm') flags.push(`--banner:js=${REQUIRE}`)
  run(join(CHECKOUT, 'node_modules/.bin/esbuild'), [`${app}/main.js`, ...flags, `--outfile=${bundle}`], {
    cwd: consumer('npm pack, scripts skipped'),
  })
  expect(ask(folder, bundle)).toEqual(ANSWERS)
})
