import { atomic, install } from '../../src/atomic/index.js'
import { eventually } from '../support/ask.js'
import { CLIENT_MODULE, createProject } from '../support/cli-project.js'
import { useCluster } from '../support/cluster.js'
import { useProxies } from '../support/proxy.js'
import { useTenants } from '../support/tenants.js'

const proxyTo = useProxies()
const db = useCluster({ settings: { max_prepared_transactions: 10 } })
const tenants = useTenants(db, 'a', 'b')
let project: Awaited<ReturnType<typeof createProject>>

beforeAll(async () => {
  project = await createProject()
  project.write('src/db.ts', CLIENT_MODULE)
})
afterAll(() => project.remove())

const withPassword = (url: string) => Object.assign(new URL(url), { password: 'hunter2' }).href
const run = (args: string, catalog: object = { a: tenants.source('a'), b: tenants.source('b') }, options = {}) =>
  project.run([...args.split(' '), '--client', './src/db.ts'], {
    DATABASE_URL: db.url(),
    TENANTS: JSON.stringify(catalog),
    OPTIONS: JSON.stringify(options),
  })

test('--help needs no project', async () => {
  expect(await project.run(['--help'])).toMatchObject({ code: 0, stdout: expect.stringContaining('migrate deploy') })
})

test.each([
  ['A command is missing', []],
  ['There is no command "migrate"', ['migrate']],
  ["Unknown option '--force'", ['check', '--force']],
  ['status does not take --max-lag', ['status', '--max-lag', '5']],
  ['Name the module', ['check']],
  ['--source is empty', ['check', '--client', 'src/db.ts', '--source', '']],
  ['--max-lag takes milliseconds', ['check', '--client', 'src/db.ts', '--max-lag', '5s']],
  ['the name of a variable', ['migrate', 'deploy', '--client', 'src/db.ts', '--url-env', 'postgres://a:hunter2@b']],
  ['There is no file src/none.ts', ['check', '--client', 'src/none.ts']],
  ['There is no source "nobody"', ['check', '--client', 'src/db.ts', '--source', 'nobody']],
  ['no source "nobody" to skip', ['check', '--client', 'src/db.ts', '--skip', 'nobody']],
  ['There are no migrations in', ['migrate', 'status', '--client', 'src/db.ts']],
])('a wrong call ends with 2: %s', async (message, args) => {
  const { code, stdout, stderr } = await project.run(args, { DATABASE_URL: db.url() })
  expect([code, stdout, stderr.includes('hunter2')]).toEqual([2, '', false])
  expect(stderr).toContain(message)
})

test.each([
  ['exports no routed client', 'plain.ts', "export { base } from './db'"],
  [
    'exports several routed clients',
    'two.ts',
    "import { base } from './db'\nimport { readWriteSplit as split } from 'prisma-extension-rw-split'\nexport const [a, b] = [base.$extends(split()), base.$extends(split())]",
  ],
  ['could not be loaded: No postgres://me:***@host', 'broken.mjs', "throw new Error('No postgres://me:hunter2@host')"],
  [
    'The catalog has no list',
    'unlisted.ts',
    "import { base } from './db'\nimport { readWriteSplit as split } from 'prisma-extension-rw-split'\nexport default base.$extends(split({ catalog: { load() {} } }))",
  ],
])('a wrong module ends with 2: %s', async (message, file, code) => {
  project.write(`src/${file}`, code)
  const result = await project.run(['status', '--json', '--client', `src/${file}`], { DATABASE_URL: db.url() })
  expect([result.code, result.json()]).toEqual([2, { ok: false, error: expect.stringContaining(message) }])
})

test('check passes a sound fleet, and only its result is on the standard output', async () => {
  expect(await run('check --max-lag 5000')).toMatchObject({
    code: 0,
    stdout: 'Checked 3 sources, and found 0 problems.\n',
  })
})

test('check names a dead tenant, a wrong replica, and two sources that are one database', async () => {
  const a = tenants.source('a').primary
  const catalog = {
    a,
    twin: (await proxyTo(a)).url,
    otherSchema: `${a}#other`,
    gone: withPassword(db.url(db.primary, 'gone')),
  }
  const { primary } = tenants.source('b')
  const result = await run('check --json', catalog, { sources: { b: { primary, replicas: [primary] } } })
  expect(result.json().problems).toMatchObject([
    { source: 'b', code: 'same-as-primary' },
    { source: 'gone', code: 'unreachable' },
    { source: 'twin', code: 'same-database', message: expect.stringContaining('"a" and "twin"') },
  ])
  expect([result.code, (result.stdout + result.stderr).includes('hunter2')]).toEqual([1, false])
})

test('--max-lag names a replica that is behind, and --source picks the sources', async () => {
  await db.pause(db.standbys[1])
  await db.sql('INSERT INTO "Order" (total) VALUES (1)')
  const result = await run('check --json --max-lag 300 --source b')
  expect(await run('check --json --source b', undefined, { maxLagMs: 300 })).toMatchObject({ stdout: result.stdout })
  expect([result.code, result.json().problems]).toMatchObject([
    1,
    [{ source: 'b', target: 'standby-2', code: 'lagging' }],
  ])
})

test('check names a replica that has stopped, unless maxLagMs is Infinity', async () => {
  await db.pause(db.standbys[1])
  await db.sql('INSERT INTO "Order" (total) VALUES (1)')
  const isStalled = "SELECT now() - pg_last_xact_replay_timestamp() > '10 s' AS stalled"
  await eventually(async () => expect(await db.standbys[1].query(isStalled)).toEqual([{ stalled: true }]))
  expect((await run('check --source b', undefined, { maxLagMs: 'Infinity' })).code).toBe(0)
  const result = await run('check --json --source b')
  expect([result.code, result.json().problems]).toMatchObject([
    1,
    [{ target: 'standby-2', message: expect.stringContaining('10000 ms') }],
  ])
}, 60_000)

test('check does not blame the replicas of a primary that is away', async () => {
  const sources = { b: { ...tenants.source('b'), primary: db.url(db.primary, 'gone') } }
  const result = await run('check --json --source b', {}, { sources })
  expect(result.json().problems).toMatchObject([{ target: 'primary', code: 'unreachable' }])
})

test('status prints each server', async () => {
  await db.catchUp()
  const sources = { gone: db.url(db.primary, 'gone') }
  const { code, stdout } = await run('status', { a: tenants.source('a') }, { sources })
  expect([
    code,
    ...stdout
      .trim()
      .split('\n')
      .map((line) => line.replace(/ +/g, ' ').replace(/\d+ ms/, 'N ms')),
  ]).toEqual([
    1,
    'SOURCE SERVER ROLE STATE LAG ERROR',
    'default primary primary up',
    'gone primary primary down 3D000',
    'a primary primary up',
    'a standby-1 replica up N ms',
    'a standby-2 replica up N ms',
  ])
})

test("recover commits a listed tenant's branch that a lost connection has left", async () => {
  const proxy = await proxyTo(tenants.source('b').primary)
  const prisma = tenants.make({ sources: { a: tenants.source('a').primary, b: proxy.url } })
  await install(prisma, 'a')
  proxy.setTrap({ statement: /COMMIT PREPARED/, when: 'before', onHit: proxy.stop })
  await atomic(prisma, { sources: ['a', 'b'] }, async (tx: any) => {
    for (const name of ['a', 'b']) await tx.$source(name).order.create({ data: { total: 77 } })
  })
  await eventually(async () => expect(await db.sql('SELECT 1 FROM pg_prepared_xacts')).toHaveLength(1))

  const listed = await run('recover --dry-run --json')
  expect([listed.code, listed.json().inDoubt]).toMatchObject([1, [{ source: 'b' }]])
  expect(await run('recover')).toMatchObject({ code: 0, stdout: expect.stringContaining('1 committed, 0 rolled back') })
  expect(await db.sql('SELECT 1 FROM "Order" WHERE total = 77', tenants.databases.b)).toHaveLength(1)
})
