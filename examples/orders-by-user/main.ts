import { across } from 'prisma-extension-rw-split/fleet'
import { heading, line, refusal } from '../shared/print.js'
import { run } from '../shared/run.js'
import { createDb } from './db.js'
import { Orders } from './orders.js'
import { createShards } from './setup.js'

console.log('Orders in 10 databases of 100 partitions each.')

run({ standbys: 0 }, async ({ primary }, defer) => {
  const prisma = createDb(primary.url, await createShards(primary))
  defer(() => prisma.$disconnect())
  const orders = new Orders(prisma)

  async function locate(action: string, userId: number) {
    for (const { database, partition } of await orders.locate(userId)) {
      line(action, `database ${database}, partition ${partition}`)
    }
  }

  heading('A hash of the user id picks the database, and its tens and hundreds the partition')
  for (const userId of [7, 1234, 1235, 98760]) {
    await orders.place(userId, 1000)
    await locate(`place an order for user ${userId}`, userId)
  }

  heading('$key starts a transaction on the right shard')
  const { id } = await orders.place(4321, 1000)
  await orders.replace(4321, id, 800)
  await locate('replace an order of user 4321', 4321)

  heading('A query that names no single shard is refused')
  line('order.count()', await refusal(prisma.order.count()))
  const twoUsers = prisma.order.findMany({ where: { userId: { in: [7, 1234] } } })
  line('order.findMany() for users 7 and 1234', await refusal(twoUsers))

  heading('across asks every shard')
  const { _count, _sum } = await across(prisma).order.aggregate({ _count: true, _sum: { totalCents: true } })
  line('across(prisma).order.aggregate()', `${_count} orders, ${_sum.totalCents} cents`)
})
