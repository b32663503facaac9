import { setTimeout } from 'node:timers/promises'
import { readWriteSplit, withSession } from '../../src/index.js'
import { eventually } from '../support/ask.js'
import { connect, MIGRATION } from '../support/database.js'
import { startPatroni } from './patroni.js'

let patroni: Awaited<ReturnType<typeof startPatroni>>

beforeAll(async () => {
  patroni = await startPatroni()
  await patroni.members[0]!.server.query(MIGRATION.replaceAll("'cluster_name'", "'test.member'"))
}, 200_000)
afterAll(() => patroni?.stop())

test('under load, writes follow a switchover and a killed leader, none is lost or doubled, and no session is stale', async () => {
  const [first, ...others] = patroni.members.map(({ name, server }) => ({ name, url: server.url }))
  const make = () =>
    connect(first!.url).$extends(
      readWriteSplit({ replicas: others, createClient: (url) => connect(url), followPrimary: true }),
    )
  const [prisma, elsewhere] = [make(), make()]

  // Each try of a write has its own id and no unique key, so one that was sent twice would be there twice.
  const acknowledged: number[] = []
  const totals = { tried: 0, failedWrites: 0, reads: 0, failedReads: 0, stale: 0 }
  const writers: string[] = []
  const readers = new Set<string>()
  let running = true

  const read = async (client: any, total: number) => {
    try {
      if ((await client.order.count({ where: { total } })) === 0) totals.stale++
      totals.reads++
    } catch {
      totals.failedReads++
    }
  }
  const session = () =>
    withSession(async () => {
      const total = ++totals.tried
      try {
        const [{ name }] =
          await prisma.$queryRaw<any>`INSERT INTO "Order" (total) VALUES (${total}) RETURNING current_setting('test.member') AS name`
        writers.push(name)
        acknowledged.push(total)
      } catch {
        return void totals.failedWrites++
      }
      const token = await prisma.$routing.token()
      await read(prisma, total)
      await withSession(() => read(elsewhere, total), { token })
    })
  const plainFailures: unknown[] = []
  const plainRead = () =>
    prisma
      .$replica()
      .server.findFirstOrThrow()
      .then(
        ({ name }) => readers.add(name),
        (error) => plainFailures.push(error),
      )
  const load = Promise.all(
    [session, session, session, plainRead].map(async (work) => {
      // Think time, which is part of the load.
      while (running) await work().then(() => setTimeout(10))
    }),
  )

  /** Gives the time from the promotion, as the server tells it, to the first write there. */
  const followed = async (member: (typeof patroni.members)[number]) => {
    await eventually(
      async () => expect(await member.server.query('SELECT 1 WHERE NOT pg_is_in_recovery()')).toHaveLength(1),
      60_000,
    )
    const promotedAt = performance.now()
    writers.length = 0
    await eventually(() => expect(writers).toContain(member.name))
    return Math.round(performance.now() - promotedAt)
  }
  const rejoined = async (name: string) => {
    await patroni.settled()
    readers.clear()
    await eventually(() => expect(readers).toContain(name))
  }

  try {
    await eventually(() => expect(acknowledged.length).toBeGreaterThan(50))
    const [leader, next] = await patroni.settled()
    const body = JSON.stringify({ leader: leader.name, candidate: next.name })
    const [switchover, afterSwitchover] = await Promise.all([
      leader.api('/switchover', { method: 'POST', body }),
      followed(next),
    ])
    expect(switchover.ok).toBe(true)
    await rejoined(leader.name)

    const [, last] = await patroni.settled()
    await next.kill()
    const afterKill = await followed(last)
    await next.start()
    await rejoined(next.name)
    console.info({ afterSwitchover, afterKill, ...totals })
  } finally {
    running = false
    await load
    await Promise.all([prisma.$disconnect(), elsewhere.$disconnect()])
  }

  const stored = (await (await patroni.leader()).server.query('SELECT total FROM "Order"')).map(({ total }) => total)
  const once = new Set(stored)
  expect({
    stale: totals.stale,
    plainFailures,
    doubled: stored.length - once.size,
    lost: acknowledged.filter((it) => !once.has(it)),
  }).toEqual({
    stale: 0,
    plainFailures: [],
    doubled: 0,
    lost: [],
  })
}, 300_000)
