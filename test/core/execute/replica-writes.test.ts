import { readWriteSplit } from '../../../src/index.js'
import { email, eventually, queryLog, who, whoRaw } from '../../support/ask.js'
import { useCluster } from '../../support/cluster.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster()
const REFUSED = /read-only transaction|\$replica\(\) is for reads|transaction is readOnly|Cannot use \$replica/
const spy = { query: { $allOperations: ({ args, query }: any) => query(args) } }
const wrapInBatch = (client: any) =>
  client.$extends({
    query: { $allOperations: async ({ args, query }: any) => (await client.$transaction([query(args)]))[0] },
  })

beforeAll(async () => {
  await db.sql(
    `CREATE FUNCTION sign_up(text) RETURNS int LANGUAGE sql AS 'INSERT INTO "User" (email) VALUES ($1) RETURNING id'`,
  )
  await db.catchUp()
})

const statements: ((client: any, address: string) => any)[] = [
  (it, address) => it.$executeRaw`INSERT INTO "User" (email) VALUES (${address})`,
  (it, address) => it.$queryRaw`INSERT INTO "User" (email) VALUES (${address}) RETURNING id`,
  (it, address) => it.$queryRaw`SELECT sign_up(${address})`,
  (it, address) => it.$executeRawUnsafe(`COMMIT; INSERT INTO "User" (email) VALUES ('${address}')`),
  (it, address) => it.$executeRawUnsafe(`SELECT 1; COMMIT WORK; INSERT INTO "User" (email) VALUES ('${address}')`),
  (it, address) => it.user.create({ data: { email: address } }),
]

test.each<[string, () => any]>([
  ['no replica', () => db.split({ replicas: [] })],
  ['a standby', () => db.split()],
  ["the primary's URL for a replica", () => db.split({ replicas: [db.client()] })],
  ["an extension on that replica's client", () => db.split({ replicas: [db.client().$extends(spy)] })],
  ['a hook that wraps each query in a batch', () => db.split().$extends(wrapInBatch)],
  [
    'a hook that sends raw SQL again in a batch of its own',
    () => {
      const prisma = db.split()
      const $executeRawUnsafe = async ({ args }: any) =>
        (await prisma.$transaction([prisma.$executeRawUnsafe(args[0])]))[0]
      return prisma.$extends({ query: { $executeRawUnsafe } })
    },
  ],
  ['followPrimary', () => db.split({ followPrimary: true, strategy: () => undefined })],
  [
    'a dead replica',
    async () => {
      const proxy = await proxyTo(db.url(db.standbys[0]))
      proxy.stop()
      return db.split({ replicas: [db.connect(proxy.url)] })
    },
  ],
])('with %s, nothing writes through $replica(), and its reads work', async (_, make) => {
  const prisma = await make()
  const [view, address] = [prisma.$replica(), email()]
  for (const send of statements) {
    await expect(send(view, address)).rejects.toThrow(REFUSED)
    await expect(view.$transaction((tx: any) => send(tx, address))).rejects.toThrow(REFUSED)
    await expect(view.$transaction([send(view, address)])).rejects.toThrow(REFUSED)
    expect([await whoRaw(view), await view.$transaction(whoRaw)]).toEqual(Array(2).fill(expect.any(String)))
  }
  expect(await db.sql(`SELECT 1 FROM "User" WHERE email = '${address}'`)).toEqual([])
  await prisma.user.create({ data: { email: address } })
  expect(prisma.$routing.status().sources[0].primary.state).toBe('up')
})

test("an earlier extension's method does not write on the client that it closed over", async () => {
  const address = email()
  const base = db.client().$extends((it) => it.$extends({ client: { add: () => statements[0]!(it, address) } }))
  await expect(db.track(base.$extends(readWriteSplit())).$replica().add()).rejects.toThrow(REFUSED)
  expect(await db.sql(`SELECT 1 FROM "User" WHERE email = '${address}'`)).toEqual([])
})

test('a plain SELECT on a standby that is in use takes no transaction', async () => {
  const log = queryLog()
  const replicas = [log.listen(db.client(db.standbys[0], log.options))]
  const prisma = db.track(db.client().$extends(readWriteSplit({ replicas })))
  await who(prisma)
  await eventually(async () => {
    log.statements.length = 0
    expect(await whoRaw(prisma.$replica('replica-1'))).toBe('standby-1')
    expect(log.statements).toHaveLength(1)
  })
})
