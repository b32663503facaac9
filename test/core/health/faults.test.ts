import { PrismaPg } from '@prisma/adapter-pg'
import { setTimeout } from 'node:timers/promises'
import { PrismaClient } from '../../../prisma/generated/client.js'
import { readWriteSplit, withSession } from '../../../src/index.js'
import { freePort } from '../../../src/testing/free-port.js'
import { email, eventually, record, replicaStatus, seenOn, tally, times, who, whoRaw } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { MIGRATION } from '../../support/database.js'
import { useProxies } from '../../support/proxy.js'
import { watchQuestions } from '../../support/questions.js'

const proxyTo = useProxies()
const db = useCluster()
const standby = expect.stringMatching(/^standby-/)
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string
const untilState = (prisma: any, state: string, name = 'standby-1') =>
  eventually(() => expect(replicaStatus(prisma, name).state).toBe(state))
const onStandby = (prisma: any) => eventually(async () => expect(await who(prisma)).toEqual(standby))
const inParallel = <T>(count: number, work: () => Promise<T>) => Promise.all(Array.from({ length: count }, work))
const on = (database: string, options: object = {}): any =>
  db.track(
    db.connect(db.url(db.primary, database)).$extends(readWriteSplit({ replicas: db.replicas(database), ...options })),
  )
const withPools = (pool: object) => db.standbys.map((it) => ({ name: it.name, client: db.client(it, {}, pool) }))

describe('an error only raises the question', () => {
  test.each([
    ['28000', 1],
    ['57P01', 2],
    ['08006', 2],
    ['58P01', 2],
    ['XX000', 1],
  ])('a statement that raises %s fails after %i tries, and no replica leaves', async (code, tries) => {
    const database = await db.addDatabase(
      'raises',
      `CREATE FUNCTION fail() RETURNS int LANGUAGE plpgsql AS $$ BEGIN RAISE SQLSTATE '${code}'; END $$;
       CREATE VIEW "Slow" AS SELECT fail() AS id, text '' AS server`,
    )
    await db.catchUp()
    const prisma = on(database)
    const [events, changes] = [record(prisma, 'operation'), record(prisma, 'replica')]
    await expect(prisma.slow.findFirst()).rejects.toThrow()
    expect([events, changes]).toMatchObject([[{ role: 'replica', tries }], []])
  })

  test('a read that an operator ends twice is not sent a third time', async () => {
    const prisma = db.split()
    const [events, changes] = [record(prisma, 'operation'), record(prisma, 'replica')]
    const failed = expect(prisma.slow.findFirst()).rejects.toThrow()
    const end = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = '${db.name}'`
    for (const server of db.standbys) await eventually(async () => expect(await server.query(end)).toHaveLength(1))
    await failed
    expect([events, changes]).toMatchObject([[{ target: 'standby-2', tries: 2 }], []])
  })

  const failing = (error: unknown) => {
    const adapter = new PrismaPg({ connectionString: db.url(db.standbys[0]) })
    const connect = adapter.connect.bind(adapter)
    adapter.connect = async () => Object.assign(await connect(), { queryRaw: () => Promise.reject(error) })
    return new PrismaClient({ adapter })
  }
  test.each<[string, () => unknown]>([
    ['a missing socket file', () => db.connect('postgresql://postgres@/postgres?host=/nonexistent')],
    ['TLS that the server lacks', () => db.connect(`${db.url(db.standbys[0])}?sslmode=verify-full`)],
    ['a bad start-up option', () => db.client(db.standbys[0], {}, { options: '-c work_mem=much' })],
    ['an unknown code', () => failing(Object.assign(new Error('x'), { code: 'EPROTO' }))],
    ['no code', () => failing(new Error('Die Verbindung ist weg'))],
  ])('a replica that fails with %s is passed over, and check() names it', async (_, client) => {
    const make = () => db.split({ replicas: [{ name: 'bad', client: client() as any }] })
    const prisma = make()
    expect([await who(prisma), replicaStatus(prisma, 'bad').state]).toEqual(['primary', 'down'])
    expect(await whoRaw(make().$replica())).toBe('primary')
    expect(await prisma.$routing.check()).toMatchObject({
      ok: false,
      problems: [{ target: 'bad', code: 'unreachable' }],
    })
  })

  test('a migration that has not arrived sends the read to the primary, where a missing column fails once', async () => {
    const database = await db.addDatabase(
      'migrating',
      `${MIGRATION}; ALTER TABLE "Post" DROP title; DROP TABLE "Order"`,
    )
    await db.catchUp()
    await db.pause()
    const prisma = on(database, EVENTUAL)
    const [events, changes] = [record(prisma, 'operation'), record(prisma, 'replica')]
    await expect(prisma.post.findMany()).rejects.toMatchObject({ code: 'P2022' })
    await db.sql('ALTER TABLE "Post" ADD title text; CREATE TABLE "Order" (id int, total int, "userId" int)', database)
    expect([await prisma.post.findMany(), await prisma.order.findMany()]).toEqual([[], []])
    expect([events, changes]).toMatchObject([Array(3).fill({ target: 'primary', tries: 2 }), []])
  })

  test('a log-in that is refused with the code of an unsupported statement moves the read to another replica', async () => {
    const database = await db.addDatabase('closed', MIGRATION)
    await db.catchUp()
    await db.pause(db.standbys[0])
    await db.sql(`ALTER DATABASE "${database}" ALLOW_CONNECTIONS false`)
    await db.standbys[1].waitForCatchUp()
    const prisma = on(database, EVENTUAL)
    expect(await times(4, () => who(prisma))).toEqual(Array(4).fill('standby-1'))
  })

  test('a read that such a refusal meets on the primary finds the replica that has a migration', async () => {
    const database = await db.addDatabase('shut', `${MIGRATION}; ALTER TABLE "Post" DROP title`)
    await db.catchUp()
    await db.pause(db.standbys[0])
    await db.sql('ALTER TABLE "Post" ADD title text', database)
    await db.standbys[1].waitForCatchUp()
    await db.pause(db.standbys[1])
    await db.sql(`ALTER DATABASE "${database}" ALLOW_CONNECTIONS false`)
    const prisma = on(database, EVENTUAL)
    expect(await times(4, () => prisma.post.findMany())).toEqual(Array(4).fill([]))
  })
})

describe('busy is not down', () => {
  const small = { max: 2, connectionTimeoutMillis: 150 }

  test.each([
    ['that times out', small],
    ['that queues', { max: 2 }],
  ])('reads go round a full pool %s, and its replica stays in', async (_, pool) => {
    const prisma = db.split({ replicas: withPools(pool) })
    const changes = record(prisma, 'replica')
    await times(2, () => who(prisma))
    const hog = inParallel(2, async () => prisma.$replica('standby-1').$executeRaw`SELECT pg_sleep(3.5)`)
    const answers = await Promise.all([hog, times(20, () => who(prisma))])
    expect(answers[1]).not.toContain('primary')
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
    expect(changes).toEqual([])
  })

  test.each([
    ['turn reads away', {}, 350, 'primary'],
    ['time out', { readTimeoutMs: 450 }, 0, 'primary'],
    ['cannot be probed in time', { maxLagMs: 400 }, 0, 'standby-1'],
  ])(
    "overloaded replicas that %s leave room in the primary's pool for every write",
    async (_, options, waitMs, server) => {
      const database = await db.addDatabase('crowded', MIGRATION.replace(/pg_sleep\(.*\)/, 'pg_sleep(0.4)'))
      await db.catchUp()
      const [primary, ...replicas] = [db.primary, ...db.standbys].map((it) =>
        db.connect(db.url(it, database), {}, { max: 2, connectionTimeoutMillis: it === db.primary ? 350 : waitMs }),
      )
      const prisma = db.track(primary!.$extends(readWriteSplit({ replicas, ...options })))
      const changes = record(prisma, 'replica')
      await prisma.$routing.probe()
      let isOver = false
      const reads = inParallel(16, () => times(2, () => prisma.slow.findFirst().catch(() => 'turned away')))
      void reads.then(() => (isOver = true))
      while (!isOver) await write(prisma)
      expect((await reads).flat()).toContainEqual({ id: 1, server })
      expect(changes.filter(({ state }) => state === 'down')).toEqual([])
    },
  )
})

describe('nothing gets stuck', () => {
  const behindProxy = async (options: object = {}, pool?: object) => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    const prisma = db.split({ replicas: [{ name: 'standby-1', client: db.connect(proxy.url, {}, pool) }], ...options })
    await inParallel(10, () => prisma.$replica('standby-1').slow.findFirst())
    return { proxy, prisma }
  }

  test('a replica comes back from a black hole that has swallowed its whole pool', async () => {
    const { proxy, prisma } = await behindProxy({ readTimeoutMs: 200 })
    const changes = record(prisma, 'replica')
    proxy.blackHole()
    expect(tally(await inParallel(12, () => who(prisma)))).toEqual({ primary: 12 })
    await untilState(prisma, 'down')
    proxy.heal()
    await onStandby(prisma)
    expect(await prisma.$replica().$transaction(who)).toBe('standby-1')
    expect(changes).toMatchObject([{ state: 'down', cause: 'unresponsive' }, { state: 'up' }])
  })

  test('idle connections that are reset when used fail no read, and put no replica out', async () => {
    const { proxy, prisma } = await behindProxy()
    const changes = record(prisma, 'replica')
    proxy.forget('reset')
    expect(await times(3, () => who(prisma))).toEqual([expect.any(String), 'standby-1', 'standby-1'])
    expect(changes).toEqual([])
  })

  test('idle connections that have gone silent are replaced', async () => {
    const { proxy, prisma } = await behindProxy({ readTimeoutMs: 200 })
    proxy.forget('swallow')
    await onStandby(prisma)
  })

  test("with maxLagMs, reads stay on the replicas while the primary's pool is held up", async () => {
    const prisma = db.track(
      db.client(db.primary, {}, { max: 1 }).$extends(readWriteSplit({ replicas: db.replicas(), maxLagMs: 300 })),
    )
    await onStandby(prisma)
    let isOver = false
    const stall = prisma.$executeRaw`SELECT pg_sleep(3)`.then(() => (isOver = true))
    const answers: string[] = []
    while (!isOver) answers.push(await who(prisma))
    await stall
    expect(answers.length).toBeGreaterThan(50)
    expect(tally(answers).primary ?? 0).toBeLessThan(answers.length / 10)
  })

  test.each([1, 2])('probes that are lost on the way to the primary do not use up its pool of %i', async (max) => {
    const proxy = await proxyTo(db.url())
    const base = db.connect(proxy.url, {}, { max, connectionTimeoutMillis: 1000 })
    const prisma = db.track(base.$extends(readWriteSplit({ replicas: db.replicas() })))
    await write(prisma)
    proxy.forget('swallow')
    await prisma.$routing.probe()
    await eventually(() => inParallel(max, async () => prisma.$executeRaw`SELECT pg_sleep(1.2)`))
    expect(await prisma.$transaction(who)).toBe('primary')
  })

  test('with maxLagMs, the first read after a quiet spell does not wait for a silent primary', async () => {
    const proxy = await proxyTo(db.url())
    const prisma = db.track(
      db.connect(proxy.url).$extends(readWriteSplit({ replicas: db.replicas(), maxLagMs: 100, ...EVENTUAL })),
    )
    await eventually(async () =>
      expect((await prisma.$routing.probe()).sources[0]!.replicas).toMatchObject([{ lagMs: 0 }, { lagMs: 0 }]),
    )
    proxy.stall()
    // The pause is the load: it lets all that is known expire.
    await setTimeout(2100)
    expect(await inParallel(3, () => who(prisma))).toEqual(Array(3).fill(standby))
  })

  test('a refusal of the position functions passes, and makes no session stale meanwhile', async () => {
    const database = await db.addDatabase('refusing')
    const user = `${database}_app`
    await db.sql(`CREATE ROLE ${user} LOGIN PASSWORD 'secret' IN ROLE pg_read_all_data, pg_write_all_data`)
    await db.catchUp()
    const [primary, replica] = [db.primary, db.standbys[0]].map((it) =>
      db.connect(Object.assign(new URL(db.url(it, database)), { username: user, password: 'secret' }).href),
    )
    const prisma = db.track(primary!.$extends(readWriteSplit({ replicas: [replica!] })))
    const freshness = async () => (await prisma.$routing.probe()).sources[0]!.replicas[0]!.freshness
    expect(await freshness()).toBe('wal')
    await db.pause()
    await withSession(async () => {
      await db.sql('REVOKE EXECUTE ON FUNCTION pg_current_wal_insert_lsn FROM PUBLIC', database)
      const address = await write(prisma)
      expect([await freshness(), await seenOn(prisma, address)]).toEqual(['snapshot', 'primary'])
      await db.sql('GRANT EXECUTE ON FUNCTION pg_current_wal_insert_lsn TO PUBLIC', database)
      expect([await freshness(), await seenOn(prisma, address)]).toEqual(['wal', 'primary'])
    })
  })

  test("a catalog's source loads with a dead replica, which serves only once it shows the right database", async () => {
    const other = await db.addDatabase('other')
    await db.catchUp()
    const [right, wrong] = [await proxyTo(db.url(db.standbys[0])), await proxyTo(db.url(db.standbys[1], other))]
    const nowhere = await freePort()
    for (const proxy of [right, wrong]) proxy.pointTo(nowhere)
    const load = () => ({ primary: db.url(), replicas: [right.url, wrong.url] })
    const prisma = db.split({ createClient: (url) => db.connect(url), catalog: { load } })
    const view = prisma.$source('tenant')
    expect(await who(view)).toBe('primary')
    right.pointTo(db.standbys[0].url)
    wrong.pointTo(db.standbys[1].url)
    await onStandby(view)
    await prisma.$routing.probe()
    expect(tally(await times(4, () => who(view)))).toEqual({ 'standby-1': 4 })
    await expect(who(view.$replica('replica-2'))).rejects.toMatchObject({ code: 'NO_REPLICA_AVAILABLE' })
  })
})

describe("with the primary down, under 'eventual'", () => {
  const make = async (options: object) => {
    const proxy = await proxyTo(db.url())
    const prisma = db.track(
      db.connect(proxy.url).$extends(readWriteSplit({ replicas: db.replicas(), ...EVENTUAL, ...options })),
    )
    const fail = async () => {
      proxy.stop()
      await eventually(() =>
        expect(who(prisma.$primary())).rejects.toMatchObject({ code: expect.stringMatching(/P1001|ECONNREFUSED/) }),
      )
    }
    return { prisma, proxy, fail }
  }

  test.each([true, false])('maxLagMs keeps the replicas serving (seen before: %s)', async (wasSeen) => {
    const { prisma, proxy } = await make({ maxLagMs: 100 })
    await db.catchUp()
    if (wasSeen)
      await eventually(async () =>
        expect((await prisma.$routing.probe()).sources[0]!.replicas).toMatchObject([{ lagMs: 0 }, { lagMs: 0 }]),
      )
    proxy.stop()
    await eventually(
      async () => (
        expect(await who(prisma)).toEqual(standby),
        expect(prisma.$routing.status().sources[0]!.primary.state).toBe('down')
      ),
    )
    expect(await times(150, () => who(prisma))).toEqual(Array(150).fill(standby))
  })

  test.each([false, true])(
    'a read past readTimeoutMs gets its late answer (followPrimary: %s)',
    async (followPrimary) => {
      const { prisma, proxy } = await make({ readTimeoutMs: 100, followPrimary })
      await who(prisma)
      proxy.stop()
      expect(await prisma.slow.findFirst()).toMatchObject({ server: standby })
    },
  )

  test.each([false, true])(
    'a read finds the replica that has a migration (followPrimary: %s)',
    async (followPrimary) => {
      const database = await db.addDatabase('half', `${MIGRATION}; ALTER TABLE "Post" DROP title`)
      await db.catchUp()
      await db.pause(db.standbys[0])
      await db.sql('ALTER TABLE "Post" ADD title text', database)
      await db.standbys[1].waitForCatchUp()
      const proxy = await proxyTo(db.url(db.primary, database))
      const prisma = db.track(
        db.connect(proxy.url).$extends(readWriteSplit({ replicas: db.replicas(database), followPrimary, ...EVENTUAL })),
      )
      await who(prisma.$primary())
      proxy.stop()
      expect(await times(4, () => prisma.post.findMany())).toEqual(Array(4).fill([]))
    },
  )

  test('a write that found no connection holds no read back', async () => {
    const { prisma, fail } = await make({ consistency: 'read-your-writes' })
    const address = await write(prisma)
    await eventually(async () => expect(await seenOn(prisma, address)).toEqual(standby))
    await fail()
    const create = () => prisma.user.create({ data: { email: email() } })
    for (const attempt of [
      create(),
      prisma.$executeRaw`SELECT 1`,
      prisma.$transaction([create()]),
      prisma.$transaction(write),
    ]) {
      await expect(attempt).rejects.toThrow()
    }
    expect(await times(50, () => seenOn(prisma, address))).toEqual(Array(50).fill(standby))
  })

  test('a read that needs a write which no replica has fails, until one has it', async () => {
    const { prisma, fail } = await make({ consistency: 'read-your-writes' })
    await db.pause()
    const address = await write(prisma)
    await prisma.$routing.token()
    await fail()
    await expect(seenOn(prisma, address)).rejects.toThrow()
    await db.resume()
    await eventually(async () => expect(await seenOn(prisma, address)).toEqual(standby))
  })
})

describe('the probe budget', () => {
  const counted = (options: object = {}) => {
    const questions = watchQuestions()
    const prisma = db.split({ ...EVENTUAL, maxLagMs: Infinity, ...options })
    return { prisma, probes: () => [db.primary, ...db.standbys].map((server) => questions(server).length) }
  }

  test.each([0, 1, 2])('is one position query for a write, with %i paused replicas', async (paused) => {
    const { prisma, probes } = counted()
    if (paused > 0) await db.pause(...db.standbys.slice(0, paused))
    await times(10, async () => {
      const [address, token] = await withSession(
        async () => [await write(prisma), await prisma.$routing.token()] as const,
      )
      expect(await times(20, () => withSession(() => seenOn(prisma, address), { token }))).not.toContain(undefined)
    })
    expect(probes()[0]).toBeLessThanOrEqual(15)
  })

  test('is one connection at a time for a dead replica whose address accepts and closes', async () => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    proxy.pointTo(await freePort())
    const prisma = db.split({ replicas: [db.connect(proxy.url)] })
    expect(await who(prisma)).toBe('primary')
    const before = proxy.accepted()
    await times(3, () => prisma.$routing.probe())
    expect(proxy.accepted() - before).toBeLessThan(10)
  })

  test('is 100 a second for the tokens and writes of sessions, however many ask', async () => {
    const { prisma, probes } = counted()
    const startedAt = performance.now()
    await inParallel(8, () => times(40, () => withSession(() => write(prisma).then(() => prisma.$routing.token()))))
    expect(Math.max(...probes())).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 10)
  })

  test('is about three for a read of a quiet source, which does use its replicas', async () => {
    const { prisma, probes } = counted({ maxLagMs: 200 })
    await db.catchUp()
    // The pause is the load: it lets all that is known expire.
    const answers = await times(6, () => who(prisma).finally(() => setTimeout(400)))
    expect(answers.filter((it) => it !== 'primary').length).toBeGreaterThanOrEqual(5)
    // Each replica's connection is also asked once where it leads.
    expect(probes().reduce((a, b) => a + b)).toBeLessThanOrEqual(6 * 4 + 2)
  })
})
