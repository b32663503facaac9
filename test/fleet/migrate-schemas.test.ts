import { CLIENT_MODULE, createProject } from '../support/cli-project.js'
import { useCluster } from '../support/cluster.js'

const TABLE = { '1_table': 'CREATE TABLE "t" (id int);\n' }
const db = useCluster({ standbys: 0 })
let project: Awaited<ReturnType<typeof createProject>>

jest.setTimeout(180_000)
beforeAll(async () => {
  project = await createProject()
  project.write('src/db.ts', CLIENT_MODULE)
})
afterAll(() => project.remove())

/** An empty database, whose tenants have these schemas. */
async function fleet(names: string[], query = '?schema=public') {
  const database = await db.addDatabase('schemas', 'SELECT 1')
  const env = {
    DATABASE_URL: db.url(db.primary, database) + query,
    TENANTS: JSON.stringify(Object.fromEntries(names.map((schema) => [schema, { schema }]))),
  }
  const holding = async (relation: string) => {
    const sql = `SELECT nspname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE relname = '${relation}'`
    return (await db.sql(sql, database)).map(({ nspname }) => nspname).sort()
  }
  return { database, holding, run: (args: string) => project.run([...args.split(' '), '--client', 'src/db.ts'], env) }
}

test('two runs at once create four schemas, each with an index that is built concurrently', async () => {
  const names = ['Big & Co', 'a', 'b', 'c']
  const { run, holding, database } = await fleet(names)
  project.setMigrations({ ...TABLE, '2_index': 'CREATE INDEX CONCURRENTLY t_id ON "t" (id) WHERE id > 0;' })
  expect((await run('check')).stdout).toContain('There is no schema "a"')

  const results = await Promise.all([run('migrate deploy --skip default'), run('migrate deploy --skip default')])
  expect(results).toMatchObject(Array(2).fill({ code: 0, stdout: 'Up to date: 4 of 4 databases.\n' }))
  expect(await holding('t_id')).toEqual(names)
  expect(await db.sql('SELECT 1 FROM pg_index WHERE NOT indisvalid', database)).toEqual([])
  expect(await run('check')).toMatchObject({ code: 0, stdout: 'Checked 5 sources, and found 0 problems.\n' })
})

test("it migrates the adapter's schema, though the URL names another", async () => {
  const { run, holding } = await fleet([], '?schema=public&application_name=a#app')
  project.setMigrations(TABLE)
  expect([(await run('migrate deploy')).code, await holding('t')]).toEqual([0, ['app']])
})

test('a migration that names its schema is refused before any source is migrated', async () => {
  const { run, holding } = await fleet(['acme'])
  project.setMigrations({ ...TABLE, '2_named': '-- CreateTable\r\nCREATE TABLE "public"."u" (id int);' })
  const result = await run('migrate deploy')
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('2_named/migration.sql names a schema') })
  expect(await holding('t')).toEqual([])
  expect([(await run('migrate deploy --source default')).code, await holding('u')]).toEqual([0, ['public']])
})

test('a failed migration is repaired as the command says, and a typo creates no schema', async () => {
  const { run, holding, database } = await fleet(['acme'])
  project.setMigrations({ '1_table': 'SELECT * FROM nothing' })
  expect((await run('migrate deploy --skip default')).stdout).toContain('add ?schema= and its name')
  project.prisma(['migrate', 'resolve', '--rolled-back', '1_table'], {
    DATABASE_URL: `${db.url(db.primary, database)}?schema=acme`,
  })
  project.setMigrations(TABLE)
  project.write('src/any.ts', CLIENT_MODULE.replace('tenants.get(name)', '({ schema: name })'))
  const env = { DATABASE_URL: db.url(db.primary, database), TENANTS: '{ "acme": 1 }' }
  const deploy = async (name: string) =>
    (await project.run(['migrate', 'deploy', '--client', 'src/any.ts', '--source', name], env)).code
  expect([await deploy('acne'), await deploy('acme'), await holding('t')]).toEqual([2, 0, ['acme']])
})

test("an extension is not installed in a tenant's schema", async () => {
  const { run, database } = await fleet(['acme'])
  project.setMigrations({
    '1_table': 'CREATE EXTENSION IF NOT EXISTS "citext";\nCREATE TABLE t (name extensions.citext);',
  })
  expect(await run('migrate deploy --skip default')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('would install citext'),
  })
  await db.sql('CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions', database)
  expect((await run('migrate deploy --skip default')).code).toBe(0)
})

test("a schema whose name would become part of Prisma's SQL is not migrated", async () => {
  const { run, holding } = await fleet(['a","public'])
  project.setMigrations(TABLE)
  expect(await run('migrate deploy --skip default')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('a quote'),
  })
  expect(await holding('t')).toEqual([])
})
