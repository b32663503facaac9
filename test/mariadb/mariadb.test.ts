import { coreOf } from '../../src/core/api/routed-client.js'
import { readWriteSplit, withSession } from '../../src/index.js'
import { email, eventually, keepReading, record, replicaStatus, tally, times, who } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { engine, isMysql, isMysqlFrom } from './engine.js'
import { startReplication } from './replication.js'

const OTHER_UUID = '11111111-2222-3333-4444-555555555555'
const postgres = useCluster()
let maria: Awaited<ReturnType<typeof startReplication>>

beforeAll(async () => void (maria = await startReplication()), 120_000)
afterEach(() => maria.catchUp())
afterAll(() => maria.stop())

const clients = (user?: string) => ({
  primary: maria.primary.client(user),
  replicas: maria.replicas.map((replica) => replica.client(user)),
})
function make(options: object = {}, user?: string) {
  const { primary, replicas } = clients(user)
  return postgres.track(primary.$extends(readWriteSplit({ replicas, ...options })))
}
const write = async (prisma: any) => (await prisma.order.create({ data: { total: 1 } })).id as number
const sees = async (prisma: any, id: number) => (await prisma.order.count({ where: { id } })) === 1
const whoRaw = async (prisma: any) => (await prisma.$queryRaw`SELECT name FROM Server WHERE id = ${1}`)[0].name
const onReplica = (ask: () => Promise<string>) => eventually(async () => expect(await ask()).toMatch(/^replica/))

test('reads take turns on the replicas, and transactions use the primary', async () => {
  const prisma = make()
  expect(await times(4, () => who(prisma))).toEqual(['replica-1', 'replica-2', 'replica-1', 'replica-2'])
  expect([await prisma.$transaction((tx) => who(tx)), await whoRaw(prisma)]).toEqual(['primary', 'primary'])
  expect(await prisma.$routing.check()).toEqual({ ok: true, problems: [] })
})

test("a read sees another client's write, on a replica once that has it, with no transaction around it", async () => {
  const [prisma, writer] = [make(), postgres.track(clients().primary)]
  const events = record(prisma, 'operation')
  expect(await times(200, async () => sees(prisma, await write(writer)))).not.toContain(false)
  expect(new Set(events.map(({ target }) => target))).toContain('replica-1')
  expect(coreOf(prisma).directory.registry.defaultSource.cluster.replicas.map(({ isUnsure }) => isUnsure)).toEqual([
    false,
    false,
  ])
  await maria.pause()
  expect([await sees(prisma, await write(writer)), events.at(-1).reason]).toEqual([true, 'not-caught-up'])
})

test('a session and its token wait for the GTID of their write', async () => {
  const [here, there] = [make({ consistency: 'eventual' }), make({ consistency: 'eventual' })]
  await maria.pause()
  const [id, token] = await withSession(async () => {
    const written = await write(here)
    await here.$routing.probe()
    expect([await sees(here, written), await who(here)]).toEqual([true, 'primary'])
    return [written, await here.$routing.token()] as const
  })
  expect(await sees(there, id)).toBe(false)
  await there.$routing.probe()
  await withSession(
    async () => {
      expect(await sees(there, id)).toBe(true)
      await maria.replicas[1]!.query(engine.startReplica)
      await onReplica(() => who(there))
      expect(tally(await times(4, () => who(there)))).toEqual({ 'replica-2': 4 })
    },
    { token },
  )
  expect(replicaStatus(there, 'replica-1').freshness).toBe('gtid')
})

test('every GTID domain or origin must have been applied', async () => {
  const prisma = make({ consistency: 'read-your-writes' })
  await maria.pause()
  const origin = isMysql ? `gtid_next = '${OTHER_UUID}:5'` : 'gtid_domain_id = 7'
  await maria.primary.query(`SET ${origin}; INSERT INTO app.\`Order\` (total) VALUES (7)`)
  await prisma.$executeRaw`DO 0`
  await prisma.$routing.probe()
  expect(await who(prisma)).toBe('primary')
  await maria.catchUp()
  await onReplica(() => who(prisma))
})

test('a source with a schema is refused', () => {
  const sources = { a: { schema: 'a' } }
  expect(() => clients().primary.$extends(readWriteSplit({ sources }))).toThrow(
    'needs PostgreSQL with @prisma/adapter-pg',
  )
})

test('none of 300 rows is missed right after its insert', async () => {
  const prisma = make()
  expect(await withSession(() => times(300, async () => sees(prisma, await write(prisma))))).not.toContain(false)
})

test('maxLagMs takes stopped replicas out, and puts them back', async () => {
  const prisma = make({ maxLagMs: 300 })
  await onReplica(() => who(prisma))
  await maria.pause()
  await write(prisma)
  await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('lagging'))
  expect(await who(prisma)).toBe('primary')
  await maria.catchUp()
  await onReplica(() => who(prisma))
})

test('raw reads use replicas, a raw write goes on to the primary, and an administrator never risks one', async () => {
  const prisma = make({ rawReads: 'replica' })
  await onReplica(() => whoRaw(prisma))
  const events = record(prisma, 'operation')
  await prisma.$queryRawUnsafe(`INSERT INTO \`Order\` (total) VALUES (?) ${isMysql ? '' : 'RETURNING id'}`, 4242)
  expect(events).toMatchObject([{ target: 'primary', tries: 2 }])
  expect(await prisma.$primary().order.count({ where: { total: 4242 } })).toBe(1)

  const admin = make({ rawReads: 'replica' }, 'root')
  await admin.$connect()
  await admin.$routing.probe()
  expect(await whoRaw(admin)).toBe('primary')
  expect((await admin.$routing.check()).problems).toMatchObject([
    { code: 'user-may-write' },
    { code: 'user-may-write' },
  ])
})

test("a query's own error passes through once", async () => {
  const prisma = make()
  const events = record(prisma, 'operation')
  await expect(prisma.$replica().$queryRaw`SELECT * FROM missing`).rejects.toThrow("doesn't exist")
  expect([events[0].tries, replicaStatus(prisma, 'replica-1').state]).toEqual([1, 'up'])
})

test.each(['SIGKILL', 'SIGTERM'] as const)(
  '%s of a replica under load fails no read, and it comes back',
  async (signal) => {
    const prisma = make()
    const { answers, stop } = keepReading(prisma, 6)
    await eventually(() => expect(answers).toContain('replica-1'))
    await maria.replicas[0]!.stop(signal)
    await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('down'))
    await maria.replicas[0]!.start()
    answers.length = 0
    await eventually(() => expect(answers).toContain('replica-1'))
    await stop()
  },
)

test('a replica that is down at start-up is reported, and does not stop the application', async () => {
  await maria.replicas[0]!.stop('SIGKILL')
  const prisma = make()
  await prisma.$connect()
  expect(await times(2, () => who(prisma))).toEqual(['replica-2', 'replica-2'])
  await eventually(async () => (await who(prisma), expect(replicaStatus(prisma, 'replica-1').state).toBe('down')))
  await maria.replicas[0]!.start()
  await eventually(async () => expect(await who(prisma)).toBe('replica-1'))
})

test('a replica that is made writable leaves the rotation until it is read-only again', async () => {
  const prisma = make()
  await prisma.$connect()
  await prisma.$routing.probe()
  await maria.replicas[0]!.query('SET GLOBAL read_only = 0')
  await prisma.$routing.probe()
  expect(replicaStatus(prisma, 'replica-1').state).toBe('promoted')
  expect((await prisma.$routing.check()).problems).toMatchObject([{ target: 'replica-1', code: 'writable' }])
  await maria.replicas[0]!.query('SET GLOBAL read_only = 1')
  await eventually(async () => expect(await who(prisma)).toBe('replica-1'))
})

test('with a primary that has no binary log, reads use that primary, and one warning names the cure', async () => {
  const [one, two] = maria.replicas.map((replica) => replica.client())
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
  await maria.replicas[0]!.query('SET GLOBAL read_only = 0')
  try {
    const prisma = postgres.track(one!.$extends(readWriteSplit({ replicas: [two!] })))
    await prisma.$connect()
    await prisma.$routing.probe()
    expect(replicaStatus(prisma, 'replica-1').freshness).toBeNull()
    expect(await times(3, () => who(prisma))).toEqual(Array(3).fill('replica-1'))
    expect(warn.mock.calls).toEqual([[expect.stringContaining('GTIDs'), { code: 'RW_SPLIT_NO_POSITIONS' }]])
    expect((await prisma.$routing.check()).problems).toContainEqual(expect.objectContaining({ code: 'no-positions' }))
  } finally {
    warn.mockRestore()
    await maria.replicas[0]!.query('SET GLOBAL read_only = 1')
  }
})

test.each([
  ['autocommit', 0, 1],
  ['completion_type', 1, 0],
])('a replica with %s = %s, whose connections would keep their snapshots, is left out', async (name, wrong, right) => {
  const [odd] = maria.replicas
  await odd!.query(`SET GLOBAL ${name} = ${wrong}`)
  try {
    const prisma = make({ waitForReplicaMs: 1000 })
    const seesOwn = async () => {
      const id = await write(prisma)
      await prisma.$transaction((tx) => who(tx), { readOnly: true })
      return [await sees(prisma, id), await who(prisma)].join()
    }
    expect(
      (await withSession(() => times(20, seesOwn))).filter((it) => !/^true,(primary|replica-2)$/.test(it)),
    ).toEqual([])
    expect(replicaStatus(prisma, 'replica-1').state).toBe('down')
    expect((await prisma.$routing.check()).problems).toMatchObject([{ target: 'replica-1', code: 'no-autocommit' }])
  } finally {
    await odd!.query(`SET GLOBAL ${name} = ${right}`)
  }
})

describe.each(['replica', 'primary'])('a read-only transaction on the %s', (role) => {
  // An administrator, whom a replica's read_only would not stop.
  const client = () => make({ defaultRead: role }, 'root')
  const insert = (it: any) => it.$executeRaw`INSERT INTO \`Order\` (total) VALUES (31)`
  const readOnly = { readOnly: true }

  test('refuses writes, and leaves its connection as it was', async () => {
    const prisma = client()
    expect(await prisma.$transaction((tx) => who(tx), readOnly)).toMatch(role)
    expect((await prisma.$transaction([prisma.server.findFirstOrThrow()], readOnly))[0].name).toMatch(role)
    await expect(prisma.$transaction(insert, readOnly)).rejects.toThrow('READ ONLY')
    await expect(prisma.$transaction([prisma.order.count(), insert(prisma)], readOnly)).rejects.toThrow('READ ONLY')
    await expect(prisma.$transaction([prisma.$executeRaw`TRUNCATE \`Order\``], readOnly)).rejects.toThrow('readOnly')
    await Promise.all([1, 2, 3, 4].map(() => prisma.$transaction(write)))
    expect(await prisma.$primary().order.count({ where: { total: 31 } })).toBe(0)
  })

  test.each([
    ['RepeatableRead', 0],
    ['ReadCommitted', 1],
  ] as const)('keeps the isolation level %s', async (isolationLevel, seen) => {
    const prisma = client()
    const growth = async (tx: any) => {
      const before = await tx.order.count()
      await write(prisma)
      await maria.catchUp()
      return (await tx.order.count()) - before
    }
    expect(await prisma.$transaction(growth, { readOnly: true, isolationLevel })).toBe(seen)
  })
})

if (isMysql) {
  test('a replica with a gap does not count as having what is missing in it', async () => {
    const [ahead] = maria.replicas
    const prisma = make({ replicas: [ahead!.client()] })
    await maria.pause()
    await withSession(async () => {
      const id = await write(prisma)
      // As parallel apply does, it commits the next transaction first.
      const [{ uuid, executed }] = await maria.primary.query(
        'SELECT @@server_uuid AS uuid, @@global.gtid_executed AS executed',
      )
      const next = Number(new RegExp(`${uuid}:1-(\\d+)`).exec(executed)![1]) + 1
      for (const server of [ahead!, maria.primary])
        await server.query(`SET gtid_next = '${uuid}:${next}'; BEGIN; COMMIT`)
      const token = await prisma.$routing.token()
      await prisma.$routing.probe()
      expect([await sees(prisma, id), await who(prisma)]).toEqual([true, 'primary'])
      await maria.catchUp()
      await onReplica(() => withSession(() => who(prisma), { token }))
    })
  })

  test('super_read_only lets an administrator send raw reads to a replica', async () => {
    await Promise.all(maria.replicas.map((it) => it.query('SET GLOBAL super_read_only = 1')))
    const admin = make({ rawReads: 'replica' }, 'root')
    await onReplica(() => whoRaw(admin))
    await Promise.all(maria.replicas.map((it) => it.query('SET GLOBAL super_read_only = 0')))
  })
}

if (isMysqlFrom('8')) {
  test('a user whose role overrides read_only sends no raw read to a replica', async () => {
    await maria.primary.query(`CREATE ROLE operator; GRANT CONNECTION_ADMIN ON *.* TO operator;
      CREATE USER staff@localhost DEFAULT ROLE operator; GRANT ALL ON app.* TO staff@localhost`)
    await maria.catchUp()
    const prisma = make({ rawReads: 'replica' }, 'staff')
    await prisma.$connect()
    await prisma.$routing.probe()
    expect([await whoRaw(prisma), await who(prisma)]).toEqual(['primary', 'replica-1'])
    expect((await prisma.$routing.check()).problems).toContainEqual(expect.objectContaining({ code: 'user-may-write' }))
  })
}

if (isMysqlFrom('8.3')) {
  test('a token waits for a write under a tag, as the tag counts it', async () => {
    const [here, there] = [make(), make({ consistency: 'eventual' })]
    const tagged = (tag: string) => `SET gtid_next = 'AUTOMATIC:${tag}'; INSERT INTO app.\`Order\` (total) VALUES (83)`
    await maria.primary.query(`${tagged('batch')}; ${tagged('_other')}; ${tagged('_other')}`)
    await maria.catchUp()
    await maria.pause()
    const token = await withSession(async () => {
      await maria.primary.query(tagged('batch'))
      await here.$executeRaw`DO 0`
      return here.$routing.token()
    })
    const count = () => there.order.count({ where: { total: 83 } })
    await there.$routing.probe()
    expect([await count(), await withSession(count, { token })]).toEqual([3, 4])
    await maria.catchUp()
    await onReplica(() => withSession(() => who(there), { token }))
  })
}

test('a MariaDB source works beside PostgreSQL, with its own SQL dialect, transactions and freshness', async () => {
  const options = () => ({ consistency: 'eventual', sources: { orders: { ...clients(), models: ['Order'] } } })
  const [here, there] = [postgres.split(options()), postgres.split(options())]
  const orders = here.$source('orders')
  expect(await whoRaw(orders)).toBe('primary')
  expect(await orders.$queryRawUnsafe('SELECT CAST(? AS CHAR) AS text', 'a')).toEqual([{ text: 'a' }])
  expect(await here.$queryRaw`SELECT ${'a'}::text AS text`).toEqual([{ text: 'a' }])
  const undone = orders.$transaction(async (tx) => {
    await tx.$executeRaw`INSERT INTO \`Order\` (total) VALUES (${999})`
    expect(await tx.order.count({ where: { total: 999 } })).toBe(1)
    throw new Error('roll back')
  })
  await expect(undone).rejects.toThrow('roll back')
  expect(await here.$primary().order.count({ where: { total: 999 } })).toBe(0)

  await Promise.all([maria.pause(), postgres.pause()])
  const where = { email: email() }
  const [id, token] = await withSession(async () => {
    await here.user.create({ data: where })
    return [await write(here), await here.$routing.token()] as const
  })
  const both = async () => [await sees(there, id), await there.user.count({ where })]
  expect(await both()).toEqual([false, 0])
  await there.$routing.probe()
  expect(await withSession(both, { token })).toEqual([true, 1])
  expect(await postgres.sql('SELECT 1 FROM "Order"')).toEqual([])

  const mixed = postgres.split({ replicas: [maria.replicas[0]!.client()] })
  expect((await mixed.$routing.check()).problems).toMatchObject([{ code: 'other-engine' }])
})
