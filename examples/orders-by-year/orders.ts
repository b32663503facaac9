import type { Db } from './db.js'

export class Orders {
  readonly #prisma: Db

  constructor(prisma: Db) {
    this.#prisma = prisma
  }

  place(placedAt: Date, totalCents: number) {
    return this.#prisma.order.create({ data: { placedAt, totalCents } })
  }

  async revenue(year: number) {
    const { _sum } = await this.#prisma.$key(year).order.aggregate({ _sum: { totalCents: true } })
    return { year, totalCents: _sum.totalCents ?? 0 }
  }

  /** No query spans databases. Ask each one, and add up here. */
  async totalRevenue(years: readonly number[]) {
    const revenues = await Promise.all(years.map((year) => this.revenue(year)))
    return revenues.reduce((sum, { totalCents }) => sum + totalCents, 0)
  }
}
