import { each } from '../../src/fleet/index.js'
import { Route, withRoute, withSession, type RouteOptions } from '../../src/index.js'
import { email, eventually, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { open, openChanged, poolOn, sourceOn, standby } from './support.js'

const cluster = useCluster()
const databases = { acme: '', blue: '' }

beforeAll(async () => {
  databases.acme = await cluster.addDatabase('acme')
  databases.blue = await cluster.addDatabase('blue')
  await cluster.catchUp()
})

function openTenants() {
  return open(cluster, {
    ambient: true,
    sources: { acme: sourceOn(cluster, databases.acme), blue: sourceOn(cluster, databases.blue) },
  })
}

/** In an object, since `withRoute` would start a result that is returned to it. */
const madeIn = <T>(route: RouteOptions, make: () => T) => withRoute(route, () => ({ result: make() })).result

type Row = { database: string }
type Rows = AsyncIterable<Row> & PromiseLike<Row[]> & { toArray(): Promise<Row[]>; first(): Promise<Row | null> }

const MAKERS: Record<string, (app: ReturnType<typeof open>) => Promise<() => Rows>> = {
  'all()': async (app) => () => app.public.Server.limit(1).all(),
  'db.query()':
    async ({ db }) =>
    () =>
      db.query(db.sql.public.Server.select('database').limit(1).build()),
  'raw SQL': async ({ db }) => {
    const plan = db.raw.sql`SELECT current_database()::text AS database`.returnsRow({ database: 'pg/text@1' }).build()
    return () => db.runtime().query(plan)
  },
}

const CONSUMERS: ((rows: Rows) => Promise<Row | null | undefined>)[] = [
  async (rows) => (await rows)[0],
  async (rows) => (await rows.toArray())[0],
  (rows) => rows.first(),
  async (rows) => {
    for await (const row of rows) return row
  },
]

test.each(Object.entries(MAKERS))('%s reads the database of the scope that made it', async (_, prepare) => {
  const make = await prepare(openTenants())
  for (const consume of CONSUMERS) {
    const rows = await Promise.all([
      consume(madeIn({ source: 'acme' }, make)),
      withRoute({ source: 'blue' }, consume.bind(null, madeIn({ key: 'acme' }, make))),
      withRoute({ key: 'blue' }, consume.bind(null, madeIn({ source: 'acme' }, make))),
      withRoute({ key: 'acme' }, () => withRoute({ source: 'blue' }, consume.bind(null, make()))),
    ])
    expect(rows.map((row) => row?.database)).toEqual(Array(4).fill(databases.acme))
  }
})

test('a prepared read is refused, unless a view or a transaction names its database', async () => {
  const { db } = openTenants()
  const ofPlan = await db.prepare({}, () => db.sql.public.Server.select('database').limit(1).build())
  const ofOrm = await db.prepare({}, () => db.orm.public.Server.limit(1).prepared.all())
  for (const prepared of [ofPlan, ofOrm]) {
    const rows = madeIn({ key: 'acme' }, () => prepared.query(db.runtime(), {}))
    await expect(rows.toArray()).rejects.toMatchObject({
      code: 'INVALID_ROUTE',
      message: expect.stringContaining('db.$key(key).runtime()'),
    })
    expect([
      await withRoute({ key: 'blue' }, () => prepared.query(db.$key('acme').runtime(), {})),
      await withRoute({ key: 'acme' }, () => db.transaction(async (tx) => await prepared.query(tx, {}))),
    ]).toMatchObject(Array(2).fill([{ database: databases.acme }]))
  }
})

test('inside each, the client itself uses the source in hand', async () => {
  const { db, where } = openTenants()
  expect(await each(db, where)).toMatchObject([{ value: databases.acme }, { value: databases.blue }])
})

test('a client from another copy of Prisma is refused, since its results would forget their scope', async () => {
  await expect(
    openChanged(cluster, (plan) => ({ ...plan, ast: { ...plan.ast } }), { ambient: true }).who(),
  ).rejects.toMatchObject({
    code: 'UNSUPPORTED_PRISMA',
    message: expect.stringContaining('another copy'),
  })
})

test('lazy writes change the database of the scope that made them', async () => {
  const { User } = openTenants().public
  const [address, acme] = [email(), { source: 'acme' }]
  const names = (database: string) => cluster.sql(`SELECT name FROM "User" WHERE email = '${address}'`, database)
  await madeIn(acme, () => User.createAll([{ email: address }]))
  await madeIn(acme, () => User.where({ email: address }).updateAll({ name: 'Ada' }))
  expect([await names(databases.acme), await names(cluster.name)]).toEqual([[{ name: 'Ada' }], []])
  await madeIn(acme, () => User.where({ email: address }).deleteAll())
  expect(await names(databases.acme)).toEqual([])
})

test('a result keeps its session and its role', async () => {
  const { write, public: orm } = open(cluster, { consistency: 'eventual', ambient: true })
  await cluster.pause()
  const { rows } = await withSession(async () => ({ rows: orm.SeenUser.where({ email: await write() }).all() }))
  expect(await rows).toMatchObject([{ server: 'primary' }])
  expect(await madeIn({ role: 'primary' }, () => orm.Server.limit(1).all())).toMatchObject([{ name: 'primary' }])
})

test('a result whose source has been removed is refused', async () => {
  const app = openTenants()
  const rows = madeIn({ key: 'acme' }, () => app.public.Server.all())
  await app.split.routing.removeSource('acme')
  await expect(rows.toArray()).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
})

test('a result from no scope takes the route of the scope that awaits it, as on Prisma 7', async () => {
  const rows = openTenants().public.Server.limit(1).all()
  expect(await withRoute({ source: 'blue' }, () => rows)).toMatchObject([{ database: databases.blue }])
})

test('a generator with @Route streams from its source', async () => {
  const { Server } = openTenants().public
  class Export {
    @Route({ source: 'acme' })
    async *rows() {
      yield* Server.limit(3).all()
    }
  }
  const seen: string[] = []
  for await (const { database } of new Export().rows()) seen.push(database)
  expect(seen).toEqual(Array(3).fill(databases.acme))
})

test('many tenants at once never get the rows of another', async () => {
  const app = openTenants()
  const keys = Array.from({ length: 200 }, (_, index) => (index % 2 === 0 ? 'acme' : 'blue') as 'acme' | 'blue')
  const inTransaction = () => app.db.transaction((tx) => tx.orm.public.Server.limit(1).all())
  const results = keys.map((key, index) =>
    madeIn<PromiseLike<Row[]>>({ key }, index % 3 ? () => app.public.Server.limit(1).all() : inTransaction),
  )
  const rows = await withRoute({ source: 'default' }, () => Promise.all(results))
  expect(rows.flat().map(({ database }) => database)).toEqual(keys.map((key) => databases[key]))
})

test("a catalog's loader can use the client, even for its first query", async () => {
  const load = async (name: 'acme') => (await app.where(), cluster.url(cluster.primary, databases[name]))
  const app: ReturnType<typeof open> = open(cluster, { catalog: { load: load as never }, ambient: true })
  const rows = madeIn({ key: 'acme' }, () => app.public.Server.limit(1).all())
  expect(await rows).toMatchObject([{ database: databases.acme }])
})

test('a stream that is dropped or left early holds no connection', async () => {
  const replica = poolOn(cluster, cluster.standbys[0], { max: 1 })
  const { who, public: orm } = open(cluster, { replicas: [replica], ambient: true })
  const stream = () => madeIn({ role: 'replica' }, () => orm.Server.all())
  await times(3, () => stream()[Symbol.asyncIterator]().next())
  for await (const row of orm.Server.all()) if (row.id === 2) break
  expect(await who()).toEqual(standby)
  await eventually(() => expect(replica.idleCount).toBe(1))
})
