import { each } from '../../src/fleet/index.js'
import { withSession } from '../../src/index.js'
import { email, eventually, gate, record, seenOn } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { connect } from '../support/database.js'
import { useTenants } from '../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'a', 'b', 'c')
const fromCatalog = (list: () => unknown, load: (name: string) => unknown = tenants.source) =>
  tenants.make({ sources: {}, catalog: { load, list } })
const values = (results: any[]) => results.map(({ value, reason }) => value ?? reason.code)

test('it visits the named sources in order, and one failure stops no other', async () => {
  const reason = new Error('No.')
  const results = await each(tenants.make(), (view, name) => (name === 'b' ? Promise.reject(reason) : tenants.of(view)))
  expect(results).toEqual([
    { source: 'a', status: 'fulfilled', value: 'a' },
    { source: 'b', status: 'rejected', reason },
    { source: 'c', status: 'fulfilled', value: 'c' },
  ])
})

test("it takes the catalog's list, or the sources that it is given, each once", async () => {
  const prisma = fromCatalog(async () => ['c', 'a', 'c'])
  expect(values(await each(prisma, tenants.of))).toEqual(['c', 'a'])
  expect(values(await each(prisma, tenants.of, { sources: ['default', 'b'] }))).toEqual(['default', 'b'])
})

test("a tenant named 'default' is refused, and does not stand for the default database", async () => {
  const list = () => ['default']
  await expect(
    each(
      fromCatalog(list, () => tenants.source('a')),
      tenants.of,
    ),
  ).rejects.toThrow("tenant named 'default'")
  expect(
    values(
      await each(
        fromCatalog(list, () => undefined),
        tenants.of,
      ),
    ),
  ).toEqual(['default'])
})

test("an unknown name fails, even with unknownSource: 'default'", async () => {
  const results = await each(tenants.make({ unknownSource: 'default' }), tenants.of, { sources: ['x', 'a'] })
  expect(values(results)).toEqual(['UNKNOWN_SOURCE', 'a'])
})

test.each<[string, () => Promise<unknown>]>([
  ['neither catalog.list nor named sources', () => each(db.split(), tenants.of)],
  [
    'must return a list of names',
    () =>
      each(
        fromCatalog(() => [{ id: 'a' }]),
        tenants.of,
      ),
  ],
  [
    'catalog.list failed',
    () =>
      each(
        fromCatalog(() => Promise.reject(new Error('postgres://a:secret@b'))),
        tenants.of,
      ),
  ],
  ['must be a whole number', () => each(tenants.make(), tenants.of, { concurrency: 1.5 })],
  ['must be a list of names', () => each(tenants.make(), tenants.of, { sources: 'a' as any })],
  ['must be a function', () => each(tenants.make(), {} as any)],
  ['has no $routing', () => each(db.client() as any, tenants.of)],
])('a wrong call is refused: %s', (message, call) => expect(call()).rejects.toThrow(message))

test('a session covers every source, also after that has been closed', async () => {
  const prisma = fromCatalog(() => ['a', 'b'])
  const address = email()
  await db.pause()
  await withSession(async () => {
    await each(prisma, (view: any) => view.user.create({ data: { email: address } }))
    expect(values(await each(prisma, (view) => seenOn(view, address)))).toEqual(['primary', 'primary'])
  })
})

test('it leaves open what was open before, and what the application is using', async () => {
  const prisma = fromCatalog(() => ['a', 'b', 'c'])
  await tenants.of(prisma.$source('a'))
  const events = record(prisma, 'source')
  const [started, finish] = [gate(), gate()]
  let transaction: unknown
  await each(prisma, async (view: any, name) => {
    if (name !== 'b') return tenants.of(view)
    transaction = view.$transaction(async (tx: any) => (started.open(), await finish.opened, tenants.of(tx)))
    return started.opened
  })
  finish.open()
  expect(await transaction).toBe('b')
  expect(events.filter(({ change }) => change === 'evicted')).toEqual([{ source: 'c', change: 'evicted' }])
})

test('its function may replace the source', async () => {
  const prisma = tenants.make()
  const results = await each(prisma, (_, name) => prisma.$routing.setSource(name, tenants.source('a')).then(() => name))
  expect([values(results), await tenants.of(prisma.$source('c'))]).toEqual([['a', 'b', 'c'], 'a'])
})

test('three callers that each fill a pool stay within 100 connections, and leave none', async () => {
  const names = Array.from({ length: 120 }, (_, index) => `tenant-${index}`)
  const prisma = tenants.make({
    sources: {},
    createClient: (url: string) => connect(url, {}, { idleTimeoutMillis: 0 }),
    catalog: { list: () => names, load: () => db.url(db.primary, tenants.databases.a) },
  })
  const busy = (view: any) => Promise.all(Array.from({ length: 10 }, () => view.user.count()))
  // They start at different places, so that they share no source.
  const callers = [0, 40, 80].map((start) => each(prisma, busy, { sources: names.slice(start, start + 40) }))
  const results = (await Promise.all(callers)).flat()
  expect(results.filter(({ status }) => status === 'rejected')).toEqual([])
  expect(prisma.$routing.status()).toMatchObject({ clients: 0, sources: [{ name: 'default' }] })
  const sql = `SELECT 1 FROM pg_stat_activity WHERE datname = '${tenants.databases.a}' AND backend_type = 'client backend'`
  await eventually(async () => expect(await db.sql(sql)).toEqual([]))
}, 180_000)
