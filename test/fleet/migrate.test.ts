import { Client } from 'pg'
import { readdirSync, readFileSync } from 'node:fs'
import { eventually } from '../support/ask.js'
import { CLIENT_MODULE, createProject } from '../support/cli-project.js'
import { useCluster } from '../support/cluster.js'

const FIRST = { '1_first': 'CREATE TABLE first (id int);\n' }
const BOTH = { ...FIRST, '2_second': 'CREATE TABLE second (id int);\n' }
const db = useCluster({ standbys: 0 })
let project: Awaited<ReturnType<typeof createProject>>

jest.setTimeout(180_000)
beforeAll(async () => {
  await db.sql("CREATE ROLE operator SUPERUSER LOGIN PASSWORD 'hunter2'")
  project = await createProject()
  project.write('src/db.ts', CLIENT_MODULE)
})
afterAll(() => project.remove())

const urlOf = (database: string) =>
  Object.assign(new URL(db.url(db.primary, database)), { username: 'operator', password: 'hunter2' }).href

/** Empty databases for the default source and for these tenants. */
async function fleet(...names: string[]) {
  const databases: Record<string, string> = {}
  for (const name of ['default', ...names]) databases[name] = await db.addDatabase('tenant', 'SELECT 1')
  const urls = Object.fromEntries(names.map((name) => [name, urlOf(databases[name]!)]))
  const start = (command: string, ...args: string[]) =>
    project.start(['migrate', command, '--client', 'src/db.ts', ...args], {
      DATABASE_URL: urlOf(databases.default!),
      TENANTS: JSON.stringify(urls),
    })
  const run = (command: string, ...args: string[]) => start(command, ...args).ended
  const tables = async (name: string) => {
    const sql = "SELECT schemaname || '.' || tablename AS name FROM pg_tables WHERE tablename IN ('first', 'second')"
    return (await db.sql(`${sql} ORDER BY 1`, databases[name])).map(({ name }) => name.replace('public.', ''))
  }
  const states = async () => (await run('status', '--json')).json().sources.map(({ state }: any) => state)
  return { databases, urls, start, run, tables, states }
}

test('deploy migrates what is behind, goes on after a failure, and status tells them apart', async () => {
  const odd = '$(touch x); "it\'s"'
  const { databases, run, tables, states } = await fleet('clash', odd)
  project.setMigrations(BOTH)
  await db.sql('CREATE TYPE second AS (id int)', databases.clash)
  expect(await states()).toEqual(['behind', 'behind', 'behind'])

  const deployed = await run('deploy', '--concurrency', '2')
  expect(deployed.code).toBe(1)
  expect(deployed.stdout).toMatch(
    /^clash +failed +Failed or still running: 2_second\. Error: P3018\nUp to date: 2 of 3 /m,
  )
  expect(deployed.stderr).toMatch(/\[\d\/3\] default: ok, 2 migrations applied/)
  expect(deployed.stderr).toContain('already exists')
  expect(deployed.stdout + deployed.stderr).not.toContain('hunter2')
  expect([await tables('default'), await tables(odd)]).toEqual(Array(2).fill(['first', 'second']))

  // Line endings are no change.
  project.setMigrations({ ...BOTH, '1_first': FIRST['1_first'].replace('\n', '\r\n') })
  const again = await run('deploy', '--json', '--source', odd)
  expect([again.code, again.json().sources]).toMatchObject([0, [{ state: 'ok', applied: [] }]])

  project.setMigrations({ '1_first': '-- Changed.\n' })
  const { sources } = (await run('status', '--json')).json()
  expect(sources.slice(0, 2)).toMatchObject([{ state: 'drifted', drifted: ['1_first'] }, { state: 'failed' }])
})

test("a squashed history and an early Prisma's checksums are in order, and a folder without its file is not", async () => {
  const { databases, run } = await fleet()
  project.setMigrations(BOTH)
  await run('deploy')
  const withoutZeros = `(SELECT string_agg(to_hex(get_byte(decode(checksum, 'hex'), at)), '' ORDER BY at) FROM generate_series(0, 31) at)`
  const shortened = await db.sql(
    `UPDATE _prisma_migrations SET checksum = ${withoutZeros} RETURNING checksum`,
    databases.default,
  )
  expect(shortened.some(({ checksum }) => checksum.length < 64)).toBe(true)
  expect((await run('status')).code).toBe(0)

  project.setMigrations({ '0_squashed': Object.values(BOTH).join(''), '3_third': 'CREATE TABLE third ();' })
  project.prisma(['migrate', 'resolve', '--applied', '0_squashed'], { DATABASE_URL: urlOf(databases.default!) })
  const deployed = await run('deploy', '--json')
  expect([deployed.code, deployed.json().sources]).toMatchObject([0, [{ state: 'ok', applied: ['3_third'] }]])

  project.write('db/history/4_empty/notes.txt', '')
  for (const command of ['status', 'deploy'])
    expect(await run(command)).toMatchObject({ code: 2, stderr: expect.stringContaining('4_empty/migration.sql') })
})

test("a password that is a word of Prisma's output does no harm", async () => {
  const { urls, run } = await fleet('a')
  await db.sql("CREATE ROLE other SUPERUSER LOGIN PASSWORD 'split'")
  urls.a = urls.a!.replace('operator:hunter2', 'other:split')
  project.setMigrations(FIRST)
  expect((await run('deploy', '--source', 'a')).code).toBe(0)
})

test.each(['status', 'check', 'recover', 'migrate status', 'migrate deploy'])(
  "%s prints no password and no control character from a tenant's name",
  async (command) => {
    const url = urlOf(await db.addDatabase('names', 'SELECT 1'))
    const names = [url, 'postgresql://a:my hunter2@b/c', `tenant of ${url}`, 'a\x1b[2J\x9b\r\u202e']
    const TENANTS = JSON.stringify(
      Object.fromEntries(names.map((name, index) => [name, { schema: index < 3 ? 'a' : name }])),
    )
    project.setMigrations({ '1_wrong': 'SELECT * FROM nothing' })
    for (const form of [[], ['--json']]) {
      const args = [...command.split(' '), '--client', 'src/db.ts', '--skip', 'default', ...form]
      const { stdout, stderr } = await project.run(args, { DATABASE_URL: url, TENANTS })
      expect(stdout).toMatch(/a URL|\*\*\*/)
      expect(stdout + stderr).not.toMatch(/hunter2|(?!\n)[\p{Cc}\u202e]/u)
    }
  },
)

test('a configuration that ignores the URL is no success, and --url-env names the variable that it reads', async () => {
  const { databases, run, tables } = await fleet('a')
  project.setMigrations(FIRST)
  const url = `process.env.DIRECT_URL ?? '${urlOf(databases.default!)}'`
  project.write('other.config.ts', `export default { migrations: { path: 'db/history' }, datasource: { url: ${url} } }`)
  const args = ['--skip', 'default', '--config', 'other.config.ts']
  expect(await run('deploy', ...args)).toMatchObject({ code: 1, stdout: expect.stringContaining('it was not run') })
  expect([await tables('default'), await tables('a')]).toEqual([[], []])
  expect([(await run('deploy', ...args, '--url-env', 'DIRECT_URL')).code, await tables('a')]).toEqual([0, ['first']])
})

test("a tenant is migrated in its adapter's schema, and a readOnly one not at all", async () => {
  const { urls, run, tables } = await fleet('a', 'b')
  project.setMigrations(FIRST)
  Object.assign(urls, { a: `${urls.a}#tenant_a`, b: { primary: urls.b, readOnly: true } })
  const { sources } = (await run('deploy', '--json', '--source', 'a', '--source', 'b')).json()
  expect(sources).toMatchObject([{ state: 'ok' }, { state: 'behind', error: expect.stringContaining('readOnly') }])
  expect([await tables('a'), await tables('b')]).toEqual([['tenant_a.first'], []])
})

test.each(['SIGINT', 'SIGKILL'] as const)(
  'after %s the running migration finishes, and a second run does the rest',
  async (signal) => {
    const { databases, start, run, states } = await fleet('a')
    project.setMigrations({ '1_first': `SELECT pg_advisory_xact_lock(1); ${FIRST['1_first']}` })
    const blocker = new Client(urlOf(databases.default!))
    await blocker.connect()
    await blocker.query('SELECT pg_advisory_lock(1)')

    const { child, output, ended } = start('deploy', '--concurrency', '1')
    await eventually(
      async () => expect(await db.sql('SELECT 1 FROM pg_locks WHERE NOT granted')).toHaveLength(1),
      90_000,
    )
    expect(commandLines().filter((line) => line.includes('hunter2'))).toEqual([])
    process.kill(-child.pid!, signal)
    if (signal === 'SIGINT') await eventually(() => expect(output.stderr).toContain('Stopping after'))
    await blocker.end()
    const { code, stdout } = await ended
    if (signal === 'SIGINT') expect([code, stdout]).toEqual([1, expect.stringContaining('1 database left')])

    await eventually(async () => expect(await states()).toEqual(['ok', 'behind']), 60_000)
    expect((await run('deploy')).code).toBe(0)
  },
)

/** Of the command and the Prisma CLI that it has started. */
function commandLines() {
  const read = (pid: string, file: string) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, 'utf8')
    } catch {
      return ''
    }
  }
  const lines = readdirSync('/proc')
    .map((pid) => read(pid, 'cmdline'))
    .filter((line) => line.includes('\0migrate\0deploy'))
  expect(lines.length).toBeGreaterThan(1)
  return lines
}

test('a configuration that changes the URL is no success either', async () => {
  const { run } = await fleet()
  project.setMigrations(FIRST)
  const url = "process.env.DATABASE_URL + '?schema=other'"
  project.write('moved.config.ts', `export default { migrations: { path: 'db/history' }, datasource: { url: ${url} } }`)
  const result = await run('deploy', '--config', 'moved.config.ts')
  expect(result).toMatchObject({ code: 1, stdout: expect.stringContaining('not on this database') })
})

test('a configuration that cannot be loaded is a wrong call', async () => {
  project.write('broken.config.ts', "throw new Error('No DIRECT_URL.')")
  const result = await (await fleet()).run('status', '--config', 'broken.config.ts')
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('No DIRECT_URL.') })
})
