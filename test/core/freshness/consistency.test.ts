import { readWriteSplit, withSession } from '../../../src/index.js'
import {
  aged,
  email,
  eventually,
  gate,
  queryLog,
  record,
  replicaStatus,
  seenOn,
  tally,
  times,
  who,
} from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { startCluster } from '../../../src/testing/index.js'
import { watchQuestions } from '../../support/questions.js'
import { createDatabase } from '../../support/database.js'

const db = useCluster({}, EVENTUAL)
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string
/** The server that showed the row, or undefined for a stale read. */
const backOnReplicas = (prisma: any, address: string) =>
  eventually(async () => expect(await seenOn(prisma, address)).toMatch(/^standby/))
/** Reads after the router has had a fresh look at every server, so that "not known yet" cannot explain the answer. */
const seenAfterProbe = async (prisma: any, address: string) => (await prisma.$routing.probe(), seenOn(prisma, address))

describe('withSession', () => {
  test('reads its write from the primary until a replica has it, and leaves others alone', async () => {
    const prisma = db.split()
    const events = record(prisma, 'operation')
    await db.pause()
    const written = gate()
    let [address, token] = ['', '']
    const bystander = withSession(() => written.opened.then(() => who(prisma)))

    await withSession(async () => {
      expect(await who(prisma)).toMatch(/^standby/)
      address = await write(prisma)
      expect(await seenOn(prisma, address)).toBe('primary')
      expect(await seenAfterProbe(prisma, address)).toBe('primary')
      expect(events.at(-1).reason).toBe('not-caught-up')
      expect(await seenOn(prisma.$replica(), address)).toBeUndefined()
      written.open()
      expect(await bystander).toMatch(/^standby/)

      await db.standbys[1].resumeReplay()
      await backOnReplicas(prisma, address)
      expect(tally(await times(6, () => seenOn(prisma, address)))).toEqual({ 'standby-2': 6 })
      await db.resume()
      token = await prisma.$routing.token()
    })
    await eventually(async () => expect(await withSession(() => seenOn(prisma, address), { token })).toBe('standby-1'))
    expect(replicaStatus(prisma, 'standby-1').freshness).toBe('wal')
  })

  test('misses none of 300 rows that are read right after their insert', async () => {
    const prisma = db.split()
    const servers = await withSession(() => times(300, async () => seenOn(prisma, await write(prisma))))
    expect(servers).not.toContain(undefined)
  })

  const insert = (address: string) => `INSERT INTO "User" (email) VALUES ('${address}')`
  test.each<[string, (prisma: any, address: string) => Promise<unknown>]>([
    ['$executeRaw', (p, a) => p.$executeRawUnsafe(insert(a))],
    ['$queryRaw', (p, a) => p.$queryRawUnsafe(`${insert(a)} RETURNING id`)],
    ['a batch', (p, a) => p.$transaction([p.user.create({ data: { email: a } })])],
    ['a nested session', (p, a) => withSession(() => p.user.create({ data: { email: a } }))],
    [
      'a commit with synchronous_commit off',
      (p, a) => p.$transaction([p.$executeRaw`SET LOCAL synchronous_commit = off`, p.$executeRawUnsafe(insert(a))]),
    ],
    [
      'a statement that commits and then loses its connection',
      (p, a) =>
        expect(
          p.$executeRawUnsafe(
            `DO $$ BEGIN ${insert(a)}; COMMIT; PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(9); END $$`,
          ),
        ).rejects.toThrow(),
    ],
  ])('counts %s as a write', async (_, run) => {
    const prisma = db.split()
    await db.pause()
    await withSession(async () => {
      const address = email()
      await run(prisma, address)
      expect(await seenAfterProbe(prisma, address)).toBe('primary')
      await db.resume()
      await backOnReplicas(prisma, address)
    })
  })

  test('counts a transaction from its commit, not from its statements', async () => {
    const prisma = db.split()
    await withSession(async () => {
      const address = await prisma.$transaction(async (tx) => {
        const written = await write(tx)
        await db.catchUp()
        await prisma.$routing.probe()
        await db.pause()
        return written
      })
      expect(await seenAfterProbe(prisma, address)).toBe('primary')
    })
  })

  test('counts a batch before the extensions of its members go on', async () => {
    const routed = db.split()
    const create = async ({ args, query }: any) => seenOn(routed, (await query(args)).email)
    const prisma: any = routed.$extends({ query: { user: { create } } })
    await db.pause()
    const batch = () => prisma.$transaction([prisma.user.create({ data: { email: email() } })])
    expect(await withSession(batch)).toEqual(['primary'])
  })

  test('does not count a transaction that only reads', async () => {
    const prisma = db.split()
    await withSession(async () => {
      await prisma.$transaction((tx) => who(tx))
      expect(await who(prisma)).toMatch(/^standby/)
    })
  })

  test('counts a write that an earlier extension makes on the unrouted client', async () => {
    const base = db.client()
    const redirect = { query: { user: { create: ({ args }: any) => base.user.create(args) } } }
    const prisma = db.track(base.$extends(redirect).$extends(readWriteSplit({ replicas: db.replicas(), ...EVENTUAL })))
    await who(prisma)
    await db.pause()
    await withSession(async () => expect(await seenAfterProbe(prisma, await write(prisma))).toBe('primary'))
  })

  test('findUnique calls of one tick do not borrow a replica from a session with fewer needs', async () => {
    const prisma = db.split()
    await db.pause()
    const [ready, go] = [gate(), gate()]
    let address = ''
    const writer = withSession(async () => {
      address = await write(prisma)
      ready.open()
      await go.opened
      return seenOn(prisma, address)
    })
    await ready.opened
    const others = seenOn(prisma, address)
    go.open()
    expect(await Promise.all([others, writer])).toEqual([undefined, 'primary'])
  })

  test('returns to the replicas when the insert position is past the header of an empty segment', async () => {
    const prisma = db.split()
    await withSession(async () => {
      // Retried, since the server may log something of its own after the switch.
      await eventually(async () => {
        await prisma.$executeRaw`SELECT pg_switch_wal()`
        const position = "SELECT (pg_current_wal_insert_lsn() - '0/0')::text AS n"
        const inserted = BigInt((await db.sql(position))[0].n)
        expect(inserted % (16n * 1024n * 1024n)).toBe(40n)
        await eventually(async () => expect(await who(prisma)).toMatch(/^standby/), 3000)
        expect(BigInt((await db.sql(position))[0].n)).toBe(inserted)
      })
    })
  })

  test('works for a database user with no special rights', async () => {
    const user = `${db.name}_app`
    await db.sql(`CREATE ROLE ${user} LOGIN PASSWORD 'secret' IN ROLE pg_read_all_data, pg_write_all_data`)
    await db.catchUp()
    const as = (url: string) => db.connect(Object.assign(new URL(url), { username: user, password: 'secret' }).href)
    const prisma = db.track(
      as(db.url()).$extends(readWriteSplit({ replicas: [as(db.url(db.standbys[0]))], ...EVENTUAL })),
    )
    await withSession(async () => backOnReplicas(prisma, await write(prisma)))
    expect(replicaStatus(prisma, 'replica-1').freshness).toBe('wal')
  })
})

describe('consistency', () => {
  test("'eventual' accepts old rows outside a session, and 'read-your-writes' needs no scope", async () => {
    const [eventual, strict] = [db.split(), db.split({ consistency: 'read-your-writes' })]
    await db.pause()
    expect(await seenOn(eventual, await write(eventual))).toBeUndefined()
    const address = await write(strict)
    expect(await seenAfterProbe(strict, address)).toBe('primary')
    expect(await withSession(() => seenOn(strict, address))).toBe('primary')
    await db.resume()
    await backOnReplicas(strict, address)
  })
})

describe('tokens', () => {
  test('carry a write to another client, and on through its tokens', async () => {
    const [here, there] = [db.split(), db.split()]
    await db.pause()
    const [address, token] = await withSession(async () => [await write(here), await here.$routing.token()] as const)
    expect(token).toMatch(/^v1\.[\w.-]{1,60}$/)

    const passedOn = await withSession(() => there.$routing.token(), { token })
    for (const carried of [token, passedOn]) {
      expect(await withSession(() => seenAfterProbe(there, address), { token: carried })).toBe('primary')
    }
    expect(await seenOn(there, address)).toBeUndefined()

    await db.resume()
    await db.catchUp()
    await db.pause()
    await write(here)
    await there.$routing.probe()
    // The replicas are behind again, but not behind the token.
    expect(await withSession(() => seenOn(there, address), { token })).toMatch(/^standby/)
  })

  test('that were not awaited are an error', () => {
    expect(() => withSession(() => 1, { token: db.split().$routing.token() as any })).toThrow('Await it first')
  })

  test('outside a session stand for all writes of the client', async () => {
    const [here, there] = [db.split(), db.split()]
    expect(await here.$routing.token()).toBe('v1')
    await db.pause()
    const address = await write(here)
    const token = await here.$routing.token()
    expect(await withSession(() => seenAfterProbe(there, address), { token })).toBe('primary')
  })

  test('that are forged hold reads only until the replicas have what the primary has', async () => {
    const log = queryLog()
    const prisma = db.track(
      log.listen(db.client(db.primary, log.options)).$extends(readWriteSplit({ replicas: db.replicas(), ...EVENTUAL })),
    )
    const honest = await withSession(() => write(prisma).then(() => prisma.$routing.token()))
    const farFuture = honest.replace(/\w+$/, 'f'.repeat(16))
    const foreign = honest.replace(/\w+-(\w+)$/, '0123456789-$1')
    for (const token of [farFuture, foreign]) {
      await withSession(() => eventually(async () => expect(await who(prisma)).toMatch(/^standby/)), { token })
    }
    for (const token of ["'; DROP TABLE x; --", honest + 'x'.repeat(5000), honest.replace('v1', 'v2'), 5, {}, null]) {
      expect(await withSession(() => who(prisma), { token: token as any })).toMatch(/^standby/)
    }
    expect(log.statements.join()).not.toMatch(/ffffffff|0123456789|DROP/)
  })

  test('that the primary does not confirm stop counting after a minute, even if the replicas are stuck', async () => {
    const prisma = db.split()
    await db.pause()
    const honest = await withSession(() => write(prisma).then(() => prisma.$routing.token()))
    const reader = (token: string) => withSession(async () => (await prisma.$routing.probe(), who(prisma)), { token })
    const farFuture = honest.replace(/\w+$/, 'f'.repeat(16))

    expect(await reader(aged(farFuture, 0))).toBe('primary')
    await eventually(async () => expect(await reader(aged(farFuture, 61_000))).toMatch(/^standby/))
    await eventually(async () => expect(await reader(aged(farFuture, -3_600_000))).toMatch(/^standby/))
    expect(await reader(aged(honest, 3_600_000))).toBe('primary')
  })
})

describe('the time window', () => {
  test('is used on request, sends no SQL of its own after the first read, and travels in tokens', async () => {
    const questions = watchQuestions()
    const [primary, ...replicas] = [db.primary, ...db.standbys].map((it) => db.client(it))
    const make = (windowMs: number) =>
      primary!.$extends(readWriteSplit({ replicas, freshness: 'window', windowMs, ...EVENTUAL }))
    const [long, other, short] = [make(3_600_000), make(3_600_000), make(200)]
    for (const prisma of [long, other, short]) await times(4, () => who(prisma))
    const before = questions().length

    const token = await withSession(async () => {
      await write(long)
      await db.catchUp()
      expect(await who(long)).toBe('primary')
      return long.$routing.token()
    })
    expect(await withSession(() => who(other), { token })).toBe('primary')
    await withSession(() => eventually(async () => expect(await who(short)).toMatch(/^standby/)), { token })
    expect(replicaStatus(long, 'replica-1').freshness).toBe('window')
    expect(questions().slice(before)).toEqual([])
  })
})

describe('without a position to compare', () => {
  test('a replica that is the primary itself keeps serving', async () => {
    const prisma = db.split({ replicas: [db.client()], maxLagMs: 100 })
    const events = record(prisma, 'operation')
    await withSession(async () => {
      await write(prisma)
      await eventually(async () => (await who(prisma), expect(events.at(-1).target).toBe('replica-1')))
    })
    expect(replicaStatus(prisma, 'replica-1')).toMatchObject({ state: 'up', freshness: 'wal' })
  })

  test('a standby that refuses its position is compared by snapshot, and never by the time window', async () => {
    const database = await db.addDatabase('locked')
    const user = `${database}_app`
    await db.sql(`CREATE ROLE ${user} LOGIN PASSWORD 'secret' IN ROLE pg_read_all_data, pg_write_all_data`)
    await db.sql('REVOKE EXECUTE ON FUNCTION pg_last_wal_replay_lsn FROM PUBLIC', database)
    await db.catchUp()
    const url = Object.assign(new URL(db.url(db.standbys[0], database)), { username: user, password: 'secret' }).href
    const replicas = [db.connect(url)]
    const prisma = db.track(
      db.connect(db.url(db.primary, database)).$extends(readWriteSplit({ replicas, windowMs: 1, ...EVENTUAL })),
    )
    await db.pause()
    await withSession(async () => {
      const address = await write(prisma)
      expect(await times(5, () => seenAfterProbe(prisma, address))).toEqual(Array(5).fill('primary'))
      await db.resume()
      await backOnReplicas(prisma, address)
    })
    expect(replicaStatus(prisma, 'replica-1').freshness).toBe('snapshot')
  })
})

describe('probes', () => {
  const logged = (options: object = {}) => {
    const questions = watchQuestions()
    const hooks: string[] = []
    const spy = { query: { $allOperations: ({ operation, args, query }: any) => (hooks.push(operation), query(args)) } }
    const [primary, ...replicas] = [db.primary, ...db.standbys].map((it) => db.client(it).$extends(spy))
    const prisma = db.track(primary!.$extends(readWriteSplit({ replicas, ...EVENTUAL, ...options })))
    return { prisma, hooks, probes: () => questions().length }
  }

  test('a healthy client with no limit on lag sends none after its first read', async () => {
    const { prisma, probes } = logged({ maxLagMs: Infinity })
    await prisma.$connect()
    await times(4, () => withSession(() => who(prisma)))
    const before = probes()
    await times(100, async () => [await write(prisma), await who(prisma), prisma.$routing.status()])
    await prisma.$transaction((tx) => write(tx))
    expect(probes()).toBe(before)
  })

  test("are not caused by a write in the application's own read-only transaction", async () => {
    const { prisma, probes } = logged()
    const batch = [prisma.$executeRaw`SET TRANSACTION READ ONLY`, prisma.user.deleteMany()]
    await expect(prisma.$transaction(batch)).rejects.toThrow('read-only')
    await times(3, () => who(prisma.$primary()))
    expect(probes()).toBe(0)
  })

  test('are shared among callers, and bypass extensions', async () => {
    const { prisma, hooks, probes } = logged()
    await write(prisma)
    const tokens = await Promise.all(Array.from({ length: 50 }, () => prisma.$routing.token()))
    expect(tokens.every((token) => token.split('-').length === 4)).toBe(true)
    expect(probes()).toBe(1)
    await Promise.all(Array.from({ length: 50 }, () => prisma.$routing.probe()))
    // Each replica's new connection is also asked where it leads.
    expect(probes()).toBe(6)
    expect(hooks).toEqual(['create'])
  })
})

describe('maxLagMs', () => {
  test('is 10 s unless it is set, and Infinity turns it off', async () => {
    const [prisma, unlimited] = [db.split(), db.split({ maxLagMs: Infinity })]
    const changes = record(prisma, 'replica')
    await db.pause()
    const address = await write(prisma)
    const writtenAt = performance.now()
    const read = () => Promise.all([prisma, prisma.$replica(), unlimited].map((it) => seenOn(it, address)))
    expect(await read()).toEqual([undefined, undefined, undefined])
    await eventually(async () => expect(await read()).toEqual(['primary', 'primary', undefined]), 30_000)
    expect(performance.now() - writtenAt).toBeGreaterThan(10_000)
    await eventually(async () => (await read(), expect(changes).toMatchObject(Array(2).fill({ state: 'lagging' }))))
    expect(await who(prisma.$replica('standby-1'))).toBe('standby-1')
    await db.resume()
    await backOnReplicas(prisma, address)
  })

  test('takes a lagging replica out, and puts it back', async () => {
    const prisma = db.split({ maxLagMs: 300 })
    const changes = record(prisma, 'replica')
    const both = () =>
      eventually(async () =>
        expect(tally(await times(4, () => who(prisma)))).toEqual({ 'standby-1': 2, 'standby-2': 2 }),
      )
    await both()
    await db.pause(db.standbys[0])
    await write(prisma)
    await eventually(() => expect(replicaStatus(prisma, 'standby-1').state).toBe('lagging'))
    expect(replicaStatus(prisma, 'standby-1').lagMs).toBeGreaterThanOrEqual(300)
    expect(await times(6, () => who(prisma))).not.toContain('standby-1')

    await db.resume()
    await both()
    expect(changes.filter(({ replica }) => replica === 'standby-1').map(({ state }) => state)).toEqual([
      'lagging',
      'up',
    ])
  })

  test("with fallback: 'error', reads fail when every replica lags", async () => {
    const prisma = db.split({ maxLagMs: 200, fallback: 'error' })
    await db.pause()
    await write(prisma)
    await eventually(() => expect(who(prisma)).rejects.toMatchObject({ code: 'NO_REPLICA_AVAILABLE' }))
  })

  test('does not take an idle primary for lag, even with WAL that it has not flushed', async () => {
    const prisma = db.split({ maxLagMs: 200 })
    await db.catchUp()
    await prisma.$transaction(
      async (tx) => {
        await tx.user.createMany({ data: Array.from({ length: 100 }, () => ({ email: email() })) })
        const sql = "SELECT now() - pg_last_xact_replay_timestamp() > '1 s' AS idle"
        await eventually(async () => expect(await db.standbys[0].query(sql)).toEqual([{ idle: true }]))
        // The limit is well short of the 15 s after which PostgreSQL may flush that WAL by itself.
        await eventually(async () => {
          expect(await who(prisma.$replica())).toMatch(/^standby/)
          expect(replicaStatus(prisma, 'standby-1')).toMatchObject({ state: 'up', lagMs: 0 })
        }, 3000)
      },
      { timeout: 30_000 },
    )
  })
})

describeWithProcesses('a standby of another cluster', () => {
  test('never counts as caught up, however far ahead its position is, and check() names it', async () => {
    const other = await startCluster({ standbys: 1 })
    try {
      const database = await createDatabase(other.primary)
      for (let index = 0; index < 8; index++) await other.primary.query('SELECT txid_current(), pg_switch_wal()')
      await other.waitForCatchUp()
      const prisma = db.split({ replicas: [db.connect(other.standbys[0]!.urlFor(database))] })
      await withSession(async () => expect(await seenAfterProbe(prisma, await write(prisma))).toBe('primary'))
      expect((await prisma.$routing.check()).problems.map(({ code }) => code)).toEqual([
        'other-database',
        'other-cluster',
      ])
      await prisma.$disconnect()
    } finally {
      await other.stop()
    }
  })
})
