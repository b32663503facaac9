import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { readWriteSplit, withSession } from '../../../src/index.js'
import { email, eventually, keepReading, queryLog, record, seenOn, times, who } from '../../support/ask.js'
import { balancedScenarios } from '../../support/balanced-scenarios.js'
import { useCluster } from '../../support/cluster.js'
import { inBatch } from '../../support/extensions.js'
import { startProxy, useProxies } from '../../support/proxy.js'

const db = useCluster()
// These end after the clients, since Prisma 6 cannot disconnect once a commit has lost its connection.
const proxyTo = useProxies()
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string

balancedScenarios(db, async (members) => {
  const proxy = await startProxy(members[0]!)
  proxy.pointTo(...members)
  return proxy
})

async function overBoth() {
  const proxy = await proxyTo(db.url(db.standbys[0]))
  proxy.pointTo(...db.standbys.map(({ url }) => url))
  return proxy
}

test('the option can stand on a source, or on one replica', async () => {
  const { url } = await overBoth()
  const sources = {
    whole: { primary: db.url(), replicas: url, balanced: 'true' },
    one: { primary: db.url(), replicas: [{ url, balanced: true }] },
    opted: { primary: db.url(), replicas: [{ url, balanced: false }], balanced: true },
  }
  const { problems } = await db.split({ sources, createClient: (it) => db.connect(it) }).$routing.check()
  expect(problems).toMatchObject([{ source: 'opted', code: 'balanced' }])
})

test.each([
  [0, 1],
  [4, 1],
  [0, 2],
  [4, 8],
])(
  "reads find a fit member on the pool's connection %i of 10, though nine lag, with %i in a tick",
  async (fit, count) => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    const pool = new Pool({ connectionString: proxy.url, idleTimeoutMillis: 0 })
    db.track({ $disconnect: () => pool.end() })
    const connections = []
    for (let index = 0; index < 10; index++) {
      proxy.pointTo(db.standbys[index === fit ? 1 : 0]!.url)
      connections.push(await pool.connect())
    }
    for (const connection of connections) connection.release()
    await db.pause(db.standbys[0])

    const prisma = db.split({ replicas: [db.connect('', { adapter: new PrismaPg(pool) })], balanced: true })
    const address = await write(prisma)
    await eventually(async () => {
      const servers = await Promise.all(Array.from({ length: count }, () => seenOn(prisma, address)))
      expect(servers).toEqual(Array(count).fill('standby-2'))
    })
  },
)

test('a URL that is pointed at another server is not taken for two', async () => {
  const proxy = await proxyTo(db.url(db.standbys[0]))
  const log = queryLog()
  const prisma = db.split({ replicas: [log.listen(db.connect(proxy.url, log.options))], maxLagMs: 5000 })
  const { answers, stop } = keepReading(prisma, 4)
  for (const server of [1, 0, 1].map((index) => db.standbys[index]!)) {
    proxy.pointTo(server.url)
    proxy.forget('reset')
    proxy.cutLost()
    answers.length = 0
    await eventually(() => expect(answers.filter((it) => it === server.name).length).toBeGreaterThan(100))
  }
  await stop()
  log.statements.length = 0
  await times(5, () => who(prisma))
  expect([log.statements.includes('COMMIT'), (await prisma.$routing.check()).ok]).toEqual([false, true])
})

const inOwnTransaction = (client: any) =>
  client.$extends({
    query: {
      $allModels: {
        $allOperations: ({ model, operation, args }: any) =>
          client.$transaction((tx: any) => tx[model][operation](args)),
      },
    },
  })

test.each([
  ['a batch', inBatch('SELECT 1')],
  ['an interactive transaction', inOwnTransaction],
])("a read that the replica's own extension moves into %s does not count as checked", async (_, extension) => {
  const replica = db.connect((await overBoth()).url).$extends(extension) as any
  const prisma = db.track(
    db.client().$extends(readWriteSplit({ replicas: [replica], balanced: true, waitForReplicaMs: 100 })),
  )
  const events = record(prisma, 'operation')
  await db.pause(db.standbys[0])
  await withSession(async () => {
    const address = await write(prisma)
    await eventually(async () => {
      await seenOn(prisma, address)
      expect(events.at(-1).tries).toBeGreaterThan(1)
    })
    expect(await times(5, () => seenOn(prisma, address))).toEqual(Array(5).fill('primary'))
  })
  expect(Math.max(...events.map(({ tries }) => tries))).toBeLessThan(10)
  expect(await who(prisma.$replica('replica-1'))).toMatch(/^standby/)
})

test('$replica() keeps to maxLagMs', async () => {
  const prisma = db.split({ replicas: [db.connect((await overBoth()).url)], balanced: true, maxLagMs: 200 })
  await db.pause()
  await write(prisma)
  await eventually(async () => expect(await times(20, () => who(prisma.$replica()))).toEqual(Array(20).fill('primary')))
})

test("one read's error does not fail another that shares its transaction", async () => {
  const prisma = db.split({ replicas: [db.connect((await overBoth()).url)], balanced: true, waitForReplicaMs: 20_000 })
  await withSession(async () => {
    const address = await write(prisma)
    await who(prisma)
    const find = (where: any, select: any) => prisma.user.findUnique({ where, select })
    const outcomes = await Promise.allSettled([
      find({ email: 'nul\0' }, { id: true }),
      find({ email: address }, { email: true }),
    ])
    expect(outcomes).toMatchObject([{ status: 'rejected' }, { value: { email: address } }])
  })
})

test('a checked read keeps its errors and fluent calls, and gives its connection back', async () => {
  const replicas = [db.connect((await overBoth()).url, {}, { max: 1 })]
  const prisma = db.split({ replicas, balanced: true, waitForReplicaMs: 20_000 })
  const events = record(prisma, 'operation')
  await withSession(async () => {
    const { id } = await prisma.user.create({ data: { email: email(), posts: { create: { title: 'a' } } } })
    expect(await prisma.user.findUnique({ where: { id } }).posts()).toMatchObject([{ title: 'a' }])
    await expect(prisma.user.findFirstOrThrow({ where: { id: -1 } })).rejects.toMatchObject({ code: 'P2025' })
    await expect(prisma.user.findMany({ where: { nope: 1 } as any })).rejects.toThrow('Unknown argument')
    expect(await prisma.user.count({ where: { id } })).toBe(1)
  })
  expect(events.slice(1).map(({ role }) => role)).toEqual(Array(4).fill('replica'))
})

test.each(['its own pool', "the user's pool"])(
  'a connection of %s that ends just as a checked read takes it raises no unhandled error',
  async (kind) => {
    const proxy = await overBoth()
    const config = { connectionString: proxy.url }
    const adapter = new PrismaPg(kind === 'its own pool' ? config : new Pool(config), { disposeExternalPool: true })
    const replicas = [db.connect(proxy.url, { adapter })]
    const prisma = db.split({ replicas, balanced: true, waitForReplicaMs: 2000 })
    await withSession(async () => {
      const address = await write(prisma)
      await eventually(async () => expect(await seenOn(prisma, address)).toMatch(/^standby/))
      proxy.endLogins()
      const before = proxy.accepted()
      // More reads than the pool has connections, so that it opens new ones.
      const counts = await Promise.all(
        Array.from({ length: 8 }, () => prisma.user.count({ where: { email: address } })),
      )
      expect([counts, proxy.accepted() > before]).toEqual([Array(8).fill(1), true])
    })
  },
)
