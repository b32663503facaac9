import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { withSession, type ReadWriteSplitOptions } from 'prisma-extension-rw-split'
import { seeded } from '../../test/support/random.js'
import { connectOfficial, connectOurs, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check } from '../support/data.js'
import { during, inParallel } from '../support/load.js'

export interface Approach {
  /** For ours. Under `'eventual'`, each caller is a session. */
  options?: Pick<ReadWriteSplitOptions, 'waitForReplicaMs' | 'consistency'>
  /** For the official one: `$primary()` for so long after a write. */
  windowMs?: number
}

export interface Load {
  callers: number
  readShare: number
  thinkMs: number
  warmUpMs: number
  measureMs: number
}

const newEmail = () => `${randomUUID()}@example.com`
const emptyTally = () => ({ stale: 0, onReplicas: 0, latencies: [] as number[] })

async function setUp(urls: Urls, { options }: Approach) {
  const prisma = await (options ? connectOurs(urls, options) : connectOfficial(urls))
  const scope = (body: () => Promise<void>) => (options?.consistency === 'eventual' ? withSession(body) : body())
  return { prisma, scope }
}

async function read(client: Client, id: number, expected: string | undefined, tally: ReturnType<typeof emptyTally>) {
  const sentAt = performance.now()
  const user = await client.seenUser.findUnique({ where: { id } })
  tally.latencies.push(performance.now() - sentAt)
  check(user?.id === id || expected !== undefined, "the caller's row")
  if (expected !== undefined && user?.email !== expected) tally.stale++
  if (user?.server !== 'primary') tally.onReplicas++
}

export async function mixedLoad({ urls, approach, load }: { urls: Urls; approach: Approach; load: Load }) {
  const { prisma, scope } = await setUp(urls, approach)
  const [discarded, measured] = [emptyTally(), emptyTally()]
  const [isWarmingUp, goesOn] = [during(load.warmUpMs), during(load.warmUpMs + load.measureMs)]

  // Each caller has a row to itself, so any other value than its last one is stale.
  async function call(id: number) {
    const random = seeded(id)
    let written: string | undefined
    let writtenAt = -Infinity
    for (;;) {
      await sleep(random() * 2 * load.thinkMs)
      if (!goesOn()) return
      if (random() < load.readShare) {
        const isPinned = performance.now() - writtenAt < (approach.windowMs ?? 0)
        await read(isPinned ? prisma.$primary() : prisma, id, written, isWarmingUp() ? discarded : measured)
      } else {
        written = newEmail()
        await prisma.user.update({ where: { id }, data: { email: written } })
        writtenAt = performance.now()
      }
    }
  }

  await inParallel(load.callers, (index) => scope(() => call(index + 1)))
  return measured
}

export async function readAfterInsert({ urls, approach, rows }: { urls: Urls; approach: Approach; rows: number }) {
  const { prisma, scope } = await setUp(urls, approach)
  const tally = emptyTally()
  await scope(async () => {
    for (let row = 0; row < rows; row++) {
      const { id, email } = await prisma.user.create({ data: { email: newEmail() } })
      await read(prisma, id, email, tally)
    }
  })
  return tally
}
