import { readWriteSplit, withSession } from '../../src/index.js'
import { email, eventually, queryLog, record, replicaStatus, seenOn, tally, times, who, whoRaw } from './ask.js'
import type { useCluster } from './cluster.js'
import { HEARTBEAT_TABLE, type Endpoint } from './hosted.js'

const standby = expect.stringMatching(/^standby/)
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string
const inParallel = <T>(count: number, work: () => Promise<T>) => Promise.all(Array.from({ length: count }, work))

/** Each gives the server that showed the row, or undefined for a stale read. */
const READS: Record<string, (prisma: any, address: string) => Promise<string | undefined>> = {
  findUnique: seenOn,
  'several statements': async (p, a) => {
    const user = await p.user.findFirst({ where: { email: a }, include: { posts: true } })
    return user?.posts.length === 1 ? seenOn(p, a) : undefined
  },
  raw: async (p, a) => (await p.$queryRaw`SELECT server FROM "SeenUser" WHERE email = ${a}`)[0]?.server,
  batch: async (p, a) =>
    (await p.$transaction([p.user.count(), p.seenUser.findFirst({ where: { email: a } })], { readOnly: true }))[1]
      ?.server,
  interactive: (p, a) => p.$transaction((tx: any) => seenOn(tx, a), { readOnly: true }),
  'repeatable read': (p, a) =>
    p.$transaction((tx: any) => seenOn(tx, a), { readOnly: true, isolationLevel: 'RepeatableRead' }),
}

/** What must hold behind any kind of balancer. Call it in a suite, after `useCluster`. */
export function balancedScenarios(db: ReturnType<typeof useCluster>, start: (members: string[]) => Promise<Endpoint>) {
  const endpoints: Endpoint[] = []
  beforeAll(() => db.sql(HEARTBEAT_TABLE).then(db.catchUp))
  afterAll(() => Promise.all(endpoints.map((it) => it.stop())))

  async function make(options: object = { balanced: true }, members: any[] = db.standbys) {
    endpoints.push(await start(members.map((it) => db.url(it))))
    const log = queryLog()
    const replicas = [log.listen(db.connect(endpoints.at(-1)!.url, log.options))]
    const prisma = db.track(db.client().$extends(readWriteSplit({ replicas, ...options })))
    return { prisma, statements: log.statements, changes: record(prisma, 'replica') }
  }

  describe.each(['auto', 'heartbeat'])('with freshness %s and one member paused', (freshness) => {
    const options = { balanced: true, freshness, rawReads: 'replica' }

    test('no kind of read is stale, and each comes to use the other member', async () => {
      const { prisma, changes } = await make(options)
      await inParallel(6, () => prisma.slow.findFirst())
      await db.pause(db.standbys[0])
      for (const [kind, read] of Object.entries(READS)) {
        await withSession(async () => {
          const address = email()
          await prisma.user.create({ data: { email: address, posts: { create: { title: kind } } } })
          const servers: unknown[] = []
          const readMore = async () => servers.push(...(await inParallel(6, () => read(prisma, address))))
          await eventually(async () => {
            await readMore()
            expect(servers).toContain('standby-2')
          })
          await readMore()
          expect([kind, servers.includes(undefined)]).toEqual([kind, false])
        })
      }
      expect(changes).toEqual([])
    })

    test('fresh sessions and tokens wait for the other member with waitForReplicaMs', async () => {
      const [{ prisma }, writer] = [
        await make({ ...options, waitForReplicaMs: 20_000 }),
        db.split({ freshness } as any),
      ]
      await db.pause(db.standbys[0])
      const servers = await times(5, async () => {
        const address = await write(writer)
        const token = await writer.$routing.token()
        return Promise.all([{ token }, { fresh: true }].map((it) => withSession(() => seenOn(prisma, address), it)))
      })
      expect(tally(servers.flat())).toEqual({ 'standby-2': 10 })
    })

    test('check() passes', async () => {
      const { prisma } = await make(options)
      await db.pause(db.standbys[0])
      expect(await prisma.$routing.check()).toEqual({ ok: true, problems: [] })
    })

    test('maxLagMs holds, and the URL stays in', async () => {
      const { prisma, changes } = await make({ ...options, maxLagMs: 500 })
      await db.pause(db.standbys[0])
      const address = await write(prisma)
      const writtenAt = performance.now()
      await eventually(async () => (await who(prisma), expect(performance.now() - writtenAt).toBeGreaterThan(600)))
      const servers = (await inParallel(4, () => times(10, () => seenOn(prisma, address)))).flat()
      expect([servers.includes(undefined), servers.includes('standby-2'), changes]).toEqual([false, true, []])
    })
  })

  test('with every member paused, a session reads from the primary', async () => {
    const { prisma } = await make({ balanced: true, fallback: 'error' })
    await db.pause()
    await withSession(async () => {
      const address = await write(prisma)
      await prisma.$routing.probe()
      expect(tally((await inParallel(4, () => times(10, () => seenOn(prisma, address)))).flat())).toEqual({
        primary: 40,
      })
    })
  })

  test('a read with nothing to wait for is one statement, and findUnique calls of one tick are still joined', async () => {
    const { prisma, statements } = await make({ balanced: true, consistency: 'eventual', maxLagMs: Infinity })
    expect([await who(prisma), ...(await withSession(() => times(2, () => who(prisma))))]).toEqual(
      Array(3).fill(standby),
    )
    expect(statements).toHaveLength(3)

    await withSession(async () => {
      await write(prisma)
      await eventually(async () => {
        statements.length = 0
        const rows = await Promise.all([1, 2, 3].map((id) => prisma.server.findUniqueOrThrow({ where: { id } })))
        expect(rows.map(({ name }) => name)).toEqual(Array(3).fill(standby))
      })
      expect(statements.filter((sql) => sql.includes('"Server"'))).toHaveLength(1)
    })
  })

  test('undeclared, check() finds it, advises the option and switches it on', async () => {
    const { prisma } = await make({})
    await db.pause(db.standbys[0])
    const { problems } = await prisma.$routing.check()
    expect(problems).toMatchObject([{ code: 'balanced', message: expect.stringContaining('balanced: true') }])
    const readOwn = () => withSession(async () => times(5, seenOn.bind(null, prisma, await write(prisma))))
    expect((await inParallel(4, () => times(10, readOwn))).flat(2)).not.toContain(undefined)
    expect(await (await make()).prisma.$routing.check()).toEqual({ ok: true, problems: [] })
  })

  test.each(['strong', 'eventual'])(
    'undeclared, it gives no stale row from its first read on, under %s',
    async (consistency) => {
      await db.pause(db.standbys[0])
      let turn = 0
      const servers = await times(4, async () => {
        const { prisma } = await make({ consistency }, ++turn % 2 ? db.standbys : db.standbys.toReversed())
        const readOwn = () => withSession(async () => times(5, seenOn.bind(null, prisma, await write(prisma))))
        return times(3, () => inParallel(6, readOwn)).finally(() => prisma.$disconnect())
      })
      expect([servers.flat(3).includes(undefined), servers.flat(3).includes('standby-2')]).toEqual([false, true])
    },
  )

  test('with the heartbeat, a paused member does not pass for the primary that is a member too', async () => {
    const { prisma } = await make({ balanced: true, freshness: 'heartbeat' }, [db.primary, db.standbys[0]])
    await db.pause()
    const servers = await times(10, async () => {
      const address = await write(prisma)
      return inParallel(6, () => prisma.seenUser.findFirst({ where: { email: address } }).then((it: any) => it?.server))
    })
    expect(tally(servers.flat() as string[])).toEqual({ primary: 60 })
  })

  describe.each([
    ['among the members', () => [db.standbys[0], db.primary]],
    ['the only member', () => [db.primary]],
  ])('with the primary %s', (_, members) => {
    test("no read fails with fallback: 'error', none is stale, and it never leads", async () => {
      const { prisma, changes } = await make({ balanced: true, fallback: 'error', followPrimary: true }, members())
      const events = record(prisma, 'operation')
      await db.pause()
      const readOwn = () => withSession(async () => times(5, seenOn.bind(null, prisma, await write(prisma))))
      const servers: unknown[] = []
      await eventually(async () => {
        servers.push(...(await inParallel(4, readOwn)).flat())
        expect(events.some(({ role }) => role === 'replica')).toBe(true)
      })
      await inParallel(6, () => times(5, () => who(prisma)))
      expect([servers.includes(undefined), events.filter(({ outcome }) => outcome !== 'ok')]).toEqual([false, []])
      expect([changes, prisma.$routing.status().sources[0]!.primary.name]).toEqual([[], 'primary'])
      expect(await prisma.$routing.check()).toEqual({ ok: true, problems: [] })
    })

    test('raw SQL that writes is recorded by its session', async () => {
      const { prisma } = await make({ balanced: true, rawReads: 'replica' }, members())
      const events = record(prisma, 'operation')
      await inParallel(4, () => times(3, () => whoRaw(prisma)))
      await db.pause()
      const insertAndRead = async () => {
        const address = email()
        await prisma.$queryRaw`INSERT INTO "User" (email) VALUES (${address}) RETURNING id`
        return seenOn(prisma, address)
      }
      events.length = 0
      expect(await inParallel(8, () => withSession(insertAndRead))).toEqual(Array(8).fill('primary'))
      expect(events.filter(({ operation, role }) => operation === '$queryRaw' && role !== 'primary')).toEqual([])
      expect(replicaStatus(prisma, 'replica-1').state).toBe('up')
    })
  })

  return make
}
