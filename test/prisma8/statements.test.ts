import { ExistsExpr, type SelectAst } from '@prisma/orm-postgres/relational-core/ast'
import postgres from '@prisma/orm-postgres/runtime'
import { withRoute, withSession } from '../../src/index.js'
import { email, eventually, gate, record, tally, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { useProxies } from '../support/proxy.js'
import { contract } from './contract.js'
import { open, poolOn, standby } from './support.js'

const proxyTo = useProxies()
const cluster = useCluster()

describe('reads', () => {
  test('an include, an aggregate and a plan of the SQL builder use replicas', async () => {
    const { db, split, public: orm } = open(cluster)
    const address = email()
    await orm.User.create({ email: address, posts: (posts) => posts.create([{ title: 'a' }, { title: 'b' }]) })
    await cluster.catchUp()
    const events = record(split, 'operation')
    expect((await orm.User.include('posts').firstOrThrow({ email: address })).posts).toHaveLength(2)
    expect(await orm.Server.aggregate((it) => ({ rows: it.count() }))).toEqual({ rows: 100 })
    expect(await db.query(db.sql.public.Server.select('name').limit(1).build())).toEqual([{ name: standby }])
    expect(events).toMatchObject(
      ['User', 'Server', 'Server'].map((model) => ({ model, operation: 'select', role: 'replica' })),
    )
  })

  test('prepared reads go round-robin, and are prepared on each replica', async () => {
    const { db, public: orm } = open(cluster)
    const built = await db.prepare({ id: 'pg/int4@1' }, ({ id }) =>
      db.sql.public.Server.select('name')
        .where((row, fns) => fns.eq(row.id, id))
        .build(),
    )
    const ofOrm = await db.prepare({}, () => orm.Server.limit(1).prepared.all())
    for (const read of [() => built.query(db.runtime(), { id: 1 }), () => ofOrm.query(db.runtime(), {})]) {
      const names = (await times(4, read)).flat().map(({ name }) => name)
      expect(tally(names)).toEqual({ 'standby-1': 2, 'standby-2': 2 })
    }
  })

  test.each(['forUpdate', 'forNoKeyUpdate', 'forShare', 'forKeyShare'] as const)(
    '%s goes straight to the primary',
    async (lock) => {
      const { db, split, write, public: orm } = open(cluster, { rawReads: 'replica' })
      const address = await write()
      const events = record(split, 'operation')
      const read = () => orm.SeenUser[lock]().firstOrThrow({ email: address })
      expect((await withRoute({ role: 'replica' }, read)).server).toBe('primary')
      expect(await db.query(db.sql.public.SeenUser.select('server').limit(1)[lock]().build())).toEqual([
        { server: 'primary' },
      ])
      expect(events).toMatchObject([{ tries: 1 }, { tries: 1 }])
    },
  )

  test('a lock or raw SQL deep inside a read sends it to the primary', async () => {
    const { db, split, write } = open(cluster)
    await write()
    const events = record(split, 'operation')
    const servers = db.sql.public.Server.select('name').limit(1)
    const locked = db.sql.public.User.select('id').forUpdate().build().ast as SelectAst
    const plain = servers.build()
    const withRaw = servers.where((_, fns) => fns.raw`pg_try_advisory_xact_lock(1)`.returns('pg/bool@1')).build()
    const nested = { ...plain, ast: (plain.ast as SelectAst).withWhere(ExistsExpr.exists(locked)) }
    expect([await db.query(nested), await db.query(withRaw)]).toEqual(Array(2).fill([{ name: 'primary' }]))
    expect(events).toMatchObject([
      { reason: 'pinned', tries: 1 },
      { reason: 'raw', tries: 1 },
    ])
  })

  test("Prisma's session settings reach every server", async () => {
    const createClient = (connectionString: string) =>
      poolOn(cluster, undefined, { connectionString, options: '-c DateStyle=German', max: 1 })
    const { db, split } = open(cluster, { createClient, rawReads: 'replica' })
    await split.routing.probe()
    const plan = db.raw.sql`SELECT current_setting('cluster_name') || ' ' || date '2020-01-31' AS text`
      .returnsRow({ text: 'pg/text@1' })
      .build()
    const read = async () => (await db.query(plan).firstOrThrow()).text
    await db.transaction((tx) => tx.execute(db.raw.sql`SET DateStyle = German`.affectedCount().build()))
    expect([await read(), await read(), await withRoute({ role: 'primary' }, read)].sort()).toEqual(
      ['primary', 'standby-1', 'standby-2'].map((name) => `${name} 2020-01-31`),
    )
  })

  test("the user's middleware sees the rows", async () => {
    const onRow = jest.fn(async () => {})
    const { who } = open(cluster, {}, (split: any) => ({ middleware: [split.middleware, { name: 'rows', onRow }] }))
    expect(await who()).toEqual(standby)
    expect(onRow).toHaveBeenCalledTimes(1)
  })

  test('a prepared read outlives a change of its result, and a second client on the pool', async () => {
    const database = await cluster.addDatabase('changing')
    const primary = poolOn(cluster, undefined, { connectionString: cluster.url(cluster.primary, database), max: 1 })
    const { db, split, write } = open(cluster, { primary, replicas: [] })
    const second = postgres({
      contract,
      pg: split.pool,
      middleware: [split.middleware],
      verifyContractSignature: false,
    })
    const address = await write()
    const emails = await db.prepare({}, () => db.sql.public.User.select('email').build())
    const ids = await second.prepare({}, () => second.sql.public.User.select('id').build())
    const both = async () => [await emails.query(db.runtime(), {}), await ids.query(second.runtime(), {})]
    expect(await both()).toEqual([[{ email: address }], [{ id: 1 }]])
    await cluster.sql('DROP VIEW "SeenUser"; ALTER TABLE "User" ALTER email TYPE varchar(200)', database)
    expect(await both()).toEqual([[{ email: address }], [{ id: 1 }]])
  })
})

describe('writes', () => {
  type App = ReturnType<typeof open>
  const insert = ({ db }: App, address: string) =>
    db.raw.sql`INSERT INTO "User" (email) VALUES (${address}) RETURNING id`
  const WRITES: Record<string, (app: App, address: string) => PromiseLike<unknown>> = {
    'a lazy createAll': (app, email) => app.public.User.createAll([{ email }]),
    'a nested create': (app, email) => app.public.User.create({ email, posts: (it) => it.create([{ title: 'a' }]) }),
    'a plan of the SQL builder': ({ db }, email) => db.execute(db.sql.public.User.insert([{ email }]).build()),
    'raw SQL with a count': (app, email) => app.db.execute(insert(app, email).affectedCount().build()),
    'raw SQL with rows': (app, email) => app.db.query(insert(app, email).returnsRow({ id: 'pg/int4@1' }).build()),
  }

  test.each(Object.entries(WRITES))('a session sees %s', async (_, write) => {
    const [app, address] = [open(cluster, { rawReads: 'replica', consistency: 'eventual' }), email()]
    await cluster.pause()
    expect(await withSession(async () => (await write(app, address), app.seenOn(address)))).toBe('primary')
    expect(await app.seenOn(address)).toBeUndefined()
  })

  test("errors are Prisma's own", async () => {
    const proxy = await proxyTo(cluster.url())
    const { write, public: orm } = open(cluster, { primary: proxy.url })
    await expect(orm.User.create({ email: await write() })).rejects.toMatchObject({ sqlState: '23505' })
    proxy.setTrap({ statement: /INSERT INTO/, when: 'before', onHit: (cut) => cut() })
    await expect(write()).rejects.toMatchObject({ name: 'SqlConnectionError' })
    await expect(write()).resolves.toContain('@')
  })
})

describe('transactions', () => {
  const isIdle = (pool: ReturnType<typeof poolOn>) => eventually(() => expect(pool.idleCount).toBe(pool.totalCount))

  test('savepoints, rollbacks and isolation levels work', async () => {
    const { db } = open(cluster)
    const [kept, undone, rolledBack] = [email(), email(), email()]
    const level = db.raw.sql`SHOW transaction_isolation`.returnsRow({ transaction_isolation: 'pg/text@1' }).build()
    const createAndFail = (email: string) => async (tx: Pick<typeof db, 'orm'>) => {
      await tx.orm.public.User.create({ email })
      throw new Error('undo')
    }
    const rows = await db.transaction(
      async (tx) => {
        await tx.orm.public.User.create({ email: kept })
        await expect(tx.transaction(createAndFail(undone))).rejects.toThrow('undo')
        return await tx.query(level)
      },
      { isolationLevel: 'Serializable' },
    )
    await expect(db.transaction(createAndFail(rolledBack))).rejects.toThrow('undo')
    expect(rows).toEqual([{ transaction_isolation: 'serializable' }])
    expect(
      await cluster.sql(`SELECT email FROM "User" WHERE email IN ('${kept}', '${undone}', '${rolledBack}')`),
    ).toEqual([{ email: kept }])
  })

  test("behind a middleware that watches activities, they run under 'strong', and are otherwise refused", async () => {
    const tracing = { name: 'tracing', activityStarted: async () => {} }
    const run = (options: object) =>
      open(cluster, options, (split: any) => ({ middleware: [tracing, split.middleware] })).db.transaction((tx) =>
        tx.orm.public.Server.firstOrThrow(),
      )
    expect(await run({})).toMatchObject({ name: 'primary' })
    await expect(run({ consistency: 'eventual' })).rejects.toThrow('must have split.middleware first')
  })

  test('one that runs out of time gives its connection back', async () => {
    const primary = poolOn(cluster, undefined, { max: 1 })
    const { db, write } = open(cluster, { primary })
    await expect(db.transaction(() => gate().opened, { timeout: 50 })).rejects.toMatchObject({
      code: 'RUNTIME.TRANSACTION_TIMEOUT',
    })
    await expect(write()).resolves.toContain('@')
    await isIdle(primary)
  })

  test('one whose connection the server ends fails, and the process goes on', async () => {
    const primary = poolOn(cluster, undefined, { application_name: 'doomed' })
    const ended = new Promise((resolve) => primary.once('connect', (client) => client.once('end', resolve)))
    const { db, write } = open(cluster, { primary, replicas: [] })
    const transaction = db.transaction(async (tx) => {
      await cluster.sql(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'doomed'`)
      await ended
      await tx.orm.public.User.create({ email: email() })
    })
    await expect(transaction).rejects.toMatchObject({ cause: { name: 'SqlConnectionError' } })
    await expect(write()).resolves.toContain('@')
    await isIdle(primary)
  })

  test('a session sees a commit whose answer was lost', async () => {
    const proxy = await proxyTo(cluster.url())
    const { db, seenOn } = open(cluster, { primary: proxy.url })
    const address = email()
    await cluster.pause()
    proxy.setTrap({ statement: /COMMIT/, when: 'after', onHit: (cut) => cut() })
    await withSession(async () => {
      await expect(db.transaction((tx) => tx.orm.public.User.create({ email: address }))).rejects.toMatchObject({
        code: 'RUNTIME.TRANSACTION_COMMIT_FAILED',
      })
      expect(await seenOn(address)).toBe('primary')
    })
  })

  test('runtime.connection() stays on one connection of the primary, and its session sees its writes', async () => {
    const { db, seenOn, write } = open(cluster)
    const backend = db.raw.sql`SELECT pg_backend_pid() AS id`.returnsRow({ id: 'pg/int4@1' }).build()
    const address = email()
    await cluster.pause()
    await withSession(async () => {
      const connection = await db.runtime().connection()
      expect(await connection.query(db.sql.public.Server.select('name').limit(1).build())).toEqual([
        { name: 'primary' },
      ])
      const own = await connection.query(backend)
      expect(await db.query(backend)).not.toEqual(own)
      await connection.execute(db.sql.public.User.insert([{ email: address }]).build())
      const transaction = await connection.transaction()
      expect(await transaction.query(backend)).toEqual(own)
      await transaction.commit()
      await connection.release()
      expect(await seenOn(address)).toBe('primary')
      await write()
      await expect(connection.query(backend).toArray()).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
    })
  })
})
