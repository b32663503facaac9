import { each } from '../../../src/fleet/index.js'
import { currentRoute, withRoute, withSession } from '../../../src/index.js'
import { email, who } from '../../support/ask.js'
import { AMBIENT, useCluster } from '../../support/cluster.js'
import { useTenants } from '../../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'acme', 'bolt')
const outcome = (work: PromiseLike<unknown>) => Promise.resolve(work).catch(({ code }) => code)
const fromCatalog = {
  sources: {},
  catalog: { load: (name: string) => tenants.databases[name] && tenants.source(name) },
}

const database = async (rows: any) => tenants.nameOf((await rows).flat()[0].database)
const ways: [string, (client: any) => Promise<unknown>][] = [
  ['a model', tenants.of],
  ['raw SQL', (it) => database(it.$queryRaw`SELECT current_database()::text AS database`)],
  ['an interactive transaction', (it) => it.$transaction(tenants.of)],
  ['a batch', (it) => database(it.$transaction([it.server.findFirst()]))],
  ['a read-only batch', (it) => database(it.$transaction([it.server.findFirst()], { readOnly: true }))],
]

describe.each(ways)('%s', (_, ask) => {
  test.each<[string, object, unknown]>([
    ['sources', {}, 'bolt'],
    ['a catalog', fromCatalog, 'bolt'],
    ['resolveSource', { resolveSource: async ({ key }: any) => (key === 7n ? 'bolt' : undefined) }, 7n],
  ])("goes where its view's key leads by %s, whatever the scope", async (_, options, key) => {
    const view = tenants.make(options).$key(key)
    expect([await ask(view), await withRoute({ source: 'acme' }, () => ask(view))]).toEqual(['bolt', 'bolt'])
  })

  test('is refused if a key names nothing', async () => {
    for (const prisma of [tenants.make(), tenants.make({ resolveSource: () => undefined }), db.split()])
      for (const key of ['nobody', 'default']) expect(await outcome(ask(prisma.$key(key)))).toBe('UNKNOWN_SOURCE')
    expect(await outcome(withRoute({ key: 'acme' }, () => ask(db.split(AMBIENT))))).toBe('UNKNOWN_SOURCE')
  })

  test("is refused with no tenant under a catalog, and $source('default') works", async () => {
    const prisma = tenants.make(fromCatalog)
    expect([await outcome(ask(prisma)), await ask(prisma.$source('default'))]).toEqual(['MISSING_KEY', 'default'])
    expect(await ask(tenants.make({ ...fromCatalog, requireKey: false }))).toBe('default')
  })

  test.each([{ key: 'acme' }, { source: 'acme' }])('follows the scope %j only with ambient', async (route) => {
    await expect(withRoute(route, () => ask(tenants.make()))).rejects.toMatchObject({
      code: 'INVALID_ROUTE',
      message: expect.stringMatching(/\$key\(key\).*ambient: true/),
    })
    expect(await withRoute(route, () => ask(tenants.make(AMBIENT)))).toBe('acme')
  })

  test("ignores a scope's key on a client with one database", async () => {
    expect(await withRoute({ key: 'acme' }, () => ask(db.split()))).toBe('default')
  })

  test('follows the innermost of a source and a key', async () => {
    const prisma = tenants.make(AMBIENT)
    expect(await withRoute({ source: 'acme' }, () => withRoute({ key: 'bolt' }, () => ask(prisma)))).toBe('bolt')
    expect(await withRoute({ key: 'bolt' }, () => withRoute({ source: 'acme' }, () => ask(prisma)))).toBe('acme')
    expect(await ask(prisma.$source('acme').$key('bolt'))).toBe('bolt')
    expect(await ask(prisma.$key('bolt').$source('acme'))).toBe('acme')
  })

  test('inside each, on the client that code imports, uses the tenant in hand or is refused', async () => {
    const values = async (prisma: any, client = prisma) =>
      (await withRoute({ key: 'bolt' }, () => each(prisma, () => outcome(ask(client))))).map((it: any) => it.value)
    expect(await values(tenants.make())).toEqual(['INVALID_ROUTE', 'INVALID_ROUTE'])
    expect(await values(tenants.make(AMBIENT))).toEqual(['acme', 'bolt'])
    expect(await values(tenants.make(), db.split())).toEqual(['default', 'default'])
    expect(await values(tenants.make(), tenants.make(AMBIENT))).toEqual(['bolt', 'bolt'])
  })
})

test.each([undefined, null, '', NaN, {}, ['acme']])('%j is no key', (key) => {
  expect(() => tenants.make().$key(key)).toThrow(expect.objectContaining({ code: 'INVALID_ROUTE' }))
})

test('a number and its text are different keys to resolveSource', async () => {
  const prisma = tenants.make({ resolveSource: ({ key }: any) => (key === 7 ? 'acme' : 'bolt') })
  expect([await tenants.of(prisma.$key(7)), await tenants.of(prisma.$key('7'))]).toEqual(['acme', 'bolt'])
})

test('a bound model stays on its source, under a key or a scope', async () => {
  const prisma = tenants.make({ sources: { acme: { ...tenants.source('acme'), models: ['Server'] } } })
  expect(await tenants.of(prisma.$key('bolt'))).toBe('acme')
  expect(await withRoute({ key: 'bolt' }, () => tenants.of(prisma))).toBe('acme')
})

test('roles and sessions need no option', async () => {
  const view = tenants.make().$key('acme')
  expect(await withSession(() => withRoute({ role: 'primary' }, () => who(view)))).toBe('primary')
  expect([await who(view.$replica('standby-2')), await tenants.of(view.$primary())]).toEqual(['standby-2', 'acme'])
})

test("a transaction refuses another tenant's key, and writes nothing", async () => {
  const prisma = tenants.make()
  const [acme, address] = [prisma.$key('acme'), email()]
  const create = (client: any) => client.user.create({ data: { email: address } })
  expect(await acme.$transaction((tx: any) => tenants.of(tx.$key('acme')))).toBe('acme')
  const attempts = [
    () => acme.$transaction((tx: any) => create(tx.$key('bolt'))),
    () => acme.$transaction((tx: any) => withRoute({ key: 'bolt' }, () => create(tx)).catch(() => tx.$source('bolt'))),
    () => acme.$transaction([create(prisma.$key('bolt'))]),
    () => acme.$transaction([create(db.client())]),
    () => acme.$transaction([create(prisma), create(prisma.$source('bolt'))]),
  ]
  for (const attempt of attempts) expect(await outcome(attempt())).toBe('TRANSACTION_MISMATCH')
  expect(await tenants.holding(address)).toEqual([])
  await acme.$transaction([create(prisma)])
  expect(await tenants.holding(address)).toEqual(['acme'])
})

test("a hook's own queries follow the key, and resolveSource's do not", async () => {
  const seen: unknown[] = []
  const resolveSource = async ({ key }: any) => (key && seen.push(`resolver on ${await tenants.of(split)}`), key)
  const split = tenants.make({ resolveSource })
  const count = async ({ args, query }: any) => (seen.push(currentRoute(), await tenants.of(split)), query(args))
  await split
    .$extends({ query: { user: { count } } })
    .$key('acme')
    .user.count()
  expect(seen).toEqual(['resolver on default', { key: 'acme' }, 'acme', 'resolver on default'])
})
