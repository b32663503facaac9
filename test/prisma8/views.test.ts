import { Collection } from '@prisma/orm-postgres/orm-client'
import { each } from '../../src/fleet/index.js'
import { withRoute, withSession } from '../../src/index.js'
import { email, eventually, tally, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { open, poolOn, sourceOn, standby } from './support.js'

const cluster = useCluster()
const databases = { acme: '', blue: '' }
const TENANTS = ['acme', 'blue'] as const

beforeAll(async () => {
  for (const name of TENANTS) databases[name] = await cluster.addDatabase(name)
  await cluster.catchUp()
})

const load = (name: string) => databases[name as 'acme'] && sourceOn(cluster, databases[name as 'acme'])
const openTenants = (options = {}, clientOptions?: object) =>
  open(cluster, { catalog: { load, list: () => [...TENANTS] }, ...options }, clientOptions)

type Db = ReturnType<typeof open>['db']

const who = async ({ orm }: Pick<Db, 'orm'>) => (await orm.public.Server.firstOrThrow()).name
const where = async ({ orm }: Pick<Db, 'orm'>) => (await orm.public.Server.firstOrThrow()).database
const databasePlan = (db: Db) => db.sql.public.Server.select('database').limit(1).build()
const insert = (db: Db, address: string) => db.raw.sql`INSERT INTO "User" (email) VALUES (${address}) RETURNING id`

/** The databases that have this user. */
async function homesOf(address: string) {
  const homes: string[] = []
  for (const name of [cluster.name, ...Object.values(databases)])
    if ((await cluster.sql(`SELECT 1 FROM "User" WHERE email = '${address}'`, name)).length > 0) homes.push(name)
  return homes
}

const READS: Record<string, (db: Db) => Promise<(view: Db) => PromiseLike<{ database: string }[]>>> = {
  'all()': async () => (view) => view.orm.public.Server.limit(1).all(),
  'a locking read': async () => (view) =>
    view.orm.public.User.forUpdate()
      .all()
      .then(() => view.query(databasePlan(view))),
  'query()': async (db) => {
    const plan = databasePlan(db)
    return (view) => view.query(plan)
  },
  'raw SQL': async (db) => {
    const plan = db.raw.sql`SELECT current_database()::text AS database`.returnsRow({ database: 'pg/text@1' }).build()
    return (view) => view.runtime().query(plan)
  },
  'a prepared plan': async (db) => {
    const prepared = await db.prepare({}, () => databasePlan(db))
    return (view) => prepared.query(view.runtime(), {})
  },
  'a prepared all()': async (db) => {
    const prepared = await db.$key('blue').prepare({}, () => db.orm.public.Server.limit(1).prepared.all())
    return (view) => prepared.query(view.runtime(), {})
  },
  'a transaction': async () => (view) => view.transaction(async (tx) => await tx.query(databasePlan(view))),
  'a connection': async () => async (view) => {
    const connection = await (await view.connect()).connection()
    return connection
      .query(databasePlan(view))
      .toArray()
      .finally(() => connection.release())
  },
}

test.each(Object.entries(READS))('%s reads the database of its client, wherever it is consumed', async (_, prepare) => {
  const { db } = openTenants({
    createClient: (connectionString: string) => poolOn(cluster, undefined, { connectionString, max: 2 }),
  })
  const read = await prepare(db)
  const keys = Array.from({ length: 40 }, (_, index) => TENANTS[index % 2]!)
  const results = keys.map((key, index) => read(index % 4 < 2 ? db.$key(key) : db.$source(key)))
  const rows = await withRoute({ key: 'blue' }, () => Promise.all(results))
  expect(rows.flat().map(({ database }) => database)).toEqual(keys.map((key) => databases[key]))
})

const WRITES: Record<string, (view: Db, email: string) => PromiseLike<unknown>> = {
  create: (view, email) => view.orm.public.User.create({ email }),
  'a lazy createAll': (view, email) => view.orm.public.User.createAll([{ email }]),
  'a nested create': (view, email) =>
    view.orm.public.User.create({ email, posts: (it) => it.create([{ title: 'a' }]) }),
  execute: (view, email) => view.execute(view.sql.public.User.insert([{ email }]).build()),
  'raw SQL with rows': (view, email) => view.query(insert(view, email).returnsRow({ id: 'pg/int4@1' }).build()),
  'a prepared write': async (view, email) =>
    (await view.prepare({}, () => insert(view, email).affectedCount().build())).execute(view.runtime(), {}),
  'a savepoint': (view, email) =>
    view.transaction((tx) => tx.transaction((inner) => inner.orm.public.User.create({ email }))),
}

describe.each(Object.entries(WRITES))('%s', (_, write) => {
  test('writes to the database of its client', async () => {
    const { db } = openTenants({ requireKey: false })
    const addresses = [email(), email(), email()]
    await Promise.all([db.$key('acme'), db.$source('blue'), db].map((view, index) => write(view, addresses[index]!)))
    expect(await Promise.all(addresses.map(homesOf))).toEqual([[databases.acme], [databases.blue], [cluster.name]])
  })

  test.each([{}, { replicas: [] }])('is refused on $replica(), with the options %j', async (options) => {
    const address = email()
    await expect(async () => await write(open(cluster, options).db.$replica(), address)).rejects.toThrow(
      /is for reads|read-only transaction/,
    )
    expect(await homesOf(address)).toEqual([])
  })
})

test('views choose the server, and combine with a tenant in any order', async () => {
  const { db } = openTenants({ requireKey: false })
  expect([await who(db), await who(db.$primary()), await who(db.$primary().$replica())]).toEqual([
    standby,
    'primary',
    standby,
  ])
  expect(tally(await times(3, () => who(db.$replica('standby-2'))))).toEqual({ 'standby-2': 3 })
  expect(await db.$replica('standby-1').transaction(who)).toBe('standby-1')
  for (const view of [db.$primary().$key('acme'), db.$source('blue').$key('acme').$primary()])
    expect([await who(view), await where(view)]).toEqual(['primary', databases.acme])
})

test("a tenant's reads are strong with no session, and $replica() accepts old rows", async () => {
  const [reader, writer] = [openTenants().db.$key('acme'), openTenants().db.$key('acme')]
  const seen = async ({ orm }: Db) => (await orm.public.SeenUser.first({ email: address }))?.server
  const address = email()
  await cluster.pause()
  await writer.orm.public.User.create({ email: address })
  expect([await seen(reader), await seen(reader.$replica())]).toEqual(['primary', undefined])
  await cluster.resume()
  await eventually(async () => expect(await seen(reader)).toEqual(standby))
})

test('a role and a session apply where a result is consumed', async () => {
  const tenant = openTenants({ consistency: 'eventual' }).db.$key('acme')
  const { Server, SeenUser, User } = tenant.orm.public
  const address = email()
  const [servers, users] = [Server.limit(1).all(), SeenUser.where({ email: address }).all()]
  await cluster.pause()
  expect(await withRoute({ role: 'primary' }, () => servers)).toMatchObject([{ name: 'primary' }])
  expect(await withSession(async () => (await User.create({ email: address }), users))).toMatchObject([
    { server: 'primary' },
  ])
})

test("inside a view's transaction, other clients keep their databases", async () => {
  const { db } = openTenants({ requireKey: false })
  const all = (view: Db) => Promise.all([where(view), view.transaction(where)])
  expect(
    await db.$key('acme').transaction(async (tx) => [await all(db), await all(db.$key('blue')), await where(tx)]),
  ).toEqual([[cluster.name, cluster.name], [databases.blue, databases.blue], databases.acme])
})

test('what names no database is refused', async () => {
  const { db } = openTenants()
  await expect(where(db)).rejects.toMatchObject({ code: 'MISSING_KEY' })
  await expect(db.transaction(where)).rejects.toMatchObject({ code: 'MISSING_KEY' })
  await expect(withRoute({ key: 'acme' }, () => where(db))).rejects.toMatchObject({ code: 'INVALID_ROUTE' })
  for (const view of [db.$key('zeta'), db.$key('default'), db.$source('zeta')])
    await expect(where(view)).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  expect(() => db.$key(undefined as never)).toThrow('The argument of $key()')
  expect(await where(db.$source('default'))).toBe(cluster.name)
})

test('resolveSource is given the key of a view', async () => {
  const sources = { acme: load('acme'), blue: load('blue') }
  const { db } = open(cluster, { sources, resolveSource: async ({ key }) => TENANTS[Number(key) % 2] })
  expect([await where(db.$key(10)), await db.$key(11n).transaction(where)]).toEqual([databases.acme, databases.blue])
})

test("a view has the client's collection classes, and all its members", async () => {
  class Servers extends Collection<any, 'Server'> {
    home() {
      return { rows: this.limit(1).all() }
    }
  }
  const { db } = openTenants({}, { collections: { Server: Servers } })
  const view = db.$key('acme')
  expect(await (view.orm.public.Server as any).home().rows).toMatchObject([{ database: databases.acme }])
  expect(new Set(Reflect.ownKeys(view))).toEqual(new Set(Reflect.ownKeys(db)))
})

test('each gives a view of each tenant, and refuses the client itself', async () => {
  const { db } = openTenants()
  expect(await each(db, where)).toEqual(
    TENANTS.map((source) => ({ source, status: 'fulfilled', value: databases[source] })),
  )
  expect(await each(db, () => where(db))).toMatchObject(Array(2).fill({ reason: { code: 'INVALID_ROUTE' } }))
})

test.each([false, true])('a cache never gives one tenant the rows of another (ambient: %s)', async (ambient) => {
  const [kept, hits] = [new Map<string, any>(), jest.fn()]
  const hit = (key: string) => (kept.has(key) && hits(), kept.get(key))
  const cache = {
    name: 'cache',
    intercept: {
      onActivity: async (activity: any) => hit(await activity.contentHash()),
      onQuery: async (plan: any, context: any) => hit((context.state(cache).key = await context.contentHash(plan))),
    },
    onRow: async (row: object, _: object, context: any) => void kept.set(context.state(cache).key, { rows: [row] }),
    async activityEnded(activity: any, { result }: any) {
      if (activity.kind === 'orm-call') kept.set(await activity.contentHash(), { result })
    },
  }
  const { db } = openTenants({ ambient }, (split: any) => ({ middleware: [cache, split.middleware] }))
  const both = async (view: Db) => [await where(view), (await view.query(databasePlan(db)))[0]!.database]
  for (const key of [...TENANTS, ...TENANTS])
    expect(await (ambient ? withRoute({ key }, () => both(db)) : both(db.$key(key)))).toEqual([
      databases[key],
      databases[key],
    ])
  expect(hits).toHaveBeenCalledTimes(4)
  for (const key of TENANTS)
    expect(await db.$key(key).transaction((tx: any) => both(tx))).toEqual(Array(2).fill(databases[key]))
})

test("a locking read on $replica() is refused, and a view's end leaves the client open", async () => {
  const { db } = openTenants()
  const view: any = db.$key('acme')
  const error = await view
    .$replica()
    .orm.public.User.forUpdate()
    .first()
    .catch((it: any) => it)
  expect(error.cause ?? error).toMatchObject({ code: 'WRITE_ON_REPLICA' })
  await view[Symbol.asyncDispose]()
  expect(await where(view)).toBe(databases.acme)
})

test('one lowered plan keeps the database of each view that sends it', async () => {
  let lowered: any
  const keep = { name: 'keep', intercept: { onQuery: async (plan: any) => void (lowered ??= plan) } }
  const { db } = openTenants({}, (split: any) => ({ middleware: [split.middleware, keep] }))
  await db.$source('default').query(databasePlan(db))
  const answers = await Promise.all(TENANTS.map(async (key) => (await db.$key(key).query(lowered))[0] as any))
  expect(answers.map((row) => row.database)).toEqual(TENANTS.map((key) => databases[key]))
})
