import type { Db } from './db.js'

/** The user id picks the database. The field `part` lets PostgreSQL skip 99 of its 100 partitions. */
export const ownedBy = (userId: number) => ({ userId, part: Math.floor(userId / 10) % 100 })

export class Orders {
  readonly #prisma: Db

  constructor(prisma: Db) {
    this.#prisma = prisma
  }

  place(userId: number, totalCents: number) {
    return this.#prisma.order.create({ data: { ...ownedBy(userId), totalCents } })
  }

  list(userId: number) {
    return this.#prisma.order.findMany({ where: ownedBy(userId), orderBy: { totalCents: 'asc' } })
  }

  // A transaction has no arguments to find a shard in, so it is given the key.
  async replace(userId: number, id: string, totalCents: number) {
    return this.#prisma.$key(userId).$transaction(async (tx) => {
      const owner = ownedBy(userId)
      await tx.order.delete({ where: { part_id: { part: owner.part, id }, userId } })
      return tx.order.create({ data: { ...owner, totalCents } })
    })
  }

  // Nor has raw SQL.
  async locate(userId: number) {
    return this.#prisma.$key(userId).$queryRaw<{ database: string; partition: string }[]>`
      SELECT DISTINCT current_database()::text AS database, tableoid::regclass::text AS partition
      FROM "Order" WHERE "userId" = ${userId}`
  }
}
