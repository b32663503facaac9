import { PrismaPg } from '@prisma/adapter-pg'
import { readFileSync, writeFileSync } from 'node:fs'
import { Prisma, PrismaClient } from '../../../prisma/generated/client.js'
import { readWriteSplit, withSession } from '../../../src/index.js'
import { freePort } from '../../../src/testing/free-port.js'
import { email, eventually, keepReading, record, replicaStatus, tally, times, who, whoRaw } from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster()
const standby = expect.stringMatching(/^standby-/)
const stateOf = (prisma: any, name = 'standby-1') => replicaStatus(prisma, name).state
const untilState = (prisma: any, state: string, name?: string) =>
  eventually(() => expect(stateOf(prisma, name)).toBe(state))
const changed = (parts: object) => Object.assign(new URL(db.url(db.standbys[0])), parts).href
const refusing = async () => ({ name: 'dead', client: db.connect(changed({ port: await freePort() })) })
const only = (options: object = {}) => db.split({ replicas: db.replicas().slice(0, 1), ...options })

/** Resolves once a statement of ours is asleep on the first standby, and gives its process id. */
const sleeper = () =>
  eventually(async () => {
    const sql = `SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = '${db.name}'`
    return (await db.standbys[0].query(sql))[0]!.pid
  })
const terminateSleeper = async () => db.standbys[0].query(`SELECT pg_terminate_backend(${await sleeper()})`)

describe('a read that fails because of its replica', () => {
  test('is tried on another replica, while user extensions run once', async () => {
    const hook = jest.fn(({ args, query }: any) => query(args))
    const proxy = await proxyTo(db.url(db.standbys[0]))
    const replicas = [{ name: 'dead', client: db.connect(proxy.url) }, ...db.replicas().slice(1)]
    const split = db.split({ replicas, ...EVENTUAL, maxLagMs: Infinity })
    const prisma = split.$extends({ query: { $allOperations: hook } })
    const [events, changes] = [record(prisma, 'operation'), record(prisma, 'replica')]

    await prisma.$routing.probe()
    proxy.stop()
    expect(await times(3, () => who(prisma))).toEqual(Array(3).fill('standby-2'))
    expect(hook).toHaveBeenCalledTimes(3)
    expect(events.map(({ tries }) => tries)).toEqual([2, 1, 1])
    expect(changes).toEqual([
      { source: 'default', replica: 'dead', state: 'down', previous: 'up', cause: 'unreachable' },
    ])
  })

  test('then on the primary, as a batch of findUnique too', async () => {
    const prisma = db.split({ replicas: [await refusing()] })
    const events = record(prisma, 'operation')
    const rows = await Promise.all([1, 2, 3].map((id) => prisma.server.findUniqueOrThrow({ where: { id } })))
    expect(rows.map(({ id, name }) => `${id} ${name}`)).toEqual(['1 primary', '2 primary', '3 primary'])
    expect(await who(prisma.$replica())).toBe('primary')
    expect(events.map(({ reason }) => reason)).toEqual(Array(4).fill('fallback'))
  })

  test("does not reach the primary with fallback: 'error'", async () => {
    const prisma = db.split({ replicas: [await refusing()], fallback: 'error' })
    for (const attempt of [who, who, (client: any) => client.$replica().$transaction(who)]) {
      await expect(attempt(prisma)).rejects.toMatchObject({ name: 'UnavailableError', code: 'NO_REPLICA_AVAILABLE' })
    }
    expect(prisma.$routing.status().sources[0]!.primary.counts.reads).toBe(0)
    expect(await who(prisma.$primary())).toBe('primary')
  })

  test('moves on from a client that cannot start', async () => {
    const adapter = new PrismaPg({ connectionString: db.url(db.standbys[0]) })
    adapter.connect = () => Promise.reject(new Prisma.PrismaClientInitializationError('No server', 'any'))
    const prisma = db.split({ replicas: [new PrismaClient({ adapter })] })
    expect([await who(prisma), stateOf(prisma, 'replica-1')]).toEqual(['primary', 'down'])
  })

  test('moves on as raw SQL too, if it was never sent', async () => {
    expect(await whoRaw(db.split({ replicas: [await refusing()] }).$replica())).toBe('primary')
  })

  test('never moves off a named replica', async () => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    const prisma = db.split({ replicas: [{ name: 'dead', client: db.connect(proxy.url) }, ...db.replicas()] })
    await prisma.$routing.probe()
    proxy.stop()
    await prisma.$routing.probe()
    const refused = { name: 'PrismaClientKnownRequestError', code: expect.stringMatching(/P1001|ECONNREFUSED/) }
    await expect(who(prisma.$replica('dead'))).rejects.toMatchObject(refused)
    expect(stateOf(prisma, 'dead')).toBe('down')
    await expect(who(db.split({ replicas: [await refusing()] }).$replica('dead'))).rejects.toMatchObject({
      code: 'NO_REPLICA_AVAILABLE',
      message: expect.stringContaining('is unreachable'),
    })
  })

  test.each([
    ['a wrong password', { password: 'wrong' }],
    ['no such database', { pathname: 'missing' }],
  ])('moves on from %s', async (_, parts) => {
    const prisma = db.split({ replicas: [{ name: 'bad', client: db.connect(changed(parts)) }] })
    expect(await who(prisma)).toBe('primary')
    expect(replicaStatus(prisma, 'bad')).toMatchObject({ state: 'down', lastError: { kind: 'unreachable' } })
  })

  test('moves on from a replica that is out of connections', async () => {
    const user = `${db.name}_limited`
    await db.sql(`CREATE ROLE ${user} LOGIN PASSWORD 'secret' CONNECTION LIMIT 0 IN ROLE pg_read_all_data`)
    await db.catchUp()
    const prisma = db.split({
      replicas: [{ name: 'full', client: db.connect(changed({ username: user, password: 'secret' })) }],
    })
    expect(await who(prisma)).toBe('primary')
    expect(replicaStatus(prisma, 'full').lastError.code).toBe('53300')
    await db.sql(`ALTER ROLE ${user} CONNECTION LIMIT -1`)
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
  })

  test('moves on when its connection is terminated', async () => {
    const read = only().slow.findFirstOrThrow().then()
    await terminateSleeper()
    expect((await read).server).toBe('primary')
  })

  test('moves on from a table that a standby cannot read', async () => {
    const database = await db.addDatabase(
      'unlogged',
      'CREATE UNLOGGED TABLE "Server" AS SELECT 1 id, text \'x\' "name", text \'y\' "database"',
    )
    await db.catchUp()
    const prisma = db
      .connect(db.url(db.primary, database))
      .$extends(readWriteSplit({ replicas: db.replicas(database) }))
    expect(await who(db.track(prisma))).toBe('x')
    expect(stateOf(prisma)).toBe('up')
  })
})

describe('what is never sent again', () => {
  test("a query's own error, even one that quotes a connection error", async () => {
    const prisma = db.split()
    const events = record(prisma, 'operation')
    await expect(prisma.user.findUniqueOrThrow({ where: { id: -1 } })).rejects.toMatchObject({ code: 'P2025' })
    await expect(
      prisma.$replica().$queryRaw`SELECT ${'\nConnection terminated unexpectedly'}::text::int`,
    ).rejects.toThrow()
    const impatient = db.split({ replicas: [db.client(db.standbys[0], {}, { statement_timeout: 50 })] })
    await expect(impatient.slow.findFirst()).rejects.toThrow('statement timeout')
    expect(events.map(({ tries }) => tries)).toEqual([1, 1])
    expect([stateOf(prisma), stateOf(prisma, 'standby-2'), stateOf(impatient, 'replica-1')]).toEqual(['up', 'up', 'up'])
  })

  test('an interactive transaction', async () => {
    const prisma = db.split({ replicas: [db.clientWithOwnPool(db.standbys[0])] })
    const failed = expect(prisma.$replica().$transaction((tx) => tx.slow.findFirst())).rejects.toThrow()
    await terminateSleeper()
    await failed
    await prisma.$disconnect()
    expect(prisma.$routing.status().sources[0]!.primary.counts).toMatchObject({ reads: 0, writes: 0 })
  })

  test('a slow read, unless readTimeoutMs is set', async () => {
    const [patient, hasty] = [only(), only({ readTimeoutMs: 100 })]
    const rows = await Promise.all([patient.slow.findFirstOrThrow(), hasty.slow.findFirstOrThrow()])
    expect(rows.map(({ server }) => server)).toEqual(['standby-1', 'primary'])
    expect((await hasty.$replica('standby-1').slow.findFirstOrThrow()).server).toBe('standby-1')
    expect([stateOf(patient), stateOf(hasty)]).toEqual(['up', 'up'])
  })
})

describe("rawReads: 'replica'", () => {
  const warm = async () => {
    const prisma = db.split({ rawReads: 'replica' })
    await eventually(async () => expect(await whoRaw(prisma)).toEqual(standby))
    return prisma
  }

  test('sends a write that the standby refuses to the primary, once', async () => {
    const prisma = await warm()
    const events = record(prisma, 'operation')
    const address = email()
    await db.pause()
    await withSession(async () => {
      await prisma.$queryRaw`WITH u AS (INSERT INTO "User" (email) VALUES (${address}) RETURNING id) SELECT * FROM u`
      expect(await prisma.$queryRaw`SELECT server FROM "SeenUser" WHERE email = ${address}`).toEqual([
        { server: 'primary' },
      ])
    })
    expect(events[0]).toMatchObject({ target: 'primary', tries: 2, outcome: 'ok' })
    expect(stateOf(prisma)).toBe('up')
  })

  test.each([
    `SELECT nextval('"User_id_seq"')`,
    'SELECT id FROM "User" FOR UPDATE',
    'SELECT pg_current_wal_lsn()::text',
    'SELECT txid_current()',
  ])('runs %s on the primary', async (sql) => {
    const prisma = await warm()
    const events = record(prisma, 'operation')
    await prisma.$queryRawUnsafe(sql)
    expect(events).toMatchObject([{ target: 'primary', tries: 2 }])
  })

  test('leaves $executeRaw on the primary, and does not move a refusal off $replica()', async () => {
    const prisma = await warm()
    const events = record(prisma, 'operation')
    await prisma.$executeRaw`SELECT 1`
    await expect(prisma.$replica().$queryRaw`SELECT txid_current()`).rejects.toThrow('during recovery')
    expect(events).toMatchObject([
      { target: 'primary', tries: 1 },
      { target: standby, tries: 1 },
    ])
  })

  test('does not use a replica that could be written to', async () => {
    const prisma = db.split({ rawReads: 'replica', replicas: [db.client()] })
    const events = record(prisma, 'operation')
    await times(2, async () => (await whoRaw(prisma), prisma.$routing.probe()))
    expect(events.map(({ target }) => target)).toEqual(['primary', 'primary'])
  })
})

describeWithProcesses('a standby that', () => {
  test.each(['crash', 'shutDown', 'restart'] as const)(
    'does a %s under load fails no read, and comes back',
    async (fault) => {
      const prisma = db.split()
      const changes = record(prisma, 'replica')
      const { answers, stop } = keepReading(prisma, 8)
      await eventually(() => expect(answers).toContain('standby-1'))
      await db.standbys[0][fault]()
      if (fault !== 'restart') {
        await untilState(prisma, 'down')
        await db.standbys[0].restart()
      }
      await eventually(() => expect(changes.at(-1)?.state).toBe('up'))
      answers.length = 0
      await eventually(() => expect(answers).toContain('standby-1'))
      await stop()
      expect(changes.every(({ replica }) => replica === 'standby-1')).toBe(true)
    },
  )

  test('is starting up is passed over', async () => {
    const server = db.standbys[0]
    await server.query('ALTER SYSTEM SET hot_standby = off')
    const file = `${(await server.query('SHOW data_directory'))[0]!.data_directory}/postgresql.auto.conf`
    await server.shutDown()
    const starting = server.restart().catch(() => {})
    const prisma = only()
    await eventually(async () => {
      expect(await who(prisma)).toBe('primary')
      expect(replicaStatus(prisma, 'standby-1').lastError.code).toBe('57P03')
    })
    writeFileSync(file, readFileSync(file, 'utf8').replace(/^hot_standby.*$/m, ''))
    await server.restart()
    await starting
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
  })

  test('cancels a read that is in the way of replay stays in the rotation', async () => {
    const server = db.standbys[0]
    await server.query('ALTER SYSTEM SET max_standby_streaming_delay = 0')
    await server.query('SELECT pg_reload_conf()')
    const prisma = only()
    const read = prisma.slow.findFirstOrThrow().then()
    await sleeper()
    await db.sql("BEGIN; LOCK \"Slow\"; SELECT txid_current(), pg_logical_emit_message(true, 'x', ''); COMMIT")
    expect((await read).server).toBe('primary')
    expect(replicaStatus(prisma, 'standby-1')).toMatchObject({ state: 'up', lastError: { kind: 'conflict' } })
  })

  test('freezes stops getting reads, and loses those it has when it is down or after readTimeoutMs', async () => {
    const [patient, hasty] = [db.split(), db.split({ readTimeoutMs: 200 })]
    for (const prisma of [patient, hasty]) await times(2, () => who(prisma))
    db.standbys[0].freeze()
    try {
      const stuck = who(patient)
      expect(await who(hasty)).toBe('standby-2')
      expect(replicaStatus(patient, 'standby-1').inFlight).toBe(1)
      for (const prisma of [patient, hasty]) {
        await untilState(prisma, 'down')
        expect(tally(await times(4, () => who(prisma)))).toEqual({ 'standby-2': 4 })
      }
      expect(replicaStatus(patient, 'standby-1')).toMatchObject({ inFlight: 1, lastError: { kind: 'unresponsive' } })
      await hasty.$disconnect()
      db.standbys[0].thaw()
      expect(await stuck).toBe('standby-2')
      await untilState(patient, 'up')
    } finally {
      db.standbys[0].thaw()
    }
  })

  test('has only just frozen does not hold up $disconnect with a read that was given up', async () => {
    const prisma = only({ readTimeoutMs: 100 })
    await who(prisma.$replica('standby-1'))
    db.standbys[0].freeze()
    try {
      expect(await who(prisma)).toBe('primary')
      await expect(prisma.$disconnect()).resolves.toBeUndefined()
    } finally {
      db.standbys[0].thaw()
    }
  })

  test("takes no connection within the driver's time limit is passed over, by raw SQL too", async () => {
    const make = () => db.split({ replicas: [db.client(db.standbys[0], {}, { connectionTimeoutMillis: 200 })] })
    db.standbys[0].freeze()
    try {
      expect([await who(make()), await whoRaw(make().$replica())]).toEqual(['primary', 'primary'])
    } finally {
      db.standbys[0].thaw()
    }
  })

  test('is cut off from its primary counts as lagging once there is a write', async () => {
    const server = db.standbys[0]
    const set = async (value: unknown) => {
      await server.query(`ALTER SYSTEM SET primary_conninfo = '${value}'`)
      await server.query('SELECT pg_reload_conf()')
    }
    const prisma = db.split({ maxLagMs: 300 })
    await set('')
    await eventually(async () => expect(await server.query('SELECT 1 FROM pg_stat_wal_receiver')).toEqual([]))
    await prisma.user.create({ data: { email: email() } })
    await untilState(prisma, 'lagging')
    await set(db.primary.url)
    await untilState(prisma, 'up')
  })

  // Last, as it cannot be undone.
  test('is promoted leaves the rotation, also for a client that never saw it in recovery', async () => {
    const watching = db.split({ maxLagMs: 5000 })
    await eventually(async () => expect(await who(watching)).toBe('standby-1'))
    await db.standbys[0].promote()
    await untilState(watching, 'promoted')
    expect(await times(4, () => who(watching))).not.toContain('standby-1')

    const late = db.split()
    await withSession(() => late.user.create({ data: { email: email() } }).then(() => who(late)))
    await untilState(late, 'promoted')
    expect((await late.$routing.check()).problems).toMatchObject([{ target: 'standby-1', code: 'writable' }])
  })

  test('follows a timeline that the primary has left never counts as caught up', async () => {
    const [promoted, loyal] = db.standbys
    const prisma = db.track(db.client(promoted).$extends(readWriteSplit({ replicas: [db.client(loyal)] })))
    for (let index = 0; index < 3; index++) await db.sql('SELECT txid_current(), pg_switch_wal()')
    await loyal.waitForCatchUp()
    await withSession(async () => {
      await prisma.user.create({ data: { email: email() } })
      await prisma.$routing.probe()
      expect(await who(prisma)).toBe('standby-1')
    })
  })
})
