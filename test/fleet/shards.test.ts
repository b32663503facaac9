import { across, each, shards } from '../../src/fleet/index.js'
import { parseSchema } from '../../src/fleet/schema.js'
import { bucketOf } from '../../src/fleet/shards/buckets.js'
import { checkSpelling } from '../../src/fleet/shards/spelling.js'
import { withRoute } from '../../src/index.js'
import { email } from '../support/ask.js'
import { AMBIENT, useCluster } from '../support/cluster.js'
import { read } from '../support/samples.js'
import { useTenants } from '../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'a', 'b')
const buckets = { a: [0, 511], b: [512, 1023] }
/** Users whose buckets are 258 and 98, in a, and 902, in b. */
const [A, A2, B] = [7, 8, 1]

const make = (keys: Record<string, string> = { User: 'id', Post: 'authorId' }, options = {}) =>
  tenants.make({ resolveSource: shards({ keys, buckets }), defaultRead: 'primary', ...options })
const stored = () =>
  Promise.all(
    ['default', 'a', 'b'].map((name) =>
      db.sql(
        'SELECT title, "authorId", (SELECT count(*) FROM "User") FROM "Post" ORDER BY id',
        tenants.databases[name],
      ),
    ),
  )

beforeEach(async () => {
  for (const [name, ids] of Object.entries({ a: [A, A2], b: [B] })) {
    const users = ids.map((id) => `(${id}, '${id}@example.com')`).join()
    await db.sql(
      `TRUNCATE "User" RESTART IDENTITY CASCADE; INSERT INTO "User" (id, email) VALUES ${users};
        INSERT INTO "Post" (title, "authorId") VALUES ('of ${name}', ${ids[0]})`,
      tenants.databases[name],
    )
  }
})

describe('the hash', () => {
  // These place stored rows, and must never change.
  const VECTORS: [string | number | bigint, number][] = [
    [0, 1004],
    [7, 258],
    [7n, 258],
    ['7', 258],
    [-0, 1004],
    [-7, 880],
    [9007199254740993n, 451],
    ['acme', 555],
    ['Ünï', 361],
    ['', 944],
    ['123e4567-e89b-12d3-a456-426614174000', 108],
    ['123E4567-E89B-12D3-A456-426614174000', 108],
  ]
  test.each(VECTORS)('puts %p in bucket %i', (key, bucket) => expect(bucketOf(key)).toBe(bucket))

  test("agrees with the manual's SQL", async () => {
    const [, expression] = /^-- PostgreSQL\n(.*)$/m.exec(read('docs/fleet.md'))!
    const rows = await db.sql(`SELECT "authorId", ${expression} AS bucket FROM generate_series(-50, 50) "authorId"`)
    expect(rows.map(({ bucket }) => bucket)).toEqual(rows.map(({ authorId }) => bucketOf(authorId)))
  })

  test.each([2 ** 53, 1.5, NaN, null, true, new Date(0)])('refuses %p', (key) => {
    expect(() => bucketOf(key)).toThrow('a string, a bigint or a safe integer')
  })

  test('a key that the database would store in another spelling is refused', () => {
    const { fields } = parseSchema(
      'datasource db {\nprovider = "postgresql"\n}\nmodel A {\nuuid String @id @db.Uuid\ntext String\n}',
    ).models.get('A')!
    const bare = '123e4567e89b12d3a456426614174000'
    expect(() => checkSpelling(bare, fields.get('uuid')!)).toThrow('with its four dashes')
    expect(() => checkSpelling(bare, fields.get('text')!)).not.toThrow()
  })

  test('a new shard takes only the buckets that it is given', () => {
    const more = {
      a: [0, 340],
      b: [512, 852],
      c: [
        [341, 511],
        [853, 1023],
      ],
    }
    const [before, after] = [buckets, more].map((it) => shards({ keys: {}, buckets: it }))
    const requests = Array.from({ length: 3000 }, (_, key) => ({ key, model: undefined, operation: '', args: {} }))
    const moved = requests.filter((it) => before!(it) !== after!(it)).map((it) => after!(it))
    expect([new Set(moved), Math.round(moved.length / 100)]).toEqual([new Set(['c']), 10])
  })
})

test.each<[string, any]>([
  ['gives bucket 512 to no source', { buckets: { a: [0, 511] } }],
  ['has bucket 511, which "a" has', { buckets: { a: [0, 511], b: [511, 1023] } }],
  ['buckets.a must be a range', { buckets: { a: [0, 1024] } }],
  ['buckets.a must be a range', { buckets: { a: [1023, 0] } }],
  ['buckets.a must be a range', { buckets: { a: ['0', '1023'] } }],
  ['buckets must give each source', { buckets: undefined }],
  ['keys must name a field', { keys: ['Post'] }],
  ['is not known', { hash: 'md5' }],
])('a wrong option is refused: %s', (message, options) => {
  expect(() => shards({ keys: {}, buckets, ...options })).toThrow(message)
})

test.each([
  [{ post: 'authorId' }, 'keys.post names no model'],
  [{ Post: 'author' }, 'keys.Post must name a field'],
])('keys %j that the schema lacks are refused at the first query', async (keys, message) => {
  await expect(make(keys).post.create({ data: { title: '', authorId: A } })).rejects.toThrow(message)
})

const post = (authorId: unknown) => ({ title: 'new', authorId })
const withKey = (key: unknown, work: (prisma: any) => unknown) => (prisma: any) => work(prisma.$key(key))

test.each<[string, (prisma: any) => unknown]>([
  ['create', (it) => it.post.create({ data: post(B) })],
  ['createMany', (it) => it.post.createMany({ data: [post(B)] })],
  ['connect', (it) => it.post.create({ data: { title: 'new', author: { connect: { id: B } } } })],
  [
    'connect by another field',
    withKey(B, (it) => it.post.create({ data: { title: 'new', author: { connect: { email: `${B}@example.com` } } } })),
  ],
  ['a nested create', (it) => it.user.update({ where: { id: B }, data: { posts: { create: { title: 'new' } } } })],
  ['upsert', (it) => it.post.upsert({ where: { id: 9, authorId: B }, create: post(B), update: {} })],
  ['update by equals', (it) => it.post.updateMany({ where: { authorId: { equals: B } }, data: { title: 'new' } })],
  ['update by AND', (it) => it.post.updateMany({ where: { AND: [{ id: 1 }, { authorId: B }] }, data: post(B) })],
  [
    "update on a view with the key's text",
    withKey(`${B}`, (it) => it.post.update({ where: { id: 1 }, data: post({ set: B }) })),
  ],
  ['a batch', (it) => it.$transaction([it.post.create({ data: post(B) })])],
  ['a transaction', withKey(BigInt(B), (it) => it.$transaction((tx: any) => tx.post.create({ data: post(B) })))],
  ['raw SQL', withKey(B, (it) => it.$executeRaw`UPDATE "Post" SET title = 'new'`)],
])("%s goes to its key's shard", async (_, write) => {
  await write(make())
  const holdsNew = (await stored()).map((rows) => rows.some(({ title }) => title === 'new'))
  expect(holdsNew).toEqual([false, false, true])
})

test('reads go by their filter, and other models by the key', async () => {
  const prisma = make()
  const titles = async (where: object) => (await prisma.post.findMany({ where })).map(({ title }: any) => title)
  expect(await titles({ authorId: { in: [A, A2] } })).toEqual(['of a'])
  expect(await titles({ OR: [{ authorId: A }, { authorId: A2 }] })).toEqual(['of a'])
  expect(await titles({ authorId: { in: [] } })).toEqual([])
  expect(await prisma.user.findUnique({ where: { id: B } }).posts()).toMatchObject([{ title: 'of b' }])
  expect([await tenants.of(prisma), await tenants.of(prisma.$key(B))]).toEqual(['default', 'b'])
})

test.each<[string, string, (prisma: any) => unknown]>([
  [
    'MISSING_KEY',
    'a key only in the data of an update',
    (it) => it.post.update({ where: { id: 1 }, data: { authorId: B } }),
  ],
  [
    'MISSING_KEY',
    'a key only in the data of an upsert',
    (it) => it.post.upsert({ where: { id: 1 }, create: post(B), update: post(B) }),
  ],
  ['MISSING_KEY', 'no filter', (it) => it.post.deleteMany()],
  ['MISSING_KEY', 'a range', (it) => it.post.count({ where: { authorId: { gte: A } } })],
  ['MISSING_KEY', 'NOT', (it) => it.post.deleteMany({ where: { NOT: { authorId: A } } })],
  ['MISSING_KEY', 'an OR with an open branch', (it) => it.post.count({ where: { OR: [{ authorId: A }, { id: 1 }] } })],
  [
    'MISSING_KEY',
    'a key that the database would make',
    withKey(A, (it) => it.user.create({ data: { email: email() } })),
  ],
  [
    'MISSING_KEY',
    'a nested row with such a key',
    withKey(A, (it) => it.order.create({ data: { total: 1, user: { create: { email: email() } } } })),
  ],
  [
    'MISSING_KEY',
    'an increment',
    (it) => it.post.updateMany({ where: { authorId: A }, data: { authorId: { increment: 1 } } }),
  ],
  [
    'MISSING_KEY',
    'an include from a model that is not sharded',
    (it) => it.order.findMany({ include: { user: true } }),
  ],
  ['INVALID_ROUTE', 'a leading zero', withKey('07', (it) => it.post.deleteMany())],
  ['INVALID_ROUTE', 'an unsafe integer', (it) => it.post.create({ data: post(2 ** 53) })],
  ['CROSS_SHARD', "a row outside the key's shard", withKey(A, (it) => it.post.create({ data: post(B) }))],
  ['CROSS_SHARD', "a filter outside the key's shard", withKey(A, (it) => it.post.count({ where: { authorId: B } }))],
  [
    'CROSS_SHARD',
    "a row outside the view's shard",
    (it) => it.$source('a').user.create({ data: { id: B, email: email() } }),
  ],
  [
    'CROSS_SHARD',
    "a row outside a named scope's shard",
    () => withRoute({ source: 'a' }, () => make(undefined, AMBIENT).user.create({ data: { id: B, email: email() } })),
  ],
  ['CROSS_SHARD', 'a createMany over two shards', (it) => it.post.createMany({ data: [post(A), post(B)] })],
  ['CROSS_SHARD', 'an in over two shards', (it) => it.post.deleteMany({ where: { authorId: { in: [A, B] } } })],
  [
    'CROSS_SHARD',
    'an update that would move a row',
    (it) => it.post.updateMany({ where: { authorId: A }, data: { authorId: B } }),
  ],
  [
    'CROSS_SHARD',
    'the same by connect',
    withKey(A, (it) => it.post.update({ where: { id: 1 }, data: { author: { connect: { id: B } } } })),
  ],
  [
    'CROSS_SHARD',
    'the same nested',
    withKey(A, (it) => it.post.update({ where: { id: 1 }, data: { author: { update: { id: B } } } })),
  ],
  [
    'TRANSACTION_MISMATCH',
    'a batch over two shards',
    (it) => it.$transaction([A, B].map((id) => it.post.create({ data: post(id) }))),
  ],
])('%s, with nothing written, for %s', async (code, _, write) => {
  const before = await stored()
  await expect(write(make())).rejects.toMatchObject({ code })
  expect(await stored()).toEqual(before)
})

test('a parent that is not sharded lends a key only where that shows', async () => {
  const prisma = make({ Post: 'authorId' }).$key(A)
  const posts = { create: { title: 'new' } }
  const outcome = (work: () => Promise<unknown>) =>
    work().then(
      () => 'ok',
      ({ code }) => code,
    )
  expect([
    await outcome(() => prisma.user.update({ where: { id: A2 }, data: { posts } })),
    await outcome(() => prisma.user.create({ data: { id: B, email: email(), posts } })),
    await outcome(() => prisma.user.create({ data: { email: email(), posts } })),
  ]).toEqual(['ok', 'CROSS_SHARD', 'MISSING_KEY'])
})

test('a model without a key reaches sharded rows only where its filter shows their key', async () => {
  const { order } = make().$key(A)
  const { user } = make({ Post: 'authorId' }).$key(A)
  const refused = { code: 'CROSS_SHARD' }
  expect(await order.findMany({ where: { userId: A }, include: { user: true } })).toEqual([])
  await expect(order.findMany({ where: { userId: B }, include: { user: true } })).rejects.toMatchObject(refused)
  await expect(order.findMany({ include: { user: true } })).rejects.toMatchObject(refused)
  const orders = { include: { user: { include: { posts: true } } } }
  await expect(user.findMany({ where: { id: A }, include: { orders } })).rejects.toMatchObject(refused)
})

test('each can clean up every shard, whatever keys its filter has', async () => {
  const results = await each(make(), (view: any) => view.post.deleteMany({ where: { authorId: { in: [A, B] } } }))
  expect(results).toMatchObject([{ value: { count: 1 } }, { value: { count: 1 } }])
})

test('across asks the default source too, if that is a shard', async () => {
  const resolveSource = shards({ keys: { Order: 'userId' }, buckets: { default: buckets.a, b: buckets.b } })
  const prisma = tenants.make({ resolveSource })
  await db.sql('INSERT INTO "Order" (total) VALUES (1)')
  expect(await (across(prisma.$primary()) as any).order.count()).toBe(1)
})
