import fc from 'fast-check'
import { Prisma } from '../../../prisma/generated/client.js'
import { readWriteSplit, withRoute, withSession } from '../../../src/index.js'
import { email, eventually, record, where, who } from '../../support/ask.js'
import { AMBIENT, EVENTUAL, useCluster } from '../../support/cluster.js'
import { inBatch } from '../../support/extensions.js'

const db = useCluster({}, AMBIENT)
const names = { default: '', a: '', b: '', c: '' }
type Name = keyof typeof names

beforeAll(async () => {
  names.default = db.name
  for (const name of ['a', 'b', 'c'] as const) names[name] = await db.addDatabase(name)
  await db.catchUp()
})

const source = (name: Name, options: object = {}) => ({
  primary: db.url(db.primary, names[name]),
  replicas: db.standbys.map((standby) => ({ name: standby.name, url: db.url(standby, names[name]) })),
  ...options,
})
const options = (extra: object = {}, own: Partial<Record<Name, object>> = {}) => ({
  createClient: (url: string) => db.connect(url),
  sources: { a: source('a', own.a), b: source('b', own.b), c: source('c', own.c) },
  ...extra,
})
const make = (...args: Parameters<typeof options>): any => db.split(options(...args))
const sourceOf = async (client: any) => {
  const database = await where(client)
  return Object.keys(names).find((name) => names[name as Name] === database)
}
const countIn = async (name: Name, table: string, condition: string) =>
  (await db.sql(`SELECT 1 FROM "${table}" WHERE ${condition}`, names[name])).length

describe('choosing a source', () => {
  test('a view beats a binding, which beats a scope, which beats resolveSource, which beats the default', async () => {
    const resolveSource = ({ key }: any) => key && 'c'
    const [plain, bound] = [make({ resolveSource }), make({ resolveSource }, { b: { models: ['Server'] } })]
    expect(await sourceOf(plain)).toBe('default')
    await withRoute({ key: 1 }, async () => {
      expect(await sourceOf(plain)).toBe('c')
      await withRoute({ source: 'a' }, async () => {
        expect(await sourceOf(plain)).toBe('a')
        expect(await sourceOf(bound)).toBe('b')
        expect(await sourceOf(bound.$source('default'))).toBe('default')
      })
    })
  })

  test('each source has its own primary and replicas, and views chain in any order', async () => {
    const prisma = make()
    const both = async (client: any) => [await sourceOf(client), await who(client)]
    expect(await both(prisma.$source('a').$primary())).toEqual(['a', 'primary'])
    expect(await both(prisma.$replica('standby-2').$source('b'))).toEqual(['b', 'standby-2'])
    expect(await both(prisma.$source('b').$source('c'))).toEqual(['c', 'standby-2'])
  })

  test('scopes nest field by field, and restore on return or throw', async () => {
    const prisma = make()
    await withRoute({ source: 'a', role: 'primary' }, async () => {
      expect(await withRoute({ source: 'b' }, async () => [await sourceOf(prisma), await who(prisma)])).toEqual([
        'b',
        'primary',
      ])
      expect(await withRoute({ role: 'replica', source: undefined }, () => sourceOf(prisma))).toBe('a')
      expect(() => withRoute({ source: 'c' }, () => JSON.parse('{'))).toThrow()
      expect([await sourceOf(prisma), await who(prisma)]).toEqual(['a', 'primary'])
    })
    expect(await sourceOf(prisma)).toBe('default')
  })

  test('resolveSource sees the key and the arguments, and may be async', async () => {
    const resolveSource = jest.fn(async ({ args }: any) => (args.where?.id === 2 ? 'b' : 'default'))
    const prisma = make({ resolveSource })
    const rows = await withRoute({ key: 7n }, () =>
      Promise.all([1, 2].map((id) => prisma.server.findUnique({ where: { id } }))),
    )
    expect(rows.map((row: any) => row.database)).toEqual([names.default, names.b])
    await prisma.$transaction((tx: any) => tx.$queryRaw`SELECT 1`)
    expect(resolveSource.mock.calls.slice(1).flat()).toEqual([
      { key: 7n, model: 'Server', operation: 'findUnique', args: { where: { id: 2 } } },
      { key: undefined, model: undefined, operation: '$transaction', args: {} },
      { key: undefined, model: undefined, operation: '$queryRaw', args: {} },
    ])
  })

  test('without resolveSource a key is a name, but never that of the default source', async () => {
    const prisma = make()
    expect(await withRoute({ key: 'b' }, () => sourceOf(prisma))).toBe('b')
    await expect(withRoute({ key: 'default' }, () => who(prisma))).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    expect(await withRoute({ key: 'b' }, () => sourceOf(db.split({ ambient: false })))).toBe('default')
  })

  test.each(['ordres', 'constructor', '__proto__'])('the unknown name %s is an error', async (name) => {
    const unknown = { code: 'UNKNOWN_SOURCE', message: expect.stringContaining(name) }
    await expect(who(make().$source(name))).rejects.toMatchObject(unknown)
    await expect(withRoute({ source: name }, () => make().$transaction(who))).rejects.toMatchObject(unknown)
    await expect(who(make({ resolveSource: () => name }))).rejects.toMatchObject(unknown)
  })

  test('a name that is no name is an error', async () => {
    expect(() => make().$source(undefined)).toThrow(expect.objectContaining({ code: 'INVALID_ROUTE' }))
    await expect(who(make({ resolveSource: () => 3 }))).rejects.toMatchObject({ code: 'INVALID_ROUTE' })
  })

  test('falling back to the default is opt-in, and reported', async () => {
    const prisma = make({ unknownSource: 'default' })
    const events = record(prisma, 'source')
    expect(await sourceOf(prisma.$source('typo'))).toBe('default')
    expect(events).toEqual([{ source: 'typo', change: 'unknown' }])
    expect(await withRoute({ source: 'typo' }, () => prisma.$transaction(sourceOf))).toBe('default')
  })

  test('requireKey refuses what nothing has placed', async () => {
    const prisma = make({ requireKey: true, resolveSource: ({ key }: any) => (key === 1 ? 'a' : undefined) })
    for (const attempt of [who, (it: any) => it.$queryRaw`SELECT 1`, (it: any) => it.$transaction(who)]) {
      await expect(attempt(prisma)).rejects.toMatchObject({ code: 'MISSING_KEY' })
    }
    await expect(withRoute({ key: 2 }, () => who(prisma))).rejects.toMatchObject({ code: 'MISSING_KEY' })
    expect(await withRoute({ key: 1 }, () => sourceOf(prisma))).toBe('a')
    expect(await sourceOf(prisma.$source('default'))).toBe('default')
  })

  test('10,000 interleaved operations are each answered by their own database', async () => {
    const prisma = make({ resolveSource: ({ key }: any) => key, maxClients: 6 })
    const actions: ((client: any, id: number) => Promise<string>)[] = [
      ...Array(8).fill(async (client: any, id: number) => (await client.server.findUnique({ where: { id } })).database),
      where,
      async (client) => (await client.$queryRaw`SELECT current_database()::text AS name`)[0].name,
      async (client) => (await client.$transaction([client.server.findFirst()], { maxWait: 30_000 }))[0].database,
      (client) => client.$transaction(where, { maxWait: 30_000, timeout: 30_000 }),
    ]
    const ways = [
      (name: string, run: any) => run(prisma.$source(name)),
      (name: string, run: any) => withRoute({ source: name }, () => run(prisma)),
      (name: string, run: any) => withRoute({ key: name }, () => withSession(() => Promise.resolve(prisma).then(run))),
    ]
    const step = fc.tuple(
      fc.constantFrom(...(Object.keys(names) as Name[])),
      fc.constantFrom(...actions),
      fc.constantFrom(...ways),
      fc.nat(99),
    )
    const steps = fc.sample(step, { seed: 20261221, numRuns: 10_000 })
    for (let start = 0; start < steps.length; start += 100) {
      const wave = steps.slice(start, start + 100)
      const answers = wave.map(([name, action, way, id]) => way(name, (client: any) => action(client, id + 1)))
      expect(await Promise.all(answers)).toEqual(wave.map(([name]) => names[name]))
    }
  }, 180_000)
})

describe('settings', () => {
  test('top-level settings are defaults that a source can override', async () => {
    const prisma = make({ defaultRead: 'primary' }, { b: { defaultRead: 'replica' } })
    expect([await who(prisma.$source('a')), await who(prisma.$source('b'))]).toEqual(['primary', 'standby-1'])
  })

  test('clients are made from URLs on first use', async () => {
    const createClient = jest.fn((url: string) => db.connect(url))
    const prisma = make({ createClient })
    await prisma.$connect()
    expect(createClient).not.toHaveBeenCalled()
    await Promise.all([who(prisma.$source('b').$primary()), who(prisma.$source('b').$primary())])
    expect(createClient.mock.calls).toEqual([[db.url(db.primary, names.b), { source: 'b', target: 'primary' }]])
  })

  test('a readOnly source refuses writes', async () => {
    const view = make({}, { a: { readOnly: true } }).$source('a')
    const create = (client: any) => client.user.create({ data: { email: 'read-only' } })
    const attempts = [create(view), view.$executeRaw`DELETE FROM "User"`]
    for (const attempt of attempts) await expect(attempt).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
    await expect(view.$transaction(create)).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
    await expect(view.$transaction([create(view)])).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
    expect(await view.$transaction(sourceOf)).toBe('a')
    expect(await countIn('a', 'User', "email = 'read-only'")).toBe(0)
  })

  test('freshness is kept for each source, and a token covers all that a session wrote to', async () => {
    const [here, there] = [make(EVENTUAL), make(EVENTUAL)]
    await db.pause()
    const readers = async (prisma: any) => {
      const read = () => Promise.all(['a', 'b', 'c'].map((name) => who(prisma.$source(name))))
      await read()
      await prisma.$routing.probe()
      return read()
    }
    const expected = ['primary', 'primary', expect.stringMatching(/^standby/)]
    const token = await withSession(async () => {
      for (const name of ['a', 'b']) await here.$source(name).user.create({ data: { email: email() } })
      expect(await readers(here)).toEqual(expected)
      return here.$routing.token()
    })
    expect(await withSession(() => readers(there), { token })).toEqual(expected)
    await db.resume()
    await withSession(() => eventually(async () => expect(await readers(there)).not.toContain('primary')), { token })
  })
})

describe('bound models', () => {
  const bound = () => make({}, { a: { models: ['Order'] } })

  test('go to their source', async () => {
    await bound().order.create({ data: { total: 1234 } })
    expect([await countIn('a', 'Order', 'total = 1234'), await countIn('default', 'Order', 'total = 1234')]).toEqual([
      1, 0,
    ])
  })

  test.each<[string, (prisma: any) => unknown]>([
    ['include', (p) => p.user.findMany({ include: { orders: true } })],
    ['select', (p) => p.order.findMany({ select: { user: { select: { id: true } } } })],
    ['a deep include', (p) => p.post.findMany({ include: { author: { include: { orders: { take: 1 } } } } })],
    ['a fluent call', (p) => p.user.findFirst().orders()],
    ['a count', (p) => p.user.findMany({ include: { _count: { select: { orders: true } } } })],
    ['all counts', (p) => p.user.findMany({ select: { _count: true } })],
    ['a filter', (p) => p.user.count({ where: { OR: [{ NOT: { orders: { none: {} } } }] } })],
    ['a filter on null', (p) => p.order.deleteMany({ where: { user: null } })],
    ['a short filter', (p) => p.post.findMany({ where: { author: { orders: { some: {} } } } })],
    ['an order', (p) => p.order.findMany({ orderBy: [{ user: { email: 'asc' } }] })],
    ['a nested write', (p) => p.user.create({ data: { email: email(), orders: { create: { total: 1 } } } })],
    [
      'a deep write',
      (p) => p.post.update({ where: { id: 1 }, data: { author: { update: { data: { orders: { set: [] } } } } } }),
    ],
    [
      'an upsert',
      (p) => p.order.upsert({ where: { id: 1 }, create: { total: 1 }, update: { user: { connect: { id: 1 } } } }),
    ],
    ['a transaction', (p) => p.$transaction((tx: any) => tx.user.findMany({ include: { orders: true } }))],
    ['a batch', (p) => p.$transaction([p.order.findMany({ include: { user: true } })])],
    [
      'a short update',
      (p) => p.post.update({ where: { id: 1 }, data: { author: { update: { orders: { set: [] } } } } }),
    ],
    [
      'a connectOrCreate',
      (p) =>
        p.post.create({
          data: {
            title: '',
            author: { connectOrCreate: { where: { id: 1 }, create: { email: '', orders: { create: [] } } } },
          },
        }),
    ],
    [
      "a count's filter",
      (p) =>
        p.user.findMany({
          select: { _count: { select: { posts: { where: { author: { is: { orders: { some: {} } } } } } } } },
        }),
    ],
  ])('cannot be reached from another source through %s', async (_, run) => {
    await expect(run(bound())).rejects.toMatchObject({
      code: 'CROSS_SOURCE_RELATION',
      message: expect.stringMatching(/"a".*"default"|"default".*"a"/),
    })
  })

  test('do not get in the way of what stays in one source', async () => {
    const prisma = bound()
    const user = await prisma.user.create({
      data: { email: email(), data: { orders: [1] }, posts: { create: { title: 'x' } } },
      include: { posts: true, orders: false },
    })
    expect(user.posts).toHaveLength(1)
    const where = { id: user.id, orders: undefined, data: { equals: { orders: [1] } } }
    expect(await prisma.$primary().user.count({ where })).toBe(1)
    const together = make({}, { a: { models: ['Order', 'User'] } })
    expect(await together.order.findMany({ where: { id: -1 }, include: { user: true } })).toEqual([])
  })
})

test("looking for relations reads no more of users' values than a plain client does", async () => {
  const touches = async (prisma: any) => {
    let count = 0
    const watch = (value: object) => new Proxy(value, { get: (it, key) => (count++, Reflect.get(it, key)) })
    const json = () => ({ data: watch({ orders: [1], where: { orders: {} } }) })
    const address = email()
    const create = { email: address, data: json() }
    const { id } = await prisma.user.upsert({ where: { email: address }, create, update: { data: json() } })
    await prisma.post.create({ data: { title: '', author: { connectOrCreate: { where: { id }, create } } } })
    await prisma.user.createMany({ data: watch([watch({ email: email(), data: json() })]) })
    await prisma.user.count({ where: { id: { in: watch([1, 2]) }, data: { equals: json() } } })
    return count
  }
  expect(await touches(make({}, { a: { models: ['Order'] } }))).toBe(await touches(db.client()))
})

describe('transactions', () => {
  const mismatch = (from: string, to: string) => ({
    code: 'TRANSACTION_MISMATCH',
    message: expect.stringMatching(`"${from}".*"${to}"`),
  })

  test('start on the source in force, and stay there', async () => {
    const prisma = make()
    expect(await prisma.$source('a').$transaction(sourceOf)).toBe('a')
    expect(await withRoute({ source: 'b' }, () => prisma.$transaction((tx: any) => sourceOf(tx.$source('b'))))).toBe(
      'b',
    )
    expect(await withRoute({ source: 'b' }, () => prisma.$source('a').$transaction(sourceOf))).toBe('a')
    expect((await prisma.$source('c').$transaction([prisma.server.findFirst()]))[0].database).toBe(names.c)
  })

  test('refuse an operation that belongs elsewhere, and roll back', async () => {
    const prisma = make({}, { b: { models: ['Order'] } })
    const address = email()
    const attempt = (stray: (tx: any) => unknown) =>
      withRoute({ source: 'a' }, () =>
        prisma.$transaction(async (tx: any) => (await tx.user.create({ data: { email: address } }), stray(tx))),
      )
    await expect(attempt((tx) => tx.order.count())).rejects.toMatchObject(mismatch('a', 'b'))
    await expect(attempt((tx) => tx.$source('c'))).rejects.toMatchObject(mismatch('a', 'c'))
    const moved = (tx: any) => withRoute({ source: 'c' }, () => who(tx))
    await expect(attempt(moved)).rejects.toMatchObject(mismatch('a', 'c'))
    const onView = prisma.$source('a')
    await expect(onView.$transaction((tx: any) => tx.order.count())).rejects.toMatchObject(mismatch('a', 'b'))
    await expect(onView.$transaction([prisma.order.count()])).rejects.toMatchObject(mismatch('a', 'b'))
    expect(await onView.$transaction([onView.order.count({ where: { id: -1 } })])).toEqual([0])
    await expect(prisma.$source('a').$transaction(moved)).rejects.toMatchObject(mismatch('a', 'c'))
    expect(await countIn('a', 'User', `email = '${address}'`)).toBe(0)
  })

  test('a batch follows its members if they agree, and runs no part if they do not', async () => {
    const prisma = make({}, { b: { models: ['Order'] } })
    const order = (total: number) => prisma.order.create({ data: { total } })
    await prisma.$transaction([order(71), order(71)])
    await expect(prisma.$transaction([order(72), prisma.user.count()])).rejects.toMatchObject(mismatch('b', 'default'))
    await expect(
      prisma.$source('a').$transaction([prisma.$source('b').order.create({ data: { total: 72 } })]),
    ).rejects.toMatchObject(mismatch('a', 'b'))
    expect([await countIn('b', 'Order', 'total = 71'), await countIn('b', 'Order', 'total = 72')]).toEqual([2, 0])
  })
})

describe('other extensions', () => {
  const wrap = inBatch('SELECT 1')
  const again = (client: any) =>
    client.$extends({ query: { server: { findFirstOrThrow: () => client.server.findUnique({ where: { id: 1 } }) } } })
  const before = (extension: any) =>
    db.track((db.client() as any).$extends(extension).$extends(readWriteSplit(options())))

  test('that come later stay on the source, even when they use the client that they closed over', async () => {
    for (const extension of [wrap, again]) {
      const prisma = make().$extends(extension)
      expect(await sourceOf(prisma.$source('a'))).toBe('a')
      expect(await withRoute({ source: 'b' }, () => sourceOf(prisma))).toBe('b')
    }
  })

  test('that come earlier and use the unrouted client are refused for other sources', async () => {
    for (const extension of [wrap, again])
      await expect(who(before(extension).$source('a'))).rejects.toMatchObject({
        code: expect.stringMatching(/ROUTER_BYPASSED|TRANSACTION_MISMATCH/),
      })
    expect(await sourceOf(before(again))).toBe('default')
  })

  test('keep the source through $parent', async () => {
    const viaParent = {
      model: {
        server: {
          findFirstOrThrow() {
            return (Prisma.getExtensionContext(this) as any).$parent.server.findFirstOrThrow()
          },
        },
      },
    }
    expect(await sourceOf(before(viaParent).$source('c'))).toBe('c')
  })
})
