import { readReplicas, readWriteSplit, RoutingError, withRoute } from '../../../src/index.js'
import { email, eventually, gate, queryLog, record, tally, times, who, whoRaw } from '../../support/ask.js'
import { useCluster } from '../../support/cluster.js'

const db = useCluster()
const standby = expect.stringMatching(/^standby-/)

describe('the routing table', () => {
  test('reads take turns on the replicas', async () => {
    const prisma = db.split()
    expect(await times(4, () => who(prisma))).toEqual(['standby-1', 'standby-2', 'standby-1', 'standby-2'])
  })

  test('clients that make one read each spread over the replicas, until one of them lasts', async () => {
    const readOnce = async () => {
      const prisma = db.split()
      return who(prisma).finally(() => prisma.$disconnect())
    }
    expect(tally(await times(8, readOnce))).toEqual({ 'standby-1': 8 })
    expect(tally(await times(6, readOnce))).toEqual({ 'standby-1': 3, 'standby-2': 3 })
    const lasting = db.split()
    await times(17, () => who(lasting))
    expect(tally(await times(4, readOnce))).toEqual({ 'standby-1': 4 })
  })

  test('every kind of read is answered by a replica', async () => {
    const { server } = db.split()
    const onStandby = { name: { startsWith: 'standby-' } }
    expect((await server.findUnique({ where: { id: 1 } }))?.name).toEqual(standby)
    expect((await server.findUniqueOrThrow({ where: { id: 1 } })).name).toEqual(standby)
    expect((await server.findFirst())?.name).toEqual(standby)
    expect((await server.findMany())[0]?.name).toEqual(standby)
    expect(await server.count({ where: onStandby })).toBe(100)
    expect((await server.aggregate({ _max: { name: true } }))._max.name).toEqual(standby)
    expect(await server.groupBy({ by: ['name'] })).toEqual([{ name: standby }])
  })

  test('every kind of write succeeds, which it could not on a standby', async () => {
    const prisma = db.split()
    const [a, b, c] = [email(), email(), email()]
    await prisma.user.create({ data: { email: a } })
    await prisma.user.createMany({ data: [{ email: b }] })
    await prisma.user.createManyAndReturn({ data: [{ email: c }] })
    await prisma.user.update({ where: { email: a }, data: { age: 1 } })
    await prisma.user.updateMany({ where: { email: a }, data: { age: { increment: 1 } } })
    await prisma.user.updateManyAndReturn({ where: { email: a }, data: { age: { increment: 1 } } })
    await prisma.user.upsert({ where: { email: a }, create: { email: a }, update: { age: { increment: 1 } } })
    await prisma.$executeRaw`UPDATE "User" SET age = age + 1 WHERE email = ${a}`
    await prisma.user.delete({ where: { email: b } })
    await prisma.user.deleteMany({ where: { email: c } })
    expect(await db.sql(`SELECT age FROM "User" WHERE email IN ('${a}', '${b}', '${c}')`)).toEqual([{ age: 5 }])
  })

  test('raw SQL goes to the primary, unless a view says otherwise', async () => {
    const prisma = db.split()
    expect(await whoRaw(prisma)).toBe('primary')
    expect(await withRoute({ role: 'replica' }, () => whoRaw(prisma))).toBe('primary')
    expect(await whoRaw(prisma.$replica())).toEqual(standby)
    expect(await whoRaw(prisma.$replica('standby-2'))).toBe('standby-2')
  })

  test('views name the server, chain, and beat the scope', async () => {
    const prisma = db.split()
    expect(await who(prisma.$primary())).toBe('primary')
    expect(await times(3, () => who(prisma.$replica('standby-2')))).toEqual(Array(3).fill('standby-2'))
    expect(await who(prisma.$replica('standby-2').$primary())).toBe('primary')
    expect(await who(prisma.$primary().$replica('standby-1'))).toBe('standby-1')
    expect(new Set(await times(2, () => who(prisma.$replica('standby-1').$replica()))).size).toBe(2)
    expect(await withRoute({ role: 'primary' }, () => who(prisma.$replica()))).toEqual(standby)
    expect(await who(prisma.$primary().$extends({}))).toBe('primary')
  })

  test('a model write on $replica() is refused before it is sent', async () => {
    const log = queryLog()
    const [primary, replica] = [db.primary, db.standbys[0]].map((server) => log.listen(db.client(server, log.options)))
    const prisma = primary!.$extends(readWriteSplit({ replicas: [replica!] }))
    const write = prisma.$replica().user.create({ data: { email: email() } })
    await expect(write).rejects.toThrow(RoutingError)
    await expect(write).rejects.toMatchObject({ code: 'WRITE_ON_REPLICA' })
    expect(log.statements).toEqual([])
  })

  test('an unknown replica is an error that lists the known ones', async () => {
    await expect(who(db.split().$replica('eu'))).rejects.toMatchObject({
      code: 'UNKNOWN_REPLICA',
      message: expect.stringContaining('"standby-1", "standby-2"'),
    })
  })

  test('with no replicas everything runs on the primary', async () => {
    const prisma = db.client().$extends(readWriteSplit())
    for (const view of [prisma, prisma.$replica(), prisma.$replica('eu')]) expect(await who(view)).toBe('primary')
    expect(await prisma.$replica().$transaction((tx) => who(tx))).toBe('primary')
    await expect(prisma.$replica().user.deleteMany()).rejects.toMatchObject({ code: 'WRITE_ON_REPLICA' })
  })

  test("defaultRead: 'primary' uses replicas only when asked", async () => {
    const prisma = db.split({ defaultRead: 'primary' })
    expect(await who(prisma)).toBe('primary')
    expect(await who(prisma.$replica())).toEqual(standby)
    expect(await withRoute({ role: 'replica' }, () => who(prisma))).toEqual(standby)
  })

  test('each decision gives its reason', async () => {
    const prisma = db.split()
    const events = record(prisma, 'operation')
    await who(prisma)
    await who(prisma.$primary())
    await whoRaw(prisma)
    await prisma.user.deleteMany({ where: { id: -1 } })
    await prisma.$transaction(async (tx) => [await who(tx), await who(prisma)])
    expect(events.map(({ reason }) => reason).join()).toBe('read,pinned,raw,write,transaction,during-transaction')
  })
})

describe('withRoute', () => {
  test('starts a lazy Prisma promise inside the scope', async () => {
    const prisma = db.split()
    expect((await withRoute({ role: 'primary' }, () => prisma.server.findFirstOrThrow())).name).toBe('primary')
    const madeOutside = prisma.server.findFirstOrThrow()
    expect((await withRoute({ role: 'primary' }, () => madeOutside)).name).toBe('primary')
  })

  test('holds for a promise that is made inside and awaited outside', async () => {
    const prisma = db.split()
    const { row } = withRoute({ role: 'primary' }, () => ({ row: prisma.server.findFirstOrThrow() }))
    expect((await row).name).toBe('primary')
  })

  test('does not leak to concurrent work, or past a throw', async () => {
    const prisma = db.split()
    const pinned = (index: number) => index % 2 === 0
    const reads = Array.from({ length: 20 }, (_, index) =>
      pinned(index) ? withRoute({ role: 'primary' }, () => who(prisma)) : who(prisma),
    )
    expect(await Promise.all(reads)).toEqual(reads.map((_, index) => (pinned(index) ? 'primary' : standby)))
    await expect(withRoute({ role: 'primary' }, () => Promise.reject(new Error('mine')))).rejects.toThrow('mine')
    expect(await who(prisma)).toEqual(standby)
  })

  test.each([[{ rol: 'primary' }], [{ role: 'master' }], [{ source: '' }], [{ key: NaN }], [{ key: null }], ['x']])(
    'refuses the route %j',
    (route) => {
      const fn = jest.fn()
      expect(() => withRoute(route as never, fn)).toThrow(expect.objectContaining({ code: 'INVALID_ROUTE' }))
      expect(fn).not.toHaveBeenCalled()
    },
  )
})

describe('balancing', () => {
  const weighted = () => db.replicas().map((replica, index) => ({ ...replica, weight: index === 0 ? 2 : 1 }))

  test('weights are spread smoothly', async () => {
    const prisma = db.split({ replicas: weighted() })
    expect((await times(6, () => who(prisma))).map((name) => name.at(-1)).join('')).toBe('121121')
  })

  test('random follows the weights', async () => {
    const prisma = db.split({ replicas: weighted(), strategy: 'random' })
    const random = jest.spyOn(Math, 'random')
    const drawing = (value: number) => (random.mockReturnValue(value), times(2, () => who(prisma)))
    try {
      expect(await drawing(0.66)).toEqual(['standby-1', 'standby-1'])
      expect(await drawing(0.67)).toEqual(['standby-2', 'standby-2'])
    } finally {
      random.mockRestore()
    }
  })

  test('least-busy avoids a replica with work in flight, and takes turns among equals', async () => {
    const prisma = db.split({ strategy: 'least-busy' })
    expect(tally(await times(4, () => who(prisma)))).toEqual({ 'standby-1': 2, 'standby-2': 2 })
    await prisma.$replica('standby-1').$transaction(async () => {
      expect(tally(await times(4, () => who(prisma.$replica())))).toEqual({ 'standby-2': 4 })
    })
  })

  test('a function chooses among the candidates', async () => {
    const strategy = jest.fn((candidates) => candidates.at(-1))
    expect(await who(db.split({ strategy }))).toBe('standby-2')
    expect(strategy).toHaveBeenCalledWith([1, 2].map((n) => ({ name: `standby-${n}`, weight: 1, inFlight: 0 })))
    await expect(who(db.split({ strategy: () => ({ name: 'nowhere' }) as any }))).rejects.toThrow(
      'strategy function must return',
    )
  })

  const passOn = { query: { $allOperations: async ({ args, query }: any) => query(await args) } }
  test.each([
    ['plain', {}],
    ['extended', passOn],
  ])('50 findUnique in one tick are one statement on %s replicas, while other reads spread', async (_, extension) => {
    const log = queryLog()
    const replicas = db.standbys.map((server) => log.listen(db.client(server, log.options)).$extends(extension))
    const prisma = db.client().$extends(readWriteSplit({ replicas }))
    const fifty = () =>
      Promise.all(
        Array.from({ length: 50 }, (_, index) => prisma.server.findUniqueOrThrow({ where: { id: index + 1 } })),
      )

    const rows = await fifty()
    expect(rows.map(({ id }) => id)).toEqual(rows.map((_, index) => index + 1))
    expect(log.statements).toHaveLength(1)
    expect((await fifty())[0]?.name).not.toBe(rows[0]?.name)
    const others = await Promise.all(Array.from({ length: 10 }, () => who(prisma)))
    expect(tally(others)).toEqual({ 'standby-1': 5, 'standby-2': 5 })
  })
})

describe('replicas and connections', () => {
  test('replicas can be clients, objects or URLs', async () => {
    const [one, two] = db.standbys
    const createClient = jest.fn((url: string) => db.connect(url))
    const replicas = [db.client(one), db.url(two), { client: db.url(one), name: 'a' }, { url: db.url(two) }]
    const prisma = db.client().$extends(readReplicas({ replicas, createClient }))
    const names = ['replica-1', 'replica-2', 'a', 'replica-4']
    const answers = await Promise.all(names.map((name) => who(prisma.$replica(name))))
    expect(answers).toEqual(['standby-1', 'standby-2', 'standby-1', 'standby-2'])
    expect(createClient).toHaveBeenCalledWith(db.url(one), { source: 'default', target: 'a' })
  })

  test('$connect and $disconnect reach every target, even when one fails', async () => {
    const calls: string[] = []
    const spied = (name: string, fails: boolean) => {
      const client = db.client(db.standbys[0])
      const step = (method: '$connect' | '$disconnect') => async () => {
        calls.push(`${method} ${name}`)
        await client[method]()
        if (fails) throw new Error(`${name} failed`)
      }
      return {
        name,
        client: client.$extends({ client: { $connect: step('$connect'), $disconnect: step('$disconnect') } }),
      }
    }
    const prisma = db.split({ replicas: [spied('a', true), spied('b', false)] })
    const changes = record(prisma, 'replica')

    await prisma.$connect()
    expect(changes).toMatchObject([{ replica: 'a', state: 'down' }])
    await expect(prisma.$disconnect()).rejects.toThrow('a failed')
    expect(calls).toEqual(['$connect a', '$connect b', '$disconnect a', '$disconnect b'])
  })

  test('$disconnect closes the connections to every server, and the client works again after it', async () => {
    const prisma = db.split()
    const sql = `SELECT count(*)::int AS n FROM pg_stat_activity WHERE datname = '${db.name}'`
    const open = () => Promise.all([db.primary, ...db.standbys].map(async (server) => (await server.query(sql))[0]?.n))
    await Promise.all([who(prisma), who(prisma), who(prisma.$primary())])
    expect(Math.min(...(await open()))).toBeGreaterThan(0)
    await prisma.$disconnect()
    await eventually(async () => expect(await open()).toEqual([0, 0, 0]))
    expect(await who(prisma)).toEqual(standby)
  })

  test('the client that was extended is left as it was', async () => {
    const base = db.client()
    const keys = Reflect.ownKeys(base)
    const prisma = base.$extends(readWriteSplit({ replicas: db.replicas() }))
    expect(await who(prisma)).toEqual(standby)
    expect(await who(base)).toBe('primary')
    expect(Reflect.ownKeys(base)).toEqual(keys)
    expect('$primary' in base).toBe(false)
  })

  test('work that a transaction left running goes back to the replicas', async () => {
    const prisma = db.split()
    const ended = gate()
    let late!: Promise<string>
    await prisma.$transaction(async () => void (late = ended.opened.then(() => who(prisma))))
    await prisma.$transaction(async () => {
      ended.open()
      expect(await late).toEqual(standby)
    })
  })
})
