import { PrismaPg } from '@prisma/adapter-pg'
import { setTimeout } from 'node:timers/promises'
import { PrismaClient } from '../../../prisma/generated/client.js'
import { withoutCredentials } from '../../../src/core/sources/compare-configs.js'
import { eventually, gate, record, who } from '../../support/ask.js'
import { describeWithProcesses, useCluster } from '../../support/cluster.js'
import { useTenants } from '../../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'acme', 'bolt')
const urlOf = (name: string) => tenants.source(name).primary
const REFRESH_MS = 50

/** The only condition here is that an entry has grown old. */
const expire = (ms = REFRESH_MS) => setTimeout(ms + 5)

function withEntry(entry: () => unknown, catalog: object = { refreshMs: REFRESH_MS }) {
  const it = { entry, load: jest.fn(() => it.entry()), createClient: jest.fn((url: string) => db.connect(url)) }
  const prisma = tenants.make({ sources: {}, createClient: it.createClient, catalog: { load: it.load, ...catalog } })
  const view = prisma.$key('x')
  return Object.assign(it, {
    view,
    events: record(prisma, 'source'),
    read: () => tenants.of(view).catch(({ code }) => code),
    backend: async () => (await view.$queryRaw`SELECT pg_backend_pid() AS pid`)[0].pid,
  })
}

test('by default, an idle client loads nothing, and its next query after 5 s sees a deleted or a reassigned name', async () => {
  const all = [{}, {}, { refreshMs: Infinity }].map((catalog) => withEntry(() => urlOf('acme'), catalog))
  const readAll = () => Promise.all(all.map((it) => it.read()))
  expect(await readAll()).toEqual(['acme', 'acme', 'acme'])
  all.forEach((it, index) => (it.entry = () => (index === 1 ? urlOf('bolt') : undefined)))
  await expire(5000)
  expect(all.map(({ load }) => load.mock.calls.length)).toEqual([1, 1, 1])
  expect(await readAll()).toEqual(['UNKNOWN_SOURCE', 'bolt', 'acme'])
})

test('an entry is renewed in the background from half its age on, once for all queries', async () => {
  const it = withEntry(() => urlOf('acme'), { refreshMs: 60_000 })
  const quick = withEntry(() => urlOf('acme'), { refreshMs: 4000 })
  const answer = gate()
  for (const one of [it, quick]) {
    await one.read()
    one.entry = () => answer.opened.then(() => urlOf('bolt'))
  }
  await eventually(async () => expect([await quick.read(), quick.load.mock.calls.length]).toEqual(['acme', 2]))
  await Promise.all([quick.read(), quick.read(), it.read()])
  expect([quick.load.mock.calls.length, it.load.mock.calls.length]).toEqual([2, 1])
  answer.open()
  await eventually(async () => expect(await quick.read()).toBe('bolt'))
})

test.each([
  ['fails', () => Promise.reject(new Error())],
  ['hangs', () => new Promise(() => {})],
])('the last entry serves while the load %s', async (_, load) => {
  const it = withEntry(() => urlOf('acme'))
  await it.read()
  it.entry = load
  await expire()
  expect([await it.read(), await it.read()]).toEqual(['acme', 'acme'])
})

test('the old database does not serve when the new one fails its test', async () => {
  const it = withEntry(() => urlOf('acme'))
  await it.read()
  it.entry = () => db.url(db.primary, 'missing')
  await expire()
  expect(await it.read()).toBe('CONNECTION_TEST_FAILED')
})

/** As the MariaDB adapter does, this one hides its settings. */
function opaqueClient(connectionString: string) {
  const inner = new PrismaPg({ connectionString })
  const adapter = { provider: inner.provider, adapterName: 'opaque', connect: () => inner.connect() }
  return db.track(new PrismaClient({ adapter }))
}

let signatures = 0
test.each<[string, (url: string) => unknown]>([
  ['a signed URL', (url) => `${url}?X-Amz-Signature=${signatures++}&token=${signatures}`],
  ['a new client', (url) => db.connect(url)],
  ['a new client that hides where it leads', opaqueClient],
  ['a new strategy', (primary) => ({ primary, strategy: ([first]: any) => first })],
])('%s at each load keeps the pool, and a move is still seen', async (_, entryFor) => {
  const it = withEntry(() => entryFor(urlOf('acme')))
  const backend = await it.backend()
  for (let round = 0; round < 3; round++) {
    await expire()
    expect(await it.backend()).toBe(backend)
  }
  expect([it.load.mock.calls.length >= 4, it.createClient.mock.calls.length <= 1]).toEqual([true, true])
  expect(it.events).toEqual([{ source: 'x', change: 'added' }])
  const open = `SELECT 1 FROM pg_stat_activity WHERE datname = '${tenants.databases.acme}' AND backend_type = 'client backend'`
  await eventually(async () => expect(await db.sql(open)).toHaveLength(1))

  it.entry = () => entryFor(urlOf('bolt'))
  await expire()
  expect(await it.read()).toBe('bolt')
})

test("another customer's filter on a shared client takes effect, on the same pool", async () => {
  const shared = db.connect(urlOf('acme'))
  const filtered = (id: number) => () =>
    shared.$extends({ query: { server: { findMany: ({ query }) => query({ where: { id } }) } } })
  const it = withEntry(filtered(1))
  const backend = await it.backend()
  it.entry = filtered(2)
  await expire()
  expect([await it.view.server.findMany(), await it.backend()]).toMatchObject([[{ id: 2 }], backend])
})

test('a signature that stays takes effect', async () => {
  const it = withEntry(() => `${urlOf('acme')}?token=1`)
  await it.read()
  it.entry = () => `${urlOf('acme')}?token=2`
  await eventually(async () => (await it.read(), expect(it.createClient).toHaveBeenCalledTimes(2)))
  expect(it.createClient.mock.calls[1]![0]).toMatch(/token=2$/)
})

describeWithProcesses('a password that has expired', () => {
  test('is replaced, and no query fails', async () => {
    await db.sql("CREATE ROLE signed LOGIN SUPERUSER PASSWORD 'first'")
    await db.catchUp()
    let password = 'first'
    const sign = (url: string) =>
      `${Object.assign(new URL(url), { username: 'signed', password })}?token=${signatures++}`
    const { primary, replicas } = tenants.source('acme')
    const it = withEntry(() => ({ primary: sign(primary), replicas: [sign(replicas[0]!.url)] }))
    expect(await who(it.view)).toBe('standby-1')

    await db.sql(`ALTER ROLE signed PASSWORD '${(password = 'second')}'`)
    await db.catchUp()
    const endSessions = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'signed'"
    await db.standbys[0].query(endSessions)
    await eventually(async () => expect([await who(it.view), it.events.length]).toEqual(['standby-1', 2]))

    await db.sql(`ALTER ROLE signed PASSWORD '${(password = 'third')}'`)
    await db.catchUp()
    const slow = () => it.view.$executeRaw`SELECT pg_sleep(0.05)`
    expect(await Promise.all([slow(), slow(), slow(), slow()])).toHaveLength(4)
  })
})

test.each([
  ['postgresql://u:a@h/db', 'postgresql://u:b@h/db', true],
  ['postgresql://u@h/db?sslmode=require&authToken=a', 'postgresql://u@h/db?sslmode=require&authToken=b', true],
  ['sqlserver://h:1433;database=d;password=a', 'sqlserver://h:1433;database=d;password=b', true],
  ['postgresql://a:p@h/db', 'postgresql://b:p@h/db', false],
  ['postgresql://h/db?schema=a', 'postgresql://h/db?schema=b', false],
  ['postgresql://h/db?token=1#a', 'postgresql://h/db?token=1#b', false],
  ['postgresql://h/db?design=a', 'postgresql://h/db?design=b', false],
  ['prisma+postgres://h/?api_key=a', 'prisma+postgres://h/?api_key=b', false],
  ['sqlserver://h:1433;database=a;user=u@h', 'sqlserver://h:1433;database=b;user=u@h', false],
])('whether %s and %s lead to one place: %s', (a, b, isSame) => {
  expect(withoutCredentials(a) === withoutCredentials(b)).toBe(isSame)
})
