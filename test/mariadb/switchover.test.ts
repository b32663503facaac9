import { readWriteSplit, withSession } from '../../src/index.js'
import { aged, eventually, record, replicaStatus, times, who } from '../support/ask.js'
import { useProxies } from '../support/proxy.js'
import { engine, isMysql } from './engine.js'
import { startReplication } from './replication.js'

const proxyTo = useProxies()
const write = async (prisma: any) => (await prisma.order.create({ data: { total: 1 } })).id as number
const sees = async (prisma: any, id: number) => (await prisma.order.count({ where: { id } })) === 1

describe.each([
  ['logs what it applies', true],
  ['logs only its own writes', false],
])('with a successor that %s', (_, logsAll) => {
  let maria: Awaited<ReturnType<typeof startReplication>>
  let [old, one, two] = [] as any[]
  const clients: any[] = []

  beforeEach(async () => {
    maria = await startReplication(['--log-bin=binlog', engine.logsWhatItApplies(logsAll)])
    ;[old, one, two] = [maria.primary, ...maria.replicas]
  }, 120_000)
  afterEach(async () => {
    for (const client of clients.splice(0)) await client.$disconnect()
    await maria.stop()
  })

  const make = (primary: any, options: object = {}): any => {
    clients.push(primary.$extends(readWriteSplit({ replicas: [one.client(), two.client()], ...options })))
    return clients.at(-1)
  }
  const reach = (server: any, leader: any) => server.reach(leader)

  test('behind one address, tokens stay right and connections to the demoted server are ended', async () => {
    const proxy = await proxyTo(`mysql://127.0.0.1:${old.port}`)
    const prisma = make(old.client('app', proxy.port))
    await Promise.all([1, 2, 3, 4].map(async () => prisma.$executeRaw`DO SLEEP(0.1)`))
    await two.query(`${engine.stopReplica} SQL_THREAD`)
    const [id, token] = await withSession(async () => [await write(prisma), await prisma.$routing.token()] as const)

    await old.query('SET GLOBAL read_only = 1')
    await reach(one, old)
    await one.promote()
    proxy.pointTo(one.port)

    const late = make(old.client('app', proxy.port), { replicas: [two.client()] })
    const readsRight = async () => {
      for (const it of [token, aged(token)]) {
        await withSession(async () => (await late.$routing.probe(), expect(await sees(late, id)).toBe(true)), {
          token: it,
        })
      }
    }
    await readsRight()
    await expect(write(prisma)).rejects.toThrow('read-only')
    await eventually(() => times(8, () => write(prisma)), 10_000)
    await readsRight()
    expect(await times(8, () => who(prisma.$primary()))).toEqual(Array(8).fill('replica-1'))

    await two.query(engine.startReplica)
    await reach(two, old)
    await two.follow(one)
    await eventually(async () => expect(await withSession(() => who(late), { token })).toBe('replica-2'))
  })

  test('followPrimary follows a switchover, and the old primary becomes a replica', async () => {
    const prisma = make(old.client(), { followPrimary: true })
    const token = await withSession(async () => {
      await write(prisma)
      await maria.catchUp()
      await old.query('SET GLOBAL read_only = 1')
      await one.promote()
      await two.query(engine.stopReplica)
      const events = record(prisma, 'operation')
      const id = await write(prisma)
      expect(events).toMatchObject([{ target: 'replica-1', role: 'primary', outcome: 'ok' }])
      await prisma.$routing.probe()
      expect([await sees(prisma, id), await who(prisma)]).toEqual([true, 'replica-1'])

      await old.query(engine.beforeRejoining)
      await Promise.all([old.follow(one), two.follow(one)])
      return prisma.$routing.token()
    })
    const inNewSession = () => withSession(() => who(prisma), { token })
    await eventually(async () => expect((await times(2, inNewSession)).sort()).toEqual(['primary', 'replica-2']))
    expect(await prisma.$routing.check()).toEqual({ ok: true, problems: [] })
  })

  test('followPrimary ends the work that fills the pool of a frozen primary, and loses no confirmed write', async () => {
    const prisma = make(old.client(), { followPrimary: true })
    await Promise.all([1, 2, 3, 4].map(async () => prisma.$executeRaw`DO SLEEP(0.1)`))
    await maria.catchUp()
    // With old news of the roles, the reads would wait for probes, and not fill the pool.
    await prisma.$routing.probe()
    old.signal('SIGSTOP')
    await eventually(() => expect(old.threadStates()).toEqual(new Set(['T'])))
    const reads = Promise.all(Array.from({ length: 4 }, () => who(prisma.$primary())))
    await eventually(() => expect(prisma.$routing.status().sources[0].primary.inFlight).toBe(4))
    const writes = Promise.allSettled(Array.from({ length: 10 }, () => write(prisma)))
    try {
      await one.promote()
      expect(await reads).toEqual(Array(4).fill('replica-1'))
    } finally {
      old.signal('SIGCONT')
    }
    const confirmed = (await writes).filter(({ status }) => status === 'fulfilled')
    expect(await one.query('SELECT id FROM app.`Order`')).toHaveLength(confirmed.length)
    expect(await old.query('SELECT id FROM app.`Order`')).toHaveLength(0)
  })

  test('followPrimary gives a crashed primary that comes back writable nothing, in any process', async () => {
    const prisma = make(old.client(), { followPrimary: true })
    await write(prisma)
    await maria.catchUp()
    await old.stop('SIGKILL')
    await one.promote()
    await eventually(() => write(prisma), 5000)
    await two.follow(one)
    await reach(two, one)
    await old.start()
    await eventually(() => expect(replicaStatus(prisma, 'primary').state).toBe('promoted'))
    for (const client of [prisma, make(old.client(), { followPrimary: true })]) {
      await write(client)
      expect(await who(client.$primary())).toBe('replica-1')
    }
    await one.stop('SIGKILL')
    await expect(write(make(old.client(), { followPrimary: true }))).rejects.toMatchObject({ code: 'NO_PRIMARY' })
    expect(await old.query('SELECT id FROM app.`Order`')).toHaveLength(1)
  })

  test('a token from the successor is not served by a former primary that is still writable', async () => {
    const before = make(old.client())
    await write(before)
    await maria.catchUp()
    await before.$routing.probe()
    await one.promote()
    const successor = make(one.client(), { replicas: [two.client()] })
    const [id, token] = await withSession(
      async () => [await write(successor), await successor.$routing.token()] as const,
    )
    await before.$routing.probe()
    for (const it of [token, aged(token)])
      await expect(withSession(() => sees(before, id), { token: it })).rejects.toMatchObject({ code: 'NO_PRIMARY' })
  })

  if (isMysql && logsAll) {
    test('check() names stray transactions that look like a newer leader, and its remedy works', async () => {
      await two.follow(one)
      await one.query('ANALYZE TABLE app.`Order`')
      await two.reach(one)
      const prisma = make(old.client(), { followPrimary: true })
      await expect(write(prisma)).rejects.toMatchObject({ code: 'NO_PRIMARY' })
      expect((await prisma.$routing.check()).problems).toMatchObject([
        { target: 'replica-2', code: 'stray-transactions' },
      ])
      expect(await make(old.client()).$routing.check()).toEqual({ ok: true, problems: [] })

      const [{ uuid }] = await one.query('SELECT @@server_uuid AS uuid')
      await old.query(`SET gtid_next = '${uuid}:1'; BEGIN; COMMIT`)
      await eventually(() => write(prisma))
      expect(await prisma.$routing.check()).toEqual({ ok: true, problems: [] })

      await one.query('ANALYZE TABLE app.`Order`')
      expect((await prisma.$routing.check()).problems).toContainEqual(
        expect.objectContaining({ target: 'replica-1', code: 'stray-transactions' }),
      )
    })
  }

  if (isMysql && !logsAll) {
    test('followPrimary sends nothing to a replica that is writable by mistake, and has stray transactions', async () => {
      const running = make(old.client(), { followPrimary: true })
      await write(running)
      await one.query('SET GLOBAL read_only = 0; CREATE DATABASE scratch')
      await running.$routing.probe()
      await write(running)
      await expect(write(make(old.client(), { followPrimary: true }))).rejects.toMatchObject({ code: 'NO_PRIMARY' })
      expect(await old.query('SELECT id FROM app.`Order`')).toHaveLength(2)
    })

    test('replicas leave the rotation when the primary has lost its GTIDs', async () => {
      const prisma = make(old.client())
      await prisma.$connect()
      await prisma.$routing.probe()
      await old.query(engine.forgetGtids)
      expect(await withSession(() => times(3, async () => sees(prisma, await write(prisma))))).toEqual([
        true,
        true,
        true,
      ])
      await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('down'))
    })
  }

  test('followPrimary follows a switchover and one back, and a new process agrees', async () => {
    const prisma = make(old.client(), { followPrimary: true })
    for (const [from, to] of [
      [old, one],
      [one, old],
    ]) {
      await times(3, () => write(prisma))
      await Promise.all([to.reach(from), two.reach(from)])
      await from.query(`SET GLOBAL read_only = 1; ${engine.beforeRejoining}`)
      await to.promote()
      await Promise.all([from.follow(to), two.follow(to)])
      // A write that is on its way to the old primary when the change is noticed would be cut off.
      await prisma.$routing.probe()
      for (const client of [prisma, make(old.client(), { followPrimary: true })]) {
        await write(client)
        expect(await who(client.$primary())).toBe(to.name)
      }
    }
  })
})
