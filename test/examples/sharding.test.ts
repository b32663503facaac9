import * as byUser from '../../examples/orders-by-user/db.js'
import { Orders as OrdersByUser, ownedBy } from '../../examples/orders-by-user/orders.js'
import { createShards } from '../../examples/orders-by-user/setup.js'
import * as byYear from '../../examples/orders-by-year/db.js'
import { Orders as OrdersByYear } from '../../examples/orders-by-year/orders.js'
import { createYear } from '../../examples/orders-by-year/setup.js'
import type { Server } from '../../src/testing/index.js'
import { describeWithProcesses } from '../support/cluster.js'
import { useExample } from './use-example.js'

const refused = (operation: PromiseLike<unknown>, code: string) => expect(operation).rejects.toMatchObject({ code })

describeWithProcesses('sharded orders', () => {
  let primary: Server
  useExample(0, async (cluster) => void (primary = cluster.primary))

  describe('by user', () => {
    let prisma: byUser.Db
    let orders: OrdersByUser
    beforeAll(async () => {
      prisma = byUser.createDb(primary.url, await createShards(primary))
      orders = new OrdersByUser(prisma)
    })
    afterAll(() => prisma.$disconnect())

    test('1,000 users at once spread over the shards, each into the partition that its digits name', async () => {
      await Promise.all(Array.from({ length: 1000 }, (_, index) => orders.place(5000 + index, 1)))
      const sql = 'SELECT "userId", tableoid::regclass::text AS partition FROM "Order" WHERE "userId" >= 5000'
      const shards = await Promise.all(Object.keys(byUser.buckets).map((database) => primary.query(sql, { database })))
      expect(Math.min(...shards.map((rows) => rows.length))).toBeGreaterThan(70)
      expect(shards.flat().sort((a: any, b: any) => a.userId - b.userId)).toEqual(
        Array.from({ length: 1000 }, (_, index) => String(5000 + index)).map((id) => ({
          userId: Number(id),
          partition: `order_${id.slice(1, 3)}`,
        })),
      )
    })

    test('@Route takes a transaction and raw SQL to the shard', async () => {
      const { id } = await orders.place(1234, 100)
      await orders.replace(1234, id, 80)
      expect(await orders.list(1234)).toMatchObject([{ userId: 1234, totalCents: 80 }])
      expect(await orders.locate(1234)).toEqual([{ database: 'orders_9', partition: 'order_23' }])
    })

    test('user 0 has a shard too', async () => {
      await orders.place(0, 1)
      expect(await orders.locate(0)).toEqual([{ database: 'orders_9', partition: 'order_00' }])
    })

    test.each<[string, () => PromiseLike<unknown>]>([
      ['no filter', () => prisma.order.count()],
      ['another filter', () => prisma.order.findMany({ where: { totalCents: 1 } })],
      ['a user in new values only', () => prisma.order.updateMany({ data: { userId: 1 } })],
      ['raw SQL', () => prisma.$queryRaw`SELECT count(*) FROM "Order"`],
      ['a transaction', () => prisma.$transaction((tx) => tx.order.count())],
    ])('a query that names no shard is refused: %s', (_name, query) => refused(query(), 'MISSING_KEY'))

    test.each<[string, () => PromiseLike<unknown>]>([
      ['a list of users', () => prisma.order.findMany({ where: { userId: { in: [1, 2] } } })],
      ['a list, on the view of a key', () => prisma.$key(1).order.count({ where: { userId: { in: [1, 2] } } })],
      ['OR', () => prisma.order.findMany({ where: { OR: [{ userId: 1 }, { userId: 2 }] } })],
      ['createMany', () => prisma.order.createMany({ data: [1, 2].map((id) => ({ ...ownedBy(id), totalCents: 1 })) })],
    ])('a query that names two shards is refused: %s', (_name, query) => refused(query(), 'CROSS_SHARD'))

    test('a transaction that reaches for another shard is refused, and rolled back', async () => {
      const both = prisma.$key(21).$transaction(async (tx) => {
        for (const id of [21, 22]) await tx.order.create({ data: { ...ownedBy(id), totalCents: 1 } })
      })
      await refused(both, 'CROSS_SHARD')
      expect([await orders.list(21), await orders.list(22)]).toEqual([[], []])
    })

    test("an update cannot leave a row in another user's shard", async () => {
      await orders.place(31, 1)
      await refused(prisma.order.updateMany({ where: ownedBy(31), data: ownedBy(32) }), 'CROSS_SHARD')
      const bySql = prisma.$key(31).$executeRaw`UPDATE "Order" SET "userId" = 32 WHERE "userId" = 31`
      await expect(bySql).rejects.toThrow('right_shard')
    })
  })

  describe('by year', () => {
    let prisma: byYear.Db
    let orders: OrdersByYear
    beforeAll(async () => {
      const urls = { 2024: await createYear(primary, 2024), 2025: await createYear(primary, 2025) }
      prisma = byYear.createDb(primary.url, urls)
      orders = new OrdersByYear(prisma)
    })
    afterAll(() => prisma.$disconnect())

    test('the year in UTC picks the database', async () => {
      expect((await orders.place(new Date('2025-01-01T00:59:59.999+01:00'), 100)).database).toBe('orders_2024')
      expect((await orders.place(new Date('2025-01-01T00:00:00Z'), 20)).database).toBe('orders_2025')
      const sql = 'SELECT "totalCents" FROM "Order"'
      expect(await primary.query(sql, { database: 'orders_2024' })).toEqual([{ totalCents: 100 }])
      expect(await orders.revenue(2025)).toEqual({ year: 2025, totalCents: 20 })
      expect(await orders.totalRevenue([2024, 2025])).toBe(120)
    })

    test('a year with no database is an error until it gets one', async () => {
      await refused(orders.place(new Date('2026-06-01'), 1), 'UNKNOWN_SOURCE')
      await refused(orders.totalRevenue([2025, 2026]), 'UNKNOWN_SOURCE')
      await prisma.$routing.setSource('orders_2026', await createYear(primary, 2026))
      expect((await orders.place(new Date('2026-06-01'), 1)).database).toBe('orders_2026')
    })

    test('a query that names no year is refused', async () => {
      await refused(prisma.order.findMany({ where: { placedAt: { gte: new Date('2024-06-01') } } }), 'MISSING_KEY')
      await refused(orders.place(new Date(NaN), 1), 'MISSING_KEY')
    })
  })
})
