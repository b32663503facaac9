import { check, idOf, USERS } from '../support/data.mjs'

const IN_VALUES = 200

async function read(prisma, index) {
  const id = idOf(index)
  const user = await prisma.user.findUnique({ where: { id } })
  check(user?.id === id, 'the user that was asked for')
}

async function readMany(prisma, index) {
  const first = (index % (USERS - IN_VALUES)) + 1
  const ids = Array.from({ length: IN_VALUES }, (_, offset) => first + offset)
  const users = await prisma.user.findMany({ where: { id: { in: ids } }, select: { id: true } })
  check(users.length === IN_VALUES && ids.includes(users[0].id), 'every user of the list')
}

async function write(prisma, index) {
  const user = await prisma.user.update({ where: { id: idOf(index) }, data: { age: index } })
  check(user.age === index, 'the value that was written')
}

function transact(prisma, index) {
  return prisma.$transaction(async (tx) => {
    await read(tx, index)
    await write(tx, index)
  })
}

/** `role` is the server on which every statement of the workload must run. */
export const WORKLOADS = {
  point: { role: 'replica', run: read },
  batched: { role: 'replica', run: read, sameTick: true },
  in: { role: 'replica', run: readMany },
  write: { role: 'primary', run: write },
  transaction: { role: 'primary', run: transact },
}
