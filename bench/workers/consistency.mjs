import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { connectOfficial, connectOurs, withSession } from '../support/clients.mjs'
import { check } from '../support/data.mjs'
import { during, inParallel } from '../support/load.mjs'
import { seededRandom } from '../support/random.mjs'

/** `reader` gives the client for a session's next read, from the time since its last write. */
const APPROACHES = {
  official: { connect: connectOfficial, scope: (body) => body(), reader: (prisma) => prisma },
  window: {
    connect: connectOfficial,
    scope: (body) => body(),
    reader: (prisma, sinceWriteMs, windowMs) => (sinceWriteMs < windowMs ? prisma.$primary() : prisma),
  },
  ours: { connect: connectOurs, scope: withSession, reader: (prisma) => prisma },
}

const newEmail = () => `${randomUUID()}@example.com`

export async function mixedLoad({ urls, approach, sessions, readShare, thinkMs, windowMs, warmUpMs, measureMs }) {
  const { connect, scope, reader } = APPROACHES[approach]
  const prisma = await connect(urls)
  const emptyTally = () => ({ reads: 0, writes: 0, stale: 0, onReplicas: 0 })
  const [discarded, measured] = [emptyTally(), emptyTally()]
  const [isWarmingUp, goesOn] = [during(warmUpMs), during(warmUpMs + measureMs)]

  // Each session has a row to itself, so any other value than its last one is stale.
  async function session(id) {
    const random = seededRandom(id)
    let written
    let writtenAt = -Infinity
    for (;;) {
      await sleep(random() * 2 * thinkMs)
      if (!goesOn()) return
      const tally = isWarmingUp() ? discarded : measured
      if (random() < readShare) {
        const client = reader(prisma, performance.now() - writtenAt, windowMs)
        const user = await client.seenUser.findUnique({ where: { id } })
        check(user?.id === id, "the session's row")
        tally.reads++
        if (written !== undefined && user.email !== written) tally.stale++
        if (user.server !== 'primary') tally.onReplicas++
      } else {
        written = newEmail()
        await prisma.user.update({ where: { id }, data: { email: written } })
        writtenAt = performance.now()
        tally.writes++
      }
    }
  }

  await inParallel(sessions, (index) => scope(() => session(index + 1)))
  return measured
}

export async function readAfterInsert({ urls, approach, rows }) {
  const { connect, scope } = APPROACHES[approach]
  const prisma = await connect(urls)
  const tally = { missed: 0, onReplicas: 0 }
  await scope(async () => {
    for (let row = 0; row < rows; row++) {
      const { id, email } = await prisma.user.create({ data: { email: newEmail() } })
      const user = await prisma.seenUser.findUnique({ where: { id } })
      check(user === null || user.email === email, 'the new row or none')
      if (user === null) tally.missed++
      else if (user.server !== 'primary') tally.onReplicas++
    }
  })
  return tally
}
