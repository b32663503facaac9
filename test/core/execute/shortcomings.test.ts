import { readWriteSplit, withSession } from '../../../src/index.js'
import { eventually, record, times, who } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { MIGRATION } from '../../support/database.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster()

async function make(sql: string, options: object = {}) {
  const database = await db.addDatabase('shortcomings', `${MIGRATION}; ${sql}`)
  await db.catchUp()
  const proxy = await proxyTo(db.url(db.primary, database))
  const prisma = db.track(
    db.connect(proxy.url).$extends(readWriteSplit({ replicas: db.replicas(database), ...options })),
  )
  return { prisma, database, proxy, events: record(prisma, 'operation') }
}
const UNLOGGED = `ALTER TABLE "Order" SET UNLOGGED; INSERT INTO "User" (email) VALUES ('a')`

test.each<[string, (prisma: any) => Promise<unknown>, object?]>([
  ['reads', (p) => p.order.findMany()],
  ["sessions' reads", (p) => withSession(() => p.order.findMany())],
  ['includes', (p) => p.user.findMany({ include: { orders: true } })],
  ['read-only batches', (p) => p.$transaction([p.order.count()], { readOnly: true })],
  ['raw reads', (p) => p.$queryRaw`SELECT * FROM "Order"`, { rawReads: 'replica' }],
  ["reads with fallback: 'error'", (p) => p.order.findMany(), { fallback: 'error' }],
])('%s of an unlogged table stop trying the replicas, and other reads do not', async (_, read, options = {}) => {
  const { prisma, events } = await make(UNLOGGED, options)
  await times(50, () => read(prisma))
  expect(events.filter(({ target, outcome }) => target !== 'primary' || outcome !== 'ok')).toEqual([])
  // On a slow machine, what is remembered may expire once.
  expect(events.filter(({ tries }) => tries > 1).length).toBeLessThanOrEqual(4)
  await prisma.user.findMany()
  expect(events.at(-1)).toMatchObject({ role: 'replica', tries: 1 })
})

test('the replicas get the model back once they can read it', async () => {
  const { prisma, database, events } = await make(UNLOGGED)
  await times(3, () => prisma.order.count())
  await db.sql('ALTER TABLE "Order" SET LOGGED', database)
  await eventually(async () => (await prisma.order.count(), expect(events.at(-1).role).toBe('replica')))
})

test('they get it back at once if the primary fails', async () => {
  const { prisma, database, proxy } = await make(UNLOGGED, EVENTUAL)
  await times(3, () => prisma.order.count())
  await db.sql('ALTER TABLE "Order" SET LOGGED', database)
  await db.catchUp()
  proxy.stop()
  expect(await prisma.order.count()).toBe(0)
})

test('a query that fails on the primary too is held against no replica', async () => {
  const { prisma, events } = await make('ALTER TABLE "Post" DROP title')
  await times(2, () => expect(prisma.post.findMany()).rejects.toMatchObject({ code: 'P2022' }))
  await prisma.post.count()
  expect(events.at(-1)).toMatchObject({ role: 'replica', tries: 1 })
  expect(await who(prisma)).toMatch(/^standby/)
})
