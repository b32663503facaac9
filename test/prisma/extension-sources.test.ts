// The ways in which an extension's code could lose the database of its call.
import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from '../../prisma/generated/client.js'
import { shards } from '../../src/fleet/index.js'
import { readWriteSplit, withRoute } from '../../src/index.js'
import { email } from '../support/ask.js'
import { runFixture } from '../support/child.js'
import { AMBIENT, useCluster } from '../support/cluster.js'
import { inBatch } from '../support/extensions.js'
import { useTenants } from '../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'acme', 'bolt')
const outcome = (work: PromiseLike<unknown>) => Promise.resolve(work).catch(({ code }) => code)

describe("a row's method", () => {
  const extended = (options?: object) =>
    tenants.make(options).$extends((client: any) =>
      client.$extends({
        result: {
          server: {
            home: { compute: () => async () => (await null, tenants.of(client)) },
            some: {
              needs: { id: true },
              compute: ({ id }: any) => id === 1 || Promise.resolve(client).then(tenants.of),
            },
          },
        },
        client: { homeOf: (row: any) => row.home() },
      }),
    )

  test.each<[string, (prisma: any) => Promise<any>]>([
    ['a scope', (it) => withRoute({ key: 'acme' }, () => it.server.findFirst())],
    [
      'a scope and select',
      (it) => withRoute({ key: 'acme' }, () => it.server.findFirst({ select: { id: true, home: true } })),
    ],
    ['a scope and $primary()', (it) => withRoute({ source: 'acme' }, () => it.$primary().server.findFirst())],
    ['a transaction', (it) => withRoute({ key: 'acme' }, () => it.$transaction((tx: any) => tx.server.findFirst()))],
    ["a view's batch", async (it) => (await it.$key('acme').$transaction([it.server.findFirst()]))[0]],
    ['a view', (it) => it.$key('acme').server.findFirst()],
  ])('keeps the database of a row that came through %s', async (_, read) => {
    const prisma = extended(AMBIENT)
    const row = await read(prisma)
    const homes = [row.home(), withRoute({ key: 'bolt' }, () => row.home()), prisma.$key('bolt').homeOf(row)]
    expect(await Promise.all(homes)).toEqual(['acme', 'acme', 'acme'])
  })

  test.each([{}, AMBIENT])('keeps the default database, with %j', async (options) => {
    const prisma = extended(options)
    const row = await prisma.server.findFirst()
    const homes = [withRoute({ key: 'bolt' }, () => row.home()), prisma.$key('bolt').homeOf(row)]
    expect(await Promise.all(homes)).toEqual(['default', 'default'])
  })

  test('keeps the database that resolveSource chose by the arguments', async () => {
    const prisma = extended({ resolveSource: ({ args }: any) => (args.where?.id === 2 ? 'bolt' : undefined) })
    const rows = await Promise.all([1, 2].map((id) => prisma.server.findUnique({ where: { id } })))
    expect(await Promise.all(rows.map((row: any) => row.home()))).toEqual(['default', 'bolt'])
  })

  test('keeps it in a field that queries for some rows only, after an await', async () => {
    const rows = await extended()
      .$key('acme')
      .server.findMany({ take: 2, orderBy: { id: 'asc' } })
    expect([rows[0].some, await rows[1].some]).toEqual([true, 'acme'])
  })
})

describe('what holds the client from before our extension', () => {
  const create = (client: any, address: string) => client.user.create({ data: { id: 7, email: address } })
  const extending = (make: (client: any) => object) => () =>
    (db.client() as any).$extends((it: any) => it.$extends(make(it)))
  class Service extends PrismaClient {
    signUp = (address: string) => create(this, address)
  }
  afterEach(() => db.sql('DELETE FROM "User"'))

  describe.each<[string, () => any, (client: any, address: string) => Promise<unknown>]>([
    [
      'a model method',
      extending((client) => ({ model: { user: { signUp: (it: string) => create(client, it) } } })),
      (client, address) => client.user.signUp(address),
    ],
    [
      'a client method, in a transaction',
      extending((client) => ({ client: { signUp: (it: string) => client.$transaction((tx: any) => create(tx, it)) } })),
      (client, address) => client.signUp(address),
    ],
    [
      "a row's method",
      extending((client) => ({
        result: { server: { signUp: { compute: () => (it: string) => create(client, it) } } },
      })),
      async (client, address) => (await client.server.findFirst()).signUp(address),
    ],
    [
      "a hook's own write",
      extending((client) => ({
        query: {
          post: { count: async ({ args, query }: any) => (await create(client, args.where.title), query(args)) },
        },
      })),
      (client, title) => client.post.count({ where: { title } }),
    ],
    [
      "a subclass's arrow function",
      () => db.track(new Service({ adapter: new PrismaPg({ connectionString: db.url() }) })),
      (client, address) => client.signUp(address),
    ],
  ])('%s', (name, base, signUp) => {
    const routed = (options?: object) => db.track(base().$extends(readWriteSplit(tenants.options(options))))

    test('is refused for another source before it writes', async () => {
      const address = email()
      const resolveSource = shards({ keys: { User: 'id' }, buckets: { acme: [0, 511], bolt: [512, 1023] } })
      const attempts = [
        () => signUp(routed().$source('acme'), address),
        () => signUp(routed().$key('acme'), address),
        () =>
          routed()
            .$key('acme')
            .$transaction((tx: any) => signUp(tx, address)),
        () => withRoute({ key: 'acme' }, () => signUp(routed(AMBIENT), address)),
        () => signUp(routed({ resolveSource }), address),
      ]
      for (const attempt of attempts) expect(await outcome(attempt())).toBe('ROUTER_BYPASSED')
      expect(await outcome(signUp(routed({ catalog: { load: () => undefined } }), address))).toBe('MISSING_KEY')
      // A hook's write is its own, and not the caller's.
      if (!name.includes('hook')) expect(await outcome(signUp(routed().$replica(), address))).toBe('WRITE_ON_REPLICA')
      expect(await tenants.holding(address)).toEqual([])
    })

    test('works on the default source', async () => {
      const address = email()
      await signUp(routed(), address)
      expect(await tenants.holding(address)).toEqual(['default'])
    })
  })

  test("is still the application's to use, in a scope and in a loader", async () => {
    const base = extending(() => ({
      client: {
        tenant() {
          return tenants.of(this)
        },
      },
    }))()
    const load = async (name: string) => (await base.user.count(), tenants.source(name))
    const prisma = db.track(
      base.$extends(readWriteSplit(tenants.options({ ...AMBIENT, sources: {}, catalog: { load } }))),
    )
    expect(await prisma.$key('acme').tenant()).toBe('acme')
    expect(await withRoute({ key: 'bolt' }, () => Promise.all([prisma.tenant(), base.tenant()]))).toEqual([
      'bolt',
      'default',
    ])
  })
})

test.each<[string, (next: () => unknown) => unknown, (result: any) => unknown]>([
  [
    'after wide rows',
    (next) => ({ rows: Array.from({ length: 4 }, () => ({ ...Array(70).fill(1) })), next }),
    (it) => it.next(),
  ],
  [
    'at the end of a long list',
    (next) => [...Array.from({ length: 5000 }, () => ({})), { next }],
    (it) => it.at(-1).next(),
  ],
  ['in a map', (next) => new Map<unknown, unknown>([...Array(50).entries(), ['next', next]]), (it) => it.get('next')()],
  [
    'deep in a result with a cycle',
    (next) => {
      const last: any = { next }
      return (last.first = Array.from({ length: 300 }).reduce((inner) => ({ inner }), last))
    },
    (it) =>
      Array.from({ length: 300 })
        .reduce((outer: any) => outer.inner, it)
        .next(),
  ],
])('a function %s follows the view', async (_, wrap, call) => {
  const prisma = tenants
    .make()
    .$extends((it: any) => it.$extends({ client: { page: async () => wrap(() => tenants.of(it)) } }))
  expect(await call(await prisma.$key('acme').page())).toBe('acme')
})

test.each(['false', 'true'])(
  "a queued query does not take the process's first scope, with ambient: %s",
  async (AMBIENT) => {
    const env = { AMBIENT, DATABASE_URL: db.url(), BOLT_URL: tenants.source('bolt').primary }
    const { report, exited } = runFixture('first-scope.ts', env)
    expect(await report()).toBe(db.name)
    await exited
  },
)

describe("a hook's batch", () => {
  const create = (client: any, address: string) => client.user.create({ data: { email: address } })

  test('keeps its place in a batch around it, also under a second such hook and beside raw SQL', async () => {
    const append = (text: string) =>
      `SELECT set_config('app.log', concat(current_setting('app.log', true), '${text}'), true)`
    const view = tenants
      .make()
      .$extends(inBatch(append('a')))
      .$extends(inBatch(append('b')))
      .$key('acme')
    const log = () => view.$queryRaw`SELECT current_setting('app.log') AS log`
    const address = email()
    expect(
      await view.$transaction([create(view, address), log(), view.user.count({ where: { email: address } }), log()]),
    ).toMatchObject([{ email: address }, [{ log: 'ab' }], 1, [{ log: 'abab' }]])
  })

  test('stays apart from the transaction if the operation is not in it', async () => {
    const [audited, undone] = [email(), email()]
    const split = tenants.make()
    const count = async ({ args, query }: any) => (await split.$transaction([create(split, audited)]), query(args))
    const view = split.$extends({ query: { user: { count } } }).$key('acme')
    const work = async (tx: any) => (await create(tx, undone), await tx.user.count(), Promise.reject(new Error('undo')))
    await expect(view.$transaction(work)).rejects.toThrow('undo')
    expect([await tenants.holding(audited), await tenants.holding(undone)]).toEqual([['acme'], []])
  })
})
