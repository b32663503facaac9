// Installs the packages that only one suite needs, and that `npm test` therefore does without.
// Usage: node scripts/setup-suite.mjs <suite>
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { installFromConda } from './support/conda.mjs'
import { installIn, pack, unpack } from './support/install.mjs'
import { generate, prismaEnv } from './support/prisma.mjs'

const node = (args, cwd) =>
  execFileSync(process.execPath, args, { cwd, env: { ...prismaEnv, DO_NOT_TRACK: '1' }, stdio: 'inherit' })

/** For applications that use the packed package, as a user's would. */
function applications(...folders) {
  const tarball = pack('.')
  for (const folder of folders) {
    installIn(folder)
    unpack(tarball, join(folder, 'node_modules/prisma-extension-rw-split'))
    if (existsSync(join(folder, 'schema.prisma'))) generate(join(folder, 'schema.prisma'))
  }
}

const installNode = (version) =>
  installFromConda(`nodejs=${version}`, `node_modules/.cache/node-${parseInt(version)}`, 'node')

const SUITES = {
  extensions() {
    installIn('test/extensions')
    const flags = ['--offline', '--no-version-check', '--no-dependency-check', '--no-compile']
    node(['node_modules/zenstack/bin/cli', 'generate', ...flags, '--output=generated/zenstack'], 'test/extensions')
  },
  frameworks() {
    applications('test/frameworks', 'test/frameworks/nest-11', 'test/frameworks/nest-12', 'examples/nextjs')
    for (const name of ['logins', 'next-app']) generate(`test/frameworks/${name}/schema.prisma`)
  },
  runtimes() {
    installNode('22.22.3')
    applications('test/runtimes')
  },
  prisma8() {
    SUITES.node24()
    applications('test/prisma8', 'examples/prisma8')
    // The tests of our command only look at this package, so they do without its dependencies.
    const cli = 'test/prisma8/generated/prisma'
    if (!existsSync(cli)) unpack(pack('prisma@8.0.1'), cli)
  },
  'prisma8-example': () => applications('examples/prisma8'),
  node24: () => installNode('24.16.0'),
  nextjs: () => applications('examples/nextjs'),
}

SUITES[process.argv[2]]()
