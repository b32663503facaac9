// The packed command, in a project that has Prisma 8 and no @prisma/client.
import { execFile } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { useCluster } from '../support/cluster.js'
import { sourceOn } from './support.js'

const cluster = useCluster()
const folder = mkdtempSync(join(tmpdir(), 'rw-split-prisma8-'))
afterAll(() => rmSync(folder, { recursive: true }))
jest.setTimeout(180_000)

function place(path: string) {
  mkdirSync(dirname(join(folder, path)), { recursive: true })
  return join(folder, path)
}

const link = (name: string) => symlinkSync(join(__dirname, 'node_modules', name), place(`node_modules/${name}`))
let acme: string

beforeAll(async () => {
  acme = await cluster.addDatabase('acme')
  await cluster.catchUp()
  for (const name of ['@prisma/orm-postgres', 'prisma-extension-rw-split']) link(name)
  symlinkSync(join(__dirname, 'generated/prisma'), place('node_modules/prisma'))
  cpSync(join(__dirname, 'contract.ts'), place('src/contract.ts'))
  writeFileSync(place('package.json'), '{ "type": "module" }')
  writeFileSync(
    place('src/db.ts'),
    `import postgres from '@prisma/orm-postgres/runtime'
    import { readWriteSplit } from 'prisma-extension-rw-split/prisma8'
    import { contract } from './contract'

    export const split = readWriteSplit(JSON.parse(process.env.OPTIONS!))
    export const db = split.extend(postgres({ contract, pg: split.pool, middleware: [split.middleware] }))`,
  )
})

function run(command: string, tenant: object = sourceOn(cluster, acme)) {
  const OPTIONS = JSON.stringify({ ...sourceOn(cluster, cluster.name), sources: { acme: tenant } })
  const env = { ...process.env, OPTIONS, DATABASE_URL: cluster.url(), PRISMA_SCHEMA_ENGINE_BINARY: undefined }
  const args = ['node_modules/prisma-extension-rw-split/dist/esm/cli/index.js', ...command.split(' ')]
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) =>
    execFile(process.execPath, [...args, '--client', 'src/db.ts'], { cwd: folder, env }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    ),
  )
}

test('check passes, and finds a replica on another database', async () => {
  expect(await run('check')).toEqual({ code: 0, stdout: 'Checked 2 sources, and found 0 problems.\n', stderr: '' })
  const { code, stdout } = await run('check --json', {
    ...sourceOn(cluster, acme),
    replicas: [cluster.url(cluster.standbys[0])],
  })
  expect([code, JSON.parse(stdout).problems[0]]).toMatchObject([1, { source: 'acme', code: 'other-database' }])
})

test('status lists every server', async () => {
  const { code, stdout } = await run('status --json')
  expect([code, ...JSON.parse(stdout).servers.map((it: any) => `${it.source} ${it.target} ${it.state}`)]).toEqual([
    0,
    ...['default', 'acme'].flatMap((source) => ['primary', 'standby-1', 'standby-2'].map((it) => `${source} ${it} up`)),
  ])
})

test('recover is refused', async () => {
  expect(await run('recover')).toMatchObject({ code: 2, stderr: expect.stringContaining('needs Prisma 6 or 7') })
})

test("migrate says what it needs, and with that runs Prisma 7's migrations", async () => {
  for (const command of ['migrate status', 'migrate deploy'])
    expect(await run(command)).toMatchObject({ code: 2, stderr: expect.stringContaining('install @prisma/prisma7') })

  link('@prisma/prisma7')
  writeFileSync(place('prisma.config.ts'), "throw new Error('This one is for Prisma 8.')")
  writeFileSync(
    place('prisma7.config.ts'),
    `import { defineConfig } from '@prisma/prisma7/config'
    export default defineConfig({ migrations: { path: 'history' }, datasource: { url: process.env.DATABASE_URL } })`,
  )
  writeFileSync(place('prisma/schema.prisma'), 'datasource db {\n  provider = "postgresql"\n}\n')
  writeFileSync(place('history/1_first/migration.sql'), 'CREATE TABLE first (id int);\n')
  const empty = await cluster.addDatabase('empty', 'SELECT 1')
  const tenant = { primary: cluster.url(cluster.primary, empty) }
  expect(await run('migrate status --source acme', tenant)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('behind'),
  })
  expect(await run('migrate deploy --source acme', tenant)).toMatchObject({ code: 0 })
  expect(await cluster.sql('SELECT count(*)::int FROM first', empty)).toEqual([{ count: 0 }])
})
