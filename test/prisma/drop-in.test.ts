import { makeTypedQueryFactory } from '@prisma/client/runtime/client'
import { Prisma } from '../../prisma/generated/client.js'
import { readWriteSplit } from '../../src/index.js'
import { eventually, queryLog, tally, times, who } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { computed, hideMinors, inBatch, seed } from '../support/extensions.js'

const db = useCluster()
const split = () => readWriteSplit({ replicas: db.replicas() })
const views = (prisma: any) => [prisma, prisma.$primary(), prisma.$replica(), prisma.$replica('standby-2')]
const bothOrders = (extension: any, options?: object): any[] => [
  (db.client(db.primary, options) as any).$extends(extension).$extends(split()),
  (db.client(db.primary, options) as any).$extends(split()).$extends(extension),
]
const everyView = (extension: any) => bothOrders(extension).flatMap(views)

beforeAll(async () => {
  await db.sql(seed)
  await db.catchUp()
})

test('a fluent call gives the relation itself', async () => {
  for (const view of views(db.split())) {
    const posts = await view.user.findUnique({ where: { id: 1 } }).posts({ orderBy: { id: 'asc' } })
    expect(posts.map((post: any) => post.title)).toEqual(['First', 'Second'])
    expect(
      await view.post
        .findUnique({ where: { id: 3 } })
        .author()
        .posts(),
    ).toHaveLength(1)
  }
})

test('a computed field can be selected', async () => {
  for (const view of everyView(computed)) {
    expect(await view.user.findUnique({ where: { id: 1 }, select: { label: true } })).toMatchObject({
      label: 'a@x (30)',
    })
  }
})

test('a row filter applies, whether it was added earlier or later', async () => {
  for (const view of everyView(hideMinors)) {
    expect((await view.user.findMany({ orderBy: { id: 'asc' } })).map((user: any) => user.id)).toEqual([1, 3])
  }
})

test("a source's own omit is refused unless the main client has it too, since it would not hide the column", async () => {
  const hiding = () => db.client(db.primary, { omit: { user: { password: true } } })
  expect(() => db.split({ sources: { hr: hiding() } })).toThrow(/sources\.hr.* omits user\.password/)
  const prisma = db.track(hiding().$extends(readWriteSplit({ sources: { hr: hiding() } })))
  expect(await prisma.$source('hr').user.findFirstOrThrow()).not.toHaveProperty('password')
})

test("the main client's global omit hides the column", async () => {
  const prisma = db.client(db.primary, { omit: { user: { password: true } } }).$extends(split())
  for (const view of views(prisma)) {
    expect(await view.user.findFirst()).not.toHaveProperty('password')
    expect(await view.user.findFirst({ where: { id: 1 }, omit: { password: false } })).toHaveProperty('password', 'pa')
  }
})

test('model and client extensions follow the view, also through $parent', async () => {
  const calls: string[] = []
  const extension = {
    client: {
      whoami() {
        return who(this)
      },
    },
    model: {
      server: {
        findFirstOrThrow() {
          calls.push('override')
          return (Prisma.getExtensionContext(this) as any).$parent.server.findFirstOrThrow()
        },
      },
    },
  }
  for (const prisma of bothOrders(extension)) {
    calls.length = 0
    expect(await prisma.whoami()).toMatch(/^standby/)
    expect(await prisma.$primary().whoami()).toBe('primary')
    expect(await prisma.$replica('standby-2').whoami()).toBe('standby-2')
    expect(await prisma.$replica('standby-1').$transaction((tx: any) => tx.whoami())).toBe('standby-1')
    expect(calls).toHaveLength(4)
  }
})

test('an extension that wraps each query in a transaction sets its state for that query', async () => {
  for (const view of everyView(inBatch("SELECT set_config('role', 'pg_read_all_data', true)"))) {
    expect(await view.user.count()).toBe(3)
    expect(await who(view)).toBe('primary')
  }
  for (const prisma of bothOrders(inBatch('SET TRANSACTION READ ONLY'))) {
    await expect(prisma.user.deleteMany()).rejects.toThrow('read-only transaction')
  }
})

test('a later extension that sends the operation again on its own client keeps the view', async () => {
  const prisma = db.split().$extends((client: any) =>
    client.$extends({
      query: { server: { findFirstOrThrow: () => client.server.findUnique({ where: { id: 1 } }) } },
    }),
  ) as any
  expect(await who(prisma.$primary())).toBe('primary')
  expect(await times(2, () => who(prisma.$replica('standby-2')))).toEqual(['standby-2', 'standby-2'])
})

test("an extension's own batch does not inherit $replica(), and never takes a $primary() read to a replica", async () => {
  const hook = (run: (client: any, query: any) => any): any =>
    db.split().$extends((client: any) =>
      client.$extends({
        query: { server: { findFirstOrThrow: async ({ args, query }: any) => (await run(client, query(args)))[0] } },
      }),
    )
  const own = hook((client) => client.$transaction([client.server.findFirst()]))
  expect(await who(own.$replica('standby-2'))).toBe('primary')
  const onReplica = hook((client, query) => client.$replica().$transaction([query]))
  expect(await who(onReplica)).toMatch(/^standby/)
  await expect(who(onReplica.$primary())).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
})

test('raw SQL and TypedSQL give the same values everywhere', async () => {
  const byAge = makeTypedQueryFactory('SELECT email, age::bigint AS age FROM "User" WHERE age > $1 ORDER BY id')
  const expected = [{ email: 'c@x', age: 50n }]
  for (const view of views(db.split())) {
    expect(await view.$queryRawTyped(byAge(40))).toEqual(expected)
    expect(await view.$queryRaw`SELECT email, age::bigint AS age FROM "User" WHERE age > ${40}`).toEqual(expected)
    expect(await view.$queryRawUnsafe('SELECT email, age::bigint FROM "User" WHERE age > $1', 40)).toEqual(expected)
  }
})

test("a replica client's own query extensions and log listeners run", async () => {
  const log = queryLog()
  const seen: string[] = []
  const spy = (name: string) => ({
    query: { $allOperations: ({ operation, args, query }: any) => (seen.push(`${name} ${operation}`), query(args)) },
  })
  const shared = spy('shared')
  const replica = (log.listen(db.client(db.standbys[0], log.options)) as any)
    .$extends(shared)
    .$extends(spy('replica'))
    .$extends(hideMinors)
  const prisma = (db.client() as any).$extends(shared).$extends(readWriteSplit({ replicas: [replica] }))

  expect(await prisma.user.findMany()).toHaveLength(2)
  expect(await prisma.user.findUnique({ where: { id: 1 } }).posts()).toHaveLength(2)
  expect(await prisma.$replica().$queryRaw`SELECT ${7}::int AS n`).toEqual([{ n: 7 }])
  expect(seen).toEqual(['findMany', 'findUnique', '$queryRaw'].flatMap((name) => [`shared ${name}`, `replica ${name}`]))
  expect(log.statements).toHaveLength(4)
})

test('an operation is lazy, and runs once however often it is awaited', async () => {
  const prisma = db.split()
  const reads = () => prisma.$routing.status().sources[0]!.replicas.reduce((sum, { counts }) => sum + counts.reads, 0)
  const pending = prisma.user.findMany()
  expect(reads()).toBe(0)
  expect(await pending).toBe(await pending)
  expect(reads()).toBe(1)
})

test('the client lists what a plain extended one does, so spies and spreads work', async () => {
  const prisma = db.split()
  expect(Object.keys(prisma)).toEqual(expect.arrayContaining(Object.keys(db.client().$extends({}))))
  const spy = jest.spyOn(prisma, '$queryRaw')
  expect(await prisma.$queryRaw`SELECT 1 AS n`).toEqual([{ n: 1 }])
  expect(spy).toHaveBeenCalledTimes(1)
})

test("a read on the client inside a transaction's callback uses the primary", async () => {
  const prisma = db.split()
  expect(await prisma.$transaction(() => who(prisma))).toBe('primary')
})

test('a kept $replica() takes turns among the replicas, and a named one stays on its replica', async () => {
  const prisma = db.split()
  const [any, named] = [prisma.$replica(), prisma.$replica('standby-2')]
  await eventually(async () =>
    expect(tally(await times(4, () => who(any)))).toEqual({ 'standby-1': 2, 'standby-2': 2 }),
  )
  expect(tally(await times(4, () => who(named)))).toEqual({ 'standby-2': 4 })
})
