// Prints which server answers each kind of read. Replay is paused, so only the primary has new rows.
import { randomUUID } from 'node:crypto'
import { Route, RoutingError, withRoute, withSession } from 'prisma-extension-rw-split'
import { prisma } from './database.js'

const who = async (client: Pick<typeof prisma, 'seenUser'>) => (await client.seenUser.findFirstOrThrow()).server
const newUser = () => ({ data: { email: `${randomUUID()}@example.com` } })

class Reports {
  @Route({ role: 'primary' })
  async who() {
    return who(prisma)
  }
}

async function main() {
  const answers = {
    reads: [await who(prisma), await who(prisma)],
    primaryView: await who(prisma.$primary()),
    replicaView: await who(prisma.$replica('replica-2')),
    scope: await withRoute({ role: 'primary' }, () => who(prisma)),
    decorator: await new Reports().who(),
    transaction: await prisma.$transaction((tx) => who(tx)),
    batch: (await prisma.$transaction([prisma.seenUser.findFirstOrThrow()]))[0].server,
    ownWrite: await withSession(async () => {
      const { id } = await prisma.user.create(newUser())
      return (await prisma.seenUser.findUnique({ where: { id } }))?.server
    }),
    writeOnReplica: await prisma
      .$replica()
      .user.create(newUser())
      .catch((error: unknown) => error instanceof RoutingError && `${error.name} ${error.code}`),
  }
  console.log(JSON.stringify(answers))
}

void main().finally(() => prisma.$disconnect())
