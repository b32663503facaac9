import fc from 'fast-check'
import { Client } from 'pg'
import { setTimeout } from 'node:timers/promises'
import { readWriteSplit, withRoute } from '../../../src/index.js'
import {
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
  whoRaw,
} from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { MIGRATION } from '../../support/database.js'
import { refusingPositions } from '../../support/hosted.js'
import { useProxies } from '../../support/proxy.js'
import { watchQuestions } from '../../support/questions.js'
import { delayReplay, killOneProcess } from '../../support/roles.js'

const db = useCluster({ settings: { max_prepared_transactions: 5 } })
const proxyTo = useProxies()
const standby = expect.stringMatching(/^standby/)
const inParallel = <T>(count: number, work: () => Promise<T>) => Promise.all(Array.from({ length: count }, work))
const reasonsOf = (prisma: any) => prisma.$routing.status().sources[0].readsByReason

/** By a connection of its own, of which the routed client knows nothing. */
async function insert(database?: string) {
  const address = email()
  await db.sql(`INSERT INTO "User" (email) VALUES ('${address}')`, database)
  return address
}

afterEach(async () => {
  for (const server of db.standbys) await delayReplay(server, 0)
})

describe("a read sees another client's write", () => {
  const where = (address: string) => ({ where: { email: address } })
  test.each<[string, (prisma: any, address: string) => Promise<unknown>, object?]>([
    ['findUnique', seenOn],
    ['findMany', async (p, a) => (await p.seenUser.findMany(where(a)))[0]?.server],
    ['aggregate', async (p, a) => (await p.seenUser.aggregate({ ...where(a), _max: { server: true } }))._max.server],
    ["role: 'replica'", (p, a) => withRoute({ role: 'replica' }, () => seenOn(p, a))],
    ['a readOnly transaction', (p, a) => p.$transaction((tx: any) => seenOn(tx, a), { readOnly: true })],
    [
      'a readOnly batch',
      async (p, a) => (await p.$transaction([p.seenUser.findFirst(where(a))], { readOnly: true }))[0]?.server,
    ],
    [
      'raw SQL',
      async (p, a) => (await p.$queryRaw`SELECT server FROM "SeenUser" WHERE email = ${a}`)[0]?.server,
      { rawReads: 'replica' },
    ],
    ["fallback: 'error'", seenOn, { fallback: 'error', maxLagMs: 1 }],
    ['a named source', (p, a) => seenOn(p.$source('same'), a)],
    ["a catalog's source", (p, a) => seenOn(p.$source('tenant'), a)],
  ])('with %s: on the primary while replay is paused, and then on a replica', async (_, read, options = {}) => {
    const source = () => ({ primary: db.client(), replicas: db.replicas() })
    const prisma = db.split({ sources: { same: source() }, catalog: { load: source }, requireKey: false, ...options })
    const first = await insert()
    await eventually(async () => expect(await read(prisma, first)).toEqual(standby))
    await db.pause()
    expect(await times(3, async () => read(prisma, await insert()))).toEqual(Array(3).fill('primary'))
    await db.resume()
    await eventually(async () => expect(await read(prisma, await insert())).toEqual(standby))
  })

  test.each([0, 200])('so two clients that take turns lose no step of a counter, at %i ms of lag', async (lagMs) => {
    for (const server of db.standbys) await delayReplay(server, lagMs)
    const clients = [db.split(), db.split()]
    const { id } = await clients[0]!.order.create({ data: { total: 0 } })
    for (let turn = 0; turn < 300; turn++) {
      const { order } = clients[turn % 2]!
      await order.update({
        where: { id },
        data: { total: (await order.findUniqueOrThrow({ where: { id } })).total + 1 },
      })
    }
    expect(await db.sql(`SELECT total FROM "Order" WHERE id = ${id}`)).toEqual([{ total: 300 }])
  })

  test('if its clients had connected before they were extended', async () => {
    const [base, replica] = [db.client(), db.client(db.standbys[0])]
    await Promise.all([who(base), who(replica)])
    const prisma = db.track(base.$extends(readWriteSplit({ replicas: [replica] })))
    await eventually(async () => expect(await seenOn(prisma, await insert())).toBe('standby-1'))
    await db.pause()
    expect(await seenOn(prisma, await insert())).toBe('primary')
  })

  test("under Jest's fake timers", async () => {
    const prisma = db.split()
    await who(prisma)
    await db.pause()
    const address = await insert()
    jest.useFakeTimers({ doNotFake: ['nextTick'] })
    expect(await seenOn(prisma, address).finally(() => jest.useRealTimers())).toBe('primary')
  })
})

describe('replicas that are level', () => {
  test('take turns, also when each read follows a write', async () => {
    const prisma = db.split({ waitForReplicaMs: 10_000 })
    const servers = tally(await times(100, async () => seenOn(prisma, await insert())))
    expect(Object.keys(servers).sort()).toEqual(['standby-1', 'standby-2'])
    expect(Math.min(...Object.values(servers))).toBeGreaterThan(25)
    expect(reasonsOf(prisma)).toEqual({ read: 100 })
  })

  test('get the findUnique calls of one tick as one statement, after one question to the primary', async () => {
    const log = queryLog()
    const prisma = db.split({ replicas: db.standbys.map((it) => log.listen(db.client(it, log.options))) })
    await db.catchUp()
    await times(2, () => who(prisma))
    const questions = watchQuestions()
    log.statements.length = 0
    const rows = await Promise.all(
      Array.from({ length: 60 }, (_, index) => prisma.server.findUnique({ where: { id: 1 + (index % 3) } })),
    )
    expect(new Set(rows.map((row) => row!.name))).toEqual(new Set([standby]))
    expect([log.statements.length, questions(db.primary).length]).toEqual([1, 1])
  })

  test('serve while a transaction is open whose log records have not been sent', async () => {
    const prisma = db.split()
    await db.catchUp()
    await db.client().$transaction(async (tx) => {
      await db.pause()
      await tx.user.create({ data: { email: email() } })
      expect(await times(10, () => who(prisma))).toEqual(Array(10).fill(standby))
    })
  })

  test('are asked nothing while the client is idle', async () => {
    const prisma = db.split()
    await db.pause()
    await seenOn(prisma, await insert())
    await prisma.$routing.probe()
    const statements = watchQuestions(/./)
    // The pause is the load: it is longer than any gap between questions.
    await setTimeout(2500)
    prisma.$routing.status()
    expect(statements()).toEqual([])
  })
})

describe('when no replica can serve', () => {
  test('reads stop asking the primary first, once the replicas are known to be far behind', async () => {
    const prisma = db.split()
    await db.pause()
    const address = await insert()
    await eventually(
      async () => (
        await seenOn(prisma, address),
        expect(replicaStatus(prisma, 'standby-1').lagMs).toBeGreaterThan(400)
      ),
    )
    const questions = watchQuestions()
    expect(await times(200, () => seenOn(prisma, address))).toEqual(Array(200).fill('primary'))
    expect(questions(db.primary).length).toBeLessThan(100)
    expect(Object.keys(reasonsOf(prisma))).toEqual(['not-caught-up'])
  })

  test("with the primary down, a read fails as a plain client's does, and reads that accept old rows go on", async () => {
    const proxy = await proxyTo(db.url())
    const make = (options = {}) =>
      db.track(db.connect(proxy.url).$extends(readWriteSplit({ replicas: db.replicas(), maxLagMs: 1500, ...options })))
    const [prisma, eventual] = [make(), make(EVENTUAL)]
    await db.catchUp()
    await Promise.all([prisma, eventual].map(who))
    // The replicas never get the primary's last write.
    await db.pause()
    await insert()
    await Promise.all(
      [prisma, eventual].map(async (it) => (await it.user.deleteMany({ where: { id: -1 } }), it.$routing.token())),
    )
    proxy.stop()
    const { code } = await who(db.connect(proxy.url)).catch((error) => error)
    await eventually(() => expect(who(prisma)).rejects.toMatchObject({ code }))

    const downAt = performance.now()
    while (performance.now() - downAt < 3000)
      expect(await Promise.all([prisma.$replica(), eventual].map(who))).toEqual([standby, standby])
  })

  test("with the primary's pool full, reads wait for replicas that are 300 ms behind", async () => {
    for (const server of db.standbys) await delayReplay(server, 300)
    const prisma = db.track(db.client(db.primary, {}, { max: 2 }).$extends(readWriteSplit({ replicas: db.replicas() })))
    const [held, done] = [[gate(), gate()], gate()]
    const transactions = held.map(({ open }) => prisma.$transaction(() => (open(), done.opened), { timeout: 50_000 }))
    await Promise.all(held.map(({ opened }) => opened))
    try {
      const servers = await inParallel(8, () => times(3, async () => seenOn(prisma, await insert())))
      expect(servers.flat()).toEqual(Array(24).fill(standby))
    } finally {
      done.open()
    }
    await Promise.all(transactions)

    const sql = `SELECT count(*)::int AS n FROM pg_stat_activity WHERE datname = '${db.name}'`
    await eventually(async () => expect(await db.primary.query(sql)).toEqual([{ n: 2 }]))
  })

  test("reads that wait because the primary's pool is full get its connections as those come free", async () => {
    const prisma = db.track(
      db.client(db.primary, {}, { max: 2 }).$extends(readWriteSplit({ replicas: db.replicas(), waitForReplicaMs: 0 })),
    )
    await db.pause()
    const address = await insert()
    const servers = await inParallel(
      200,
      async () => (await prisma.seenUser.findFirst({ where: { email: address } }))?.server,
    )
    expect(servers).toEqual(Array(200).fill('primary'))
  })

  test("freshness: 'window' proves nothing, and one warning says so", async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const prisma = db.split({ freshness: 'window', windowMs: 1 })
    expect(await times(5, () => who(prisma))).toEqual(Array(5).fill('primary'))
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining("consistency: 'eventual'"), { code: 'RW_SPLIT_NO_POSITIONS' }],
    ])
  })
})

describe.each([
  ['positions', ''],
  ['no position functions', refusingPositions()],
])('with %s', (_, sql) => {
  test('no order of savepoints, prepared and asynchronous commits and pauses makes a read stale', async () => {
    const database = await db.addDatabase('mixed', `${MIGRATION}; ${sql}`)
    await db.catchUp()
    const prisma = db.track(
      db
        .connect(db.url(db.primary, database))
        .$extends(readWriteSplit({ replicas: db.replicas(database), waitForReplicaMs: 2 })),
    )
    const writers = await inParallel(3, async () => {
      const client = new Client(db.url(db.primary, database))
      await client.connect()
      db.track({ $disconnect: () => client.end() })
      return { client, rows: undefined as number | undefined }
    })
    const INSERT = `INSERT INTO "Order" (total) VALUES (1)`
    const steps = [
      'write',
      'write',
      'savepoint',
      'undone',
      'commit',
      'commit',
      'async',
      'prepared',
      'rollback',
      'pause',
      'resume',
      'resume',
    ] as const
    let acknowledged = 0

    for (const [index, step] of fc.sample(fc.tuple(fc.nat(2), fc.constantFrom(...steps)), {
      seed: 20270101,
      numRuns: 500,
    })) {
      const writer = writers[index]!
      const run = (statement: string) => writer.client.query(statement)
      if (step === 'pause') await db.pause(db.standbys[index % 2]!)
      else if (step === 'resume') await db.resume()
      else if (step === 'write' || step === 'savepoint' || step === 'undone') {
        if (writer.rows === undefined) await run('BEGIN')
        await run(
          step === 'write' ? INSERT : `SAVEPOINT s; ${INSERT}; ${step === 'undone' ? 'ROLLBACK TO s' : 'RELEASE s'}`,
        )
        writer.rows = (writer.rows ?? 0) + Number(step !== 'undone')
      } else if (writer.rows !== undefined) {
        if (step === 'async') await run('SET LOCAL synchronous_commit = off')
        if (step === 'prepared') await run(`PREPARE TRANSACTION '${database}'`)
        await run(step === 'rollback' ? 'ROLLBACK' : step === 'prepared' ? `COMMIT PREPARED '${database}'` : 'COMMIT')
        if (step !== 'rollback') acknowledged += writer.rows
        writer.rows = undefined
      }
      expect(await prisma.order.count()).toBe(acknowledged)
    }
    expect(reasonsOf(prisma).read).toBeGreaterThan(0)
    expect(replicaStatus(prisma, 'standby-1').freshness).toBe(sql ? 'snapshot' : 'wal')
  })
})

describe('what a replica has said', () => {
  test('does not hold for a new connection, which may lead to another server', async () => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    const prisma = db.split({ replicas: [db.connect(proxy.url)] })
    await db.pause(db.standbys[1])
    const where = { email: await insert() }
    await eventually(async () => expect(await seenOn(prisma, where.email)).toBe('standby-1'))
    proxy.pointTo(db.standbys[1].url)
    const rows = await inParallel(4, () => times(5, () => prisma.seenUser.findFirstOrThrow({ where })))
    expect(rows.flat().map(({ server }) => server)).not.toContain('standby-2')
  })

  test('does not make raw SQL run twice, if a new connection leads to the primary', async () => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    const prisma = db.split({ replicas: [db.connect(proxy.url, {}, { maxUses: 3 })], rawReads: 'replica' })
    await eventually(async () => expect(await whoRaw(prisma)).toBe('standby-1'))
    proxy.pointTo(db.primary.url)
    await db.sql('TRUNCATE "Order"')
    const insertOne = () => prisma.$queryRaw`INSERT INTO "Order" (total) VALUES (1) RETURNING id`
    const outcomes = await Promise.allSettled(Array.from({ length: 8 }, insertOne))
    const codes = outcomes.flatMap((it) => (it.status === 'rejected' ? it.reason.code : []))
    expect(codes.filter((code) => code !== 'NO_REPLICA_AVAILABLE')).toEqual([])
    expect((await db.sql('SELECT 1 FROM "Order"')).length).toBeLessThanOrEqual(8)
  })

  describeWithProcesses('on a standby that goes back when one of its processes is killed', () => {
    test('does not outlast its connections', async () => {
      const [server] = db.standbys
      const prisma = db.split({ replicas: [db.client(server)] })
      const events = record(prisma, 'operation')
      const address = await insert()
      await eventually(async () => expect(await seenOn(prisma, address)).toBe('standby-1'))
      await delayReplay(server, 3_600_000)
      await killOneProcess(server)
      const isBack =
        (await server.query(`SELECT 1 FROM "User" WHERE email = '${address}'`, { database: db.name })).length === 0
      expect([isBack, await seenOn(prisma, address), events.at(-1).reason]).toEqual([true, 'primary', 'not-caught-up'])
    })
  })
})
