import { heading, line, refusal } from '../shared/print.js'
import { run } from '../shared/run.js'
import { createDb } from './db.js'
import { Orders } from './orders.js'
import { createYear } from './setup.js'

console.log('Orders in a database for each year.')

run({ standbys: 0 }, async ({ primary }, defer) => {
  const prisma = createDb(primary.url, { 2024: await createYear(primary, 2024), 2025: await createYear(primary, 2025) })
  defer(() => prisma.$disconnect())
  const orders = new Orders(prisma)

  async function place(date: string, totalCents: number) {
    const { database } = await orders.place(new Date(date), totalCents)
    line(`place ${totalCents} cents on ${date}`, `database ${database}`)
  }

  heading("An order's date picks the database")
  await place('2024-12-31', 1000)
  await place('2025-01-01', 250)
  line('revenue of 2025', `${(await orders.revenue(2025)).totalCents} cents`)
  line('revenue of 2024 and 2025', `${await orders.totalRevenue([2024, 2025])} cents`)

  heading('A year with no database is an error, and so is a query with no year')
  line('place 500 cents on 2026-01-01', await refusal(orders.place(new Date('2026-01-01'), 500)))
  line('revenue of 2023', await refusal(orders.revenue(2023)))
  line('order.count()', await refusal(prisma.order.count()))

  heading('$routing.setSource adds a year without a restart')
  await prisma.$routing.setSource('orders_2026', await createYear(primary, 2026))
  await place('2026-01-01', 500)
})
