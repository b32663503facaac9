import { Prisma } from '../../prisma/generated/client.js'
import { readWriteSplit, withRoute } from '../../src/index.js'
import { email, gate, who } from '../support/ask.js'
import { AMBIENT, useCluster } from '../support/cluster.js'
import { useTenants } from '../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'a', 'b')
const extend = (make: (client: any) => object, options?: object): any =>
  tenants.make(options).$extends((it: any) => it.$extends(make(it)))

class Builder {
  readonly #run: () => unknown
  constructor(run: () => unknown) {
    this.#run = run
    Object.freeze(this)
  }
  where() {
    return new Builder(this.#run)
  }
  execute() {
    return this.#run()
  }
}

/** Every way here ends in `work(client)`, on the client that the extension closed over. */
const shapes = (work: (client: any) => any) => (client: any) => ({
  client: {
    direct: () => work(client),
    late: async () => (await new Promise(setImmediate), work(client)),
    nested: Object.freeze({ users: { list: () => work(client) } }),
    builder: new Builder(() => work(client)),
    factory: async () => ({ repositories: new Map([['users', { run: () => work(client) }]]) }),
    async *stream() {
      yield await work(client)
    },
    derived: () => client.$extends({}),
    transacted: () => client.$transaction((tx: any) => work(tx)),
  },
  model: { $allModels: { viaModel: () => work(client) } },
  result: { server: { reload: { needs: {}, compute: () => () => work(client) } } },
})
const ways: [string, (view: any, work: (client: any) => any) => any][] = Object.entries({
  'a client method': (view: any) => view.direct(),
  'a method that waits first': (view: any) => view.late(),
  'a model method': (view: any) => view.user.viaModel(),
  'a nested object': (view: any) => view.nested.users.list(),
  'a builder': (view: any) => view.builder.where().where().execute(),
  'an async factory': async (view: any) => (await view.factory()).repositories.get('users').run(),
  'a generator': async (view: any) => (await view.stream().next()).value,
  'a client that it gives out': (view: any, work: any) => work(view.derived()),
  'a transaction of its own': (view: any) => view.transacted(),
  'a method of a row': async (view: any) => (await view.server.findMany())[50].reload(),
})

describe.each(ways)('%s of an extension', (name, reach) => {
  test('follows the view, over the scope', async () => {
    const work = async (client: any) => [await tenants.of(client), await who(client)]
    const prisma = extend(shapes(work), AMBIENT)
    await withRoute({ source: 'a' }, async () => {
      expect(await reach(prisma.$source('b').$replica('standby-2'), work)).toEqual(['b', 'standby-2'])
      expect(await reach(prisma.$primary(), work)).toEqual(['a', 'primary'])
    })
    expect((await reach(prisma, work))[0]).toBe('default')
  })

  test("follows a key's view, and is refused where only a scope chooses", async () => {
    const prisma = extend(shapes(tenants.of))
    await withRoute({ key: 'a' }, async () => {
      expect(await reach(prisma.$key('b'), tenants.of)).toBe('b')
      await expect(reach(prisma, tenants.of)).rejects.toMatchObject({ code: 'INVALID_ROUTE' })
    })
  })

  test('commits and rolls back with the transaction', async () => {
    const addresses = [email(), email()]
    const pending = [...addresses]
    const work = (client: any) => client.user.create({ data: { email: pending.shift() } })
    const view = extend(shapes(work)).$source('b')
    await view.$transaction((tx: any) => reach(tx, work))
    const undone = view.$transaction(async (tx: any) => (await reach(tx, work), Promise.reject(new Error(name))))
    await expect(undone).rejects.toThrow(name)
    expect(await Promise.all(addresses.map(tenants.holding))).toEqual([['b'], []])
  })
})

test('an extension is set up once, and its state is shared by all views', async () => {
  const setUp = jest.fn((_: unknown, calls: unknown[] = []) => ({ client: { count: () => calls.push(1) } }))
  const prisma = extend(setUp)
  const counts = [prisma.count(), prisma.$primary().count(), await prisma.$transaction(async (tx: any) => tx.count())]
  expect([counts, setUp.mock.calls.length]).toEqual([[1, 2, 3], 1])
})

test('one that uses the finished client follows too, whether it came before ours or after', async () => {
  let prisma: any
  const extension = { client: { tenant: () => tenants.of(prisma) } }
  prisma = tenants.make().$extends(extension)
  expect(await prisma.$source('a').tenant()).toBe('a')
  prisma = db.track(db.client().$extends(extension).$extends(readWriteSplit(tenants.options())))
  expect(await prisma.$source('b').tenant()).toBe('b')
})

test('one that is applied to a view follows a later view', async () => {
  const extension = (client: any) =>
    client.$extends({ client: { both: () => Promise.all([client, client.$primary()].map(tenants.of)) } })
  for (const prisma of [tenants.make(), extend(() => ({ client: { other() {} } }))]) {
    const onA = prisma.$source('a').$extends(extension)
    expect([await onA.both(), await onA.$source('b').both()].join()).toBe('a,a,b,b')
  }
})

test("an extension's own choice stands, also in a transaction, and a view as its `this` stays one", async () => {
  const prisma = extend(
    (client) => ({
      client: {
        choices() {
          return Promise.all([
            tenants.of(client.$source('a')),
            withRoute({ source: 'a' }, () => tenants.of(client)),
            tenants.of(client.$primary()),
          ])
        },
        keep() {
          kept.push(this)
        },
      },
    }),
    AMBIENT,
  )
  const kept: unknown[] = []
  const view = prisma.$source('a').$source('b')
  expect(await view.choices()).toEqual(['a', 'a', 'b'])
  expect(await view.$transaction((tx: any) => tx.choices())).toEqual(['a', 'a', 'b'])
  view.keep()
  expect(await withRoute({ source: 'a' }, () => tenants.of(kept[0]))).toBe('b')
})

test("the user's callbacks, promises and other clients do not follow", async () => {
  const other = tenants.make()
  const prisma = extend((client) => ({
    client: { run: (fn: any) => fn(client), wait: async (it: any) => await it, other: () => tenants.of(other) },
  }))
  const view = prisma.$source('b')
  expect(await view.run((given: any) => Promise.all([given, prisma].map(tenants.of)))).toEqual(['b', 'default'])
  expect((await view.wait(prisma.server.findFirst())).database).toBe(db.name)
  expect(await view.$transaction(() => tenants.of(prisma))).toBe('default')
  expect(await view.other()).toBe('default')
})

test('data comes back as it is', async () => {
  const data = {
    at: new Date(),
    bytes: Buffer.from('x'),
    price: new Prisma.Decimal(1),
    json: Prisma.DbNull,
    list: [{}],
  }
  const view = extend(() => ({ client: { data: async () => data, echo: (it: unknown) => it } })).$primary()
  const [builder, callback] = [new Builder(() => 1), () => 1]
  expect(await view.data()).toBe(data)
  expect(view.echo(builder)).toBe(builder)
  expect(view.echo(callback)).toBe(callback)
  expect(await view.$transaction(async () => builder)).toBe(builder)
  expect(structuredClone(await view.server.findMany({ select: { id: true }, take: 1 }))).toEqual([{ id: 1 }])
})

test('instances that are data come back as they are too', async () => {
  class Money {
    readonly #cents = 1
    equals(other: Money) {
      return this.#cents === other.#cents
    }
  }
  class Summary {
    total = 1
  }
  const prisma = extend(() => ({
    client: { summary: async () => new Summary() },
    result: { server: { price: { needs: {}, compute: () => new Money() } } },
  }))
  await prisma.$primary().$transaction(async (tx: any) => {
    expect(new Money().equals((await tx.server.findFirst()).price)).toBe(true)
    expect(structuredClone(await tx.summary())).toEqual({ total: 1 })
  })
})

test('what an extension returns can join a batch, and its own batch joins a transaction', async () => {
  const addresses = [email(), email(), email()]
  const prisma = extend((client) => ({
    client: {
      add: (email: string) => client.user.create({ data: { email } }),
      addAll: (all: string[]) => client.$transaction(all.map((email) => client.user.create({ data: { email } }))),
    },
  }))
  const view = prisma.$source('a')
  await view.$transaction([view.add(addresses[0])])
  await expect(prisma.$source('b').$transaction([view.add(email())])).rejects.toMatchObject({
    code: 'TRANSACTION_MISMATCH',
  })
  expect(await view.$transaction((tx: any) => tx.addAll([addresses[1]]))).toMatchObject([{ email: addresses[1] }])
  const undone = view.$transaction(async (tx: any) => (await tx.addAll([addresses[2]]), Promise.reject(new Error())))
  await expect(undone).rejects.toThrow()
  expect(await Promise.all(addresses.map(tenants.holding))).toEqual([['a'], ['a'], []])
})

test('work that outlives its transaction goes on after a commit, and fails after a rollback', async () => {
  const ended = gate()
  const view = extend((client) => ({ client: { later: () => ended.opened.then(() => tenants.of(client)) } })).$source(
    'a',
  )
  const work: Promise<unknown>[] = []
  await view.$transaction(async (tx: any) => void work.push(tx.later()))
  await view.$transaction(async (tx: any) => Promise.reject(work.push(tx.later()))).catch(() => {})
  ended.open()
  expect(await Promise.allSettled(work)).toMatchObject([{ value: 'a' }, { reason: { code: 'P2028' } }])
})

test('a view keeps a wrapper that is around the client', async () => {
  const wrapped = new Proxy(tenants.make(), {
    get: (client, name) => (name === 'user' ? { count: () => 'denied' } : client[name]),
  })
  const view = wrapped.$source('b').$primary()
  expect([view.user.count(), await tenants.of(view), await who(view)]).toEqual(['denied', 'b', 'primary'])
})

test('a wrapper that binds methods to the client is kept by wrapping the view, or by a scope', async () => {
  const wrap = (inner: any) =>
    new Proxy(inner, { get: (_, name) => (name === 'user' ? 'denied' : (inner[name]?.bind?.(inner) ?? inner[name])) })
  const prisma = tenants.make(AMBIENT)
  expect([wrap(prisma.$source('b')).user, await tenants.of(wrap(prisma.$source('b')))]).toEqual(['denied', 'b'])
  expect(await withRoute({ source: 'b' }, () => tenants.of(wrap(prisma)))).toBe('b')
})

describe('an extension that createClient applies to every client', () => {
  const createClient = (url: string, { source }: { source: string }): any => {
    const create = ({ args, query }: any) => query({ data: { ...args.data, name: `${args.data.name}+${source}` } })
    const findFirstOrThrow = async ({ args, query }: any) => {
      const row = await query(args)
      return { ...row, id: row.id + 1 }
    }
    return db.connect(url).$extends({ name: 'per-source', query: { user: { create }, server: { findFirstOrThrow } } })
  }

  test("runs once, as the source's own copy", async () => {
    const options = tenants.options({ createClient, catalog: { load: () => tenants.source('b') } })
    const base = createClient(db.url(), { source: 'default' })
    const prisma: any = db.track(
      base.$extends(readWriteSplit({ ...options, replicas: tenants.source('default').replicas })),
    )
    for (const source of ['default', 'a', 'loaded']) {
      const create = (client: any) => client.user.create({ data: { email: email(), name: 'x' } })
      const view = prisma.$source(source)
      const rows = [await create(view), await view.$transaction(create), ...(await view.$transaction([create(view)]))]
      expect(rows.map(({ name }) => name)).toEqual(Array(3).fill(`x+${source}`))
      expect(await view.server.findFirstOrThrow()).toMatchObject({ id: 2, name: expect.stringMatching(/^standby/) })
    }
  })

  test('is told from another with the same code by its name', async () => {
    const calls: string[] = []
    const spy = (name: string) => ({
      name,
      query: { $allOperations: ({ args, query }: any) => (calls.push(name), query(args)) },
    })
    const replicas = [db.client(db.standbys[0]).$extends(spy('replica'))]
    await who(db.client().$extends(spy('base')).$extends(readWriteSplit({ replicas })))
    expect(calls).toEqual(['base', 'replica'])
  })

  test('is refused if it has no name, since it may be one encryption or two filters', async () => {
    const filter = (id: number) => ({
      query: { server: { findMany: ({ args, query }: any) => query({ where: { AND: [args.where ?? {}, { id }] } }) } },
    })
    const refusal = { code: 'INVALID_OPTION', message: expect.stringContaining('Give both the same name') }
    const options = tenants.options({ createClient: (url: string) => db.connect(url).$extends(filter(2)) })
    const earlier: any = db.track(db.client().$extends(filter(1)).$extends(readWriteSplit(options)))
    for (const prisma of [earlier, db.split(options).$extends(filter(1))])
      await expect(prisma.$source('a').server.findMany()).rejects.toMatchObject(refusal)
    const atStartUp = readWriteSplit({ ...options, replicas: [db.url(db.standbys[0])] })
    expect(() => db.client().$extends(filter(1)).$extends(atStartUp)).toThrow(expect.objectContaining(refusal))
  })
})
