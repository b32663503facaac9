import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { Pool } from 'pg'
import { withSession, type ReadWriteSplitOptions, type Routed } from 'prisma-extension-rw-split'
import { clientOn, connectOurs, ours, type Client } from '../support/clients.js'
import type { Urls } from '../support/cluster.js'
import { check, idOf } from '../support/data.js'
import { during, inParallel } from '../support/load.js'

interface Setting {
  urls: Urls
  options: ReadWriteSplitOptions
}

const CALLERS = 8

const rename = (prisma: Client, id: number) => prisma.user.update({ where: { id }, data: { name: randomUUID() } })
const readsOnReplicas = (prisma: Routed<Client>) =>
  prisma.$routing.status().sources[0]!.replicas.reduce((total, { counts }) => total + counts.reads, 0)

export async function readLater({ urls, options, sessions, afterMs }: Setting & { sessions: number; afterMs: number }) {
  const prisma = await connectOurs(urls, { ...options, consistency: 'eventual' })
  let [started, stale] = [0, 0]
  await inParallel(CALLERS, async (caller) => {
    while (started++ < sessions) {
      await withSession(async () => {
        const { id, name } = await rename(prisma, caller + 1)
        await sleep(afterMs)
        if ((await prisma.user.findFirstOrThrow({ where: { id } })).name !== name) stale++
      })
    }
  })
  return { stale, onReplicas: readsOnReplicas(prisma) }
}

export async function readTimes({ urls, options, rounds }: Setting & { rounds: number }) {
  const prisma = await connectOurs(urls, { ...options, consistency: 'eventual', waitForReplicaMs: 1000 })
  const token = await withSession(() => rename(prisma, 1).then(() => prisma.$routing.token()))
  const timed = async (index: number) => {
    const startedAt = performance.now()
    await prisma.user.findFirstOrThrow({ where: { id: idOf(index) } })
    return performance.now() - startedAt
  }
  // The commit of a checked read follows its answer, and must not count against the next read.
  const pause = () => sleep(1)
  const [plain, checked] = [[] as number[], [] as number[]]
  // The first half warms up.
  for (let round = 0; round < 2 * rounds; round++) {
    plain.push(await pause().then(() => timed(round)))
    checked.push(await pause().then(() => withSession(() => timed(round), { token })))
  }
  check(readsOnReplicas(prisma) === 4 * rounds, 'every read on a replica')
  return { plain: plain.slice(rounds), checked: checked.slice(rounds) }
}

/** The times of reads outside any session, while sessions write and then look for a server that has their write. */
export async function besideSessions({ urls, options, durationMs }: Setting & { durationMs: number }) {
  const prisma = await connectOurs(urls, { ...options, consistency: 'eventual' })
  const [goesOn, times] = [during(durationMs), [] as number[]]
  await inParallel(2 * CALLERS + 2, async (caller) => {
    const read = () => prisma.user.findFirstOrThrow({ where: { id: caller + 1 } })
    while (goesOn()) {
      const startedAt = performance.now()
      if (caller < 2) times.push(await read().then(() => performance.now() - startedAt))
      else await withSession(() => rename(prisma, caller + 1).then(read))
    }
  })
  return times
}

let writer: Routed<Client>
const sent: string[] = []

export async function prepareWriter({ primary, replicas }: Urls) {
  const pool = new Pool({ connectionString: primary }).on('connect', (connection) => {
    const query = connection.query.bind(connection) as (...args: unknown[]) => never
    connection.query = (...args: unknown[]) => (sent.push((args[0] as { text: string }).text), query(...args))
  })
  writer = ours(clientOn(pool), {
    replicas: replicas.map((connectionString) => clientOn({ connectionString })),
    consistency: 'eventual',
    freshness: 'heartbeat',
  })
  await writer.$routing.check()
  await rename(writer, 1)
}

export async function write({ count, takesTokens }: { count: number; takesTokens: boolean }) {
  sent.length = 0
  for (let index = 0; index < count; index++)
    await withSession(() =>
      rename(writer, idOf(process.pid + index)).then(async () => takesTokens && writer.$routing.token()),
    )
  // This waits for the last beat.
  await writer.$routing.token()
  const own = sent.filter((sql) => !sql.includes('"User"'))
  return { beats: own.filter((sql) => sql.startsWith('INSERT')).length, statements: own.length }
}
