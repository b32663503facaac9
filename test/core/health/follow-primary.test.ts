import { readWriteSplit, withSession } from '../../../src/index.js'
import { startCluster, type Cluster, type Server } from '../../../src/testing/index.js'
import { aged, email, eventually, gate, record, seenOn, times, who } from '../../support/ask.js'
import { describeWithProcesses } from '../../support/cluster.js'
import { connect, MIGRATION } from '../../support/database.js'
import { useProxies } from '../../support/proxy.js'
import { BY_NAME, schemaSql } from '../../support/schemas.js'
import { follow, rejoin } from '../../support/roles.js'

const proxyTo = useProxies()
const NO_PRIMARY = { name: 'UnavailableError', code: 'NO_PRIMARY' }

describeWithProcesses('a failover', () => {
  let cluster: Cluster
  let [old, one, two] = [] as any[]
  const clients: any[] = []

  beforeEach(async () => {
    cluster = await startCluster()
    ;[old, one, two] = [cluster.primary, ...cluster.standbys]
    await old.query(MIGRATION)
    await cluster.waitForCatchUp()
  })
  afterEach(async () => {
    for (const client of clients.splice(0)) await client.$disconnect()
    await cluster.stop()
  })

  const make = (options: object = { followPrimary: true }, base = connect(old.url)): any => {
    const replicas = [one, two].map(({ name, url }) => ({ name, url }))
    clients.push(base.$extends(readWriteSplit({ createClient: (it) => connect(it), replicas, ...options })))
    return clients.at(-1)
  }
  /** Gives the server that took the write. */
  const write = async (prisma: any, address = email()) => {
    const sql = `INSERT INTO "User" (email) VALUES ($1) RETURNING current_setting('cluster_name') AS name`
    return (await prisma.$queryRawUnsafe(sql, address))[0].name
  }
  const users = async (server: Server) => (await server.query('SELECT count(*)::int AS n FROM "User"'))[0]!.n
  const roles = (prisma: any) => {
    const { primary, replicas } = prisma.$routing.status().sources[0]
    return [primary, ...replicas].map(({ name, state }) => `${name} ${state}`)
  }

  test('moves every kind of write to the promoted standby, and the old primary gets nothing when it is back', async () => {
    const base = connect(old.url)
    const [prisma, idle, transacting] = [make(undefined, base), make(), make()]
    const changes = record(prisma, 'replica')
    for (const client of [prisma, idle, transacting]) expect(await write(client)).toBe('primary')
    await cluster.waitForCatchUp()
    await old.crash()
    await one.promote()

    expect(await prisma.seenUser.update({ where: { id: 1 }, data: { email: email() } })).toMatchObject({
      server: 'standby-1',
    })
    expect(await transacting.$transaction(write)).toBe('standby-1')
    expect(await prisma.$transaction([prisma.server.findFirst()])).toMatchObject([{ name: 'standby-1' }])
    expect([...(await Promise.all([prisma.$primary(), prisma, prisma.$replica()].map(who)))]).toEqual([
      'standby-1',
      'standby-1',
      'standby-2',
    ])
    expect(roles(prisma)).toEqual(['standby-1 up', 'primary down', 'standby-2 up'])
    expect(changes.map(({ replica, state }) => `${replica} ${state}`).sort()).toEqual([
      'primary down',
      'standby-1 promoted',
    ])
    await expect(prisma.$routing.removeReplica('standby-1')).rejects.toThrow('is or was the primary')

    // Once its leader is gone, a standby shows the new timeline only if it has had a restartpoint on it.
    await one.query('CHECKPOINT')
    await follow(two, one)
    await two.query('CHECKPOINT')
    await old.restart()
    const unrouted = prisma.$transaction([base.server.findFirst()])
    await expect(unrouted).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
    await eventually(() => expect(roles(prisma)).toContain('primary promoted'))
    for (const client of [prisma, make()]) {
      expect([await write(client), ...(await times(3, () => who(client.$replica())))]).toEqual([
        'standby-1',
        ...Array(3).fill('standby-2'),
      ])
    }
    await eventually(() => expect(roles(idle)[0]).toBe('standby-1 up'))

    await one.crash()
    await expect(write(prisma)).rejects.toThrow()
    for (const client of [prisma, make()]) await expect(write(client)).rejects.toMatchObject(NO_PRIMARY)
    expect(await users(old)).toBe(3)
  })

  test('that is a switchover keeps sessions and tokens right, and the old primary becomes a replica', async () => {
    const prisma = make()
    const address = email()
    await two.pauseReplay()
    await withSession(async () => {
      await write(prisma, address)
      const token = await prisma.$routing.token()
      await old.shutDown()
      await one.promote()
      const other = make()
      expect(await seenOn(prisma, address)).toBe('standby-1')
      for (const it of [token, aged(token)])
        expect(await withSession(() => seenOn(other, address), { token: it })).toBe('standby-1')

      await rejoin(old, one)
      await eventually(async () => expect(await seenOn(prisma, address)).toBe('primary'))
      await eventually(async () => expect(await withSession(() => seenOn(other, address), { token })).toBe('primary'))
    })
    expect(roles(prisma)).toEqual(['standby-1 up', 'primary up', 'standby-2 up'])
    expect(await prisma.$routing.check()).toMatchObject({ problems: [{ target: 'standby-2', code: 'other-cluster' }] })
  })

  test('of a primary that is frozen is followed too', async () => {
    const prisma = make()
    await write(prisma)
    old.freeze()
    try {
      await one.promote()
      await eventually(() => expect(roles(prisma)[0]).toBe('standby-1 up'))
      expect(await write(prisma)).toBe('standby-1')
    } finally {
      old.thaw()
    }
  })

  test.each([
    ['a pool that we see', true],
    ['a client that had connected before', false],
  ])('of a frozen primary ends the work that fills %s, and loses no confirmed write', async (_, isSeen) => {
    const base = connect(old.url, {}, { max: 3 })
    if (!isSeen) await base.$connect()
    const prisma = make(undefined, base)
    await Promise.all([1, 2, 3].map(() => prisma.$executeRaw`SELECT pg_sleep(0.1)`))
    old.freeze()
    const reads = Array.from({ length: 10 }, () => who(prisma.$primary()))
    await eventually(() => expect(prisma.$routing.status().sources[0].primary.inFlight).toBe(10))
    const writes = Promise.allSettled([
      ...Array.from({ length: 10 }, () => write(prisma)),
      prisma.$transaction([prisma.user.create({ data: { email: email() } })]),
    ])
    try {
      await one.promote()
      expect(await Promise.all(reads)).toEqual(Array(10).fill('standby-1'))
    } finally {
      old.thaw()
    }

    const outcomes = (await writes).map((it) => (it.status === 'fulfilled' ? it.value : it.reason.code))
    expect(outcomes.slice(0, 10)).toEqual(Array(10).fill(isSeen ? 'standby-1' : 'CONNECTION_LOST'))
    expect(await users(one)).toBe((await writes).filter(({ status }) => status === 'fulfilled').length)
    if (isSeen) expect(await users(old)).toBe(0)
  })

  test('takes the schemas of the default source along', async () => {
    await old.query(schemaSql('acme'))
    await cluster.waitForCatchUp()
    const tenant = make({ ...BY_NAME, followPrimary: true }).$key('acme')
    expect(await write(tenant)).toBe('primary')
    await old.crash()
    await one.promote()
    await eventually(async () => expect(await write(tenant)).toBe('standby-1'))
    expect([await users(one), (await one.query('SELECT 1 FROM acme.audit')).length > 0]).toEqual([0, true])
  })

  test('gives a primary that thaws just after the promotion no more writes', async () => {
    const prisma = make()
    await write(prisma)
    old.freeze()
    const reading = who(prisma.$primary()).catch(({ code }) => code)
    await eventually(() => expect(roles(prisma)[0]).toBe('primary down'))
    await one.promote()
    old.thaw()
    await reading
    await write(prisma).catch(({ code }) => expect(code).toBe('NO_PRIMARY'))
    expect(await users(old)).toBe(1)
  })

  test('refuses writes while the primary runs on beside its only standby, which has been promoted', async () => {
    const prisma = make({ followPrimary: true, replicas: [one.url] })
    await write(prisma)
    await one.promote()
    await prisma.$routing.probe()
    await expect(write(prisma)).rejects.toMatchObject(NO_PRIMARY)
    await old.shutDown()
    await eventually(async () => expect(await write(prisma)).toBe('standby-1'))
  })

  test('ends a transaction that is open on the old primary, which cannot commit when that thaws', async () => {
    const prisma = make()
    const [written, thawed] = [gate(), gate()]
    const transacting = prisma
      .$transaction(async (tx: any) => (await write(tx), written.open(), thawed.opened), { timeout: 60_000 })
      .catch(({ code }: any) => code)
    await written.opened
    old.freeze()
    try {
      await one.promote()
      expect(await transacting).toBe('CONNECTION_LOST')
    } finally {
      old.thaw()
      thawed.open()
    }
    await eventually(async () =>
      expect(await old.query('SELECT 1 FROM pg_stat_activity WHERE backend_xid IS NOT NULL')).toEqual([]),
    )
    expect(await users(old)).toBe(0)
  })

  test('leaves a new process no write on the old primary, though a standby follows that again', async () => {
    const prisma = make()
    await write(prisma)
    await cluster.waitForCatchUp()
    await old.crash()
    await one.promote()
    await eventually(async () => expect(await write(prisma)).toBe('standby-1'))
    await old.restart()
    await follow(two, old)
    await expect(write(make())).rejects.toMatchObject(NO_PRIMARY)
    expect([await write(prisma), await users(old)]).toEqual(['standby-1', 1])

    await old.shutDown()
    expect(await write(make())).toBe('standby-1')
  })

  test('refuses writes while nobody is promoted and when two are, and reads that accept old rows go on', async () => {
    const prisma = make()
    await write(prisma)
    await old.crash()
    await expect(write(prisma)).rejects.toThrow()
    await expect(prisma.$transaction(write)).rejects.toMatchObject(NO_PRIMARY)
    await expect(who(prisma)).rejects.toMatchObject(NO_PRIMARY)
    expect([await who(prisma.$replica()), roles(prisma)[0]]).toEqual([
      expect.stringMatching(/^standby/),
      'primary down',
    ])
    await Promise.all([one.promote(), two.promote()])
    await prisma.$routing.probe()
    await Promise.all([prisma, make()].map((client) => expect(write(client)).rejects.toMatchObject(NO_PRIMARY)))
  })

  test('leaves a standby on its new timeline when the new leader fails too', async () => {
    const prisma = make({ followPrimary: true, maxLagMs: 500, consistency: 'read-your-writes' })
    await old.crash()
    await one.promote()
    await follow(two, one)
    const address = email()
    await write(prisma, address)
    await eventually(async () => expect(await seenOn(prisma, address)).toBe('standby-2'))
    await one.crash()
    const timeline = `SELECT greatest(timeline_id, min_recovery_end_timeline, (SELECT received_tli FROM pg_stat_wal_receiver)) AS id
      FROM pg_control_checkpoint(), pg_control_recovery()`
    await eventually(async () => expect(await two.query(timeline)).toEqual([{ id: 1 }]))
    await prisma.$routing.probe()
    expect(await seenOn(prisma, address)).toBe('standby-2')
  })

  test('that has no leader yet lets a replica that catches up serve the reads that wait for one', async () => {
    const prisma = make({ followPrimary: true, consistency: 'read-your-writes' })
    const address = email()
    await Promise.all([one.pauseReplay(), two.pauseReplay()])
    await write(prisma, address)
    await prisma.$routing.token()
    await old.shutDown()
    const read = () =>
      Promise.allSettled([
        seenOn(prisma, address),
        prisma.$transaction((tx: any) => seenOn(tx, address), { readOnly: true }),
      ])
    // These are sent to the primary, which the later ones know to be down.
    const early = read()
    await eventually(() => expect(roles(prisma)[0]).toBe('primary down'))
    const late = read()
    await times(3, () => prisma.$routing.probe())
    await two.resumeReplay()
    expect([...(await early), ...(await late)]).toEqual(Array(4).fill({ status: 'fulfilled', value: 'standby-2' }))
  })

  test('is not needed for a write that found no connection, if the primary is back while it waits', async () => {
    const proxy = await proxyTo(old.url)
    const prisma = make(undefined, connect(proxy.url, {}, { maxUses: 1 }))
    await write(prisma)
    proxy.stop()
    const written = Promise.allSettled([prisma.user.create({ data: { email: email() } }), prisma.$transaction(write)])
    await eventually(() => expect(roles(prisma)[0]).toBe('primary down'))
    proxy.reopen()
    expect([await written, await users(old)]).toMatchObject([Array(2).fill({ status: 'fulfilled' }), 3])
  })

  test('does not send again a write that may have run', async () => {
    const prisma = make()
    const running = expect(
      prisma.$executeRaw`INSERT INTO "User" (email) SELECT 'once' FROM pg_sleep(30)`,
    ).rejects.toThrow()
    await eventually(async () =>
      expect(await old.query("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).toHaveLength(1),
    )
    await one.promote()
    await prisma.$routing.probe()
    expect(await who(prisma.$primary())).toBe('primary')
    await old.crash()
    await running
    expect([await write(prisma), await users(one)]).toEqual(['standby-1', 1])
  })

  test('is not what a broken connection to a live primary amounts to, beside a standby that was promoted by mistake', async () => {
    const prisma = make()
    await write(prisma)
    await one.promote()
    await prisma.$routing.probe()
    await expect(prisma.$executeRaw`SELECT pg_terminate_backend(pg_backend_pid())`).rejects.toThrow()
    expect([await write(prisma), ...roles(prisma)]).toEqual([
      'primary',
      'primary up',
      'standby-1 promoted',
      'standby-2 up',
    ])
  })

  test.each(['strong', 'eventual'])(
    'ends %s reads on a balanced URL that leads to the promoted standby',
    async (consistency) => {
      const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
      const endpoint = await proxyTo(one.url)
      const prisma = make({
        consistency,
        balanced: true,
        maxLagMs: 200,
        replicas: [{ name: 'endpoint', url: endpoint.url }],
      })
      await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
      await one.promote()
      const address = email()
      await write(prisma, address)
      const writtenAt = performance.now()
      await eventually(() => expect(performance.now() - writtenAt).toBeGreaterThan(200))
      await prisma.$routing.probe()

      expect(await times(4, () => seenOn(prisma, address))).toEqual(Array(4).fill('primary'))
      expect(warn).not.toHaveBeenCalledWith(expect.anything(), { code: 'RW_SPLIT_NO_POSITIONS' })
      warn.mockRestore()
    },
  )

  test('behind one address, without the option, keeps sessions right while that leads to a standby and after', async () => {
    const proxy = await proxyTo(old.url)
    const prisma = make({}, connect(proxy.url))
    const address = email()
    await Promise.all([one.pauseReplay(), two.pauseReplay()])
    await withSession(async () => {
      await write(prisma, address)
      const token = await prisma.$routing.token()
      await old.shutDown()
      proxy.pointTo(one.url)
      await prisma.$routing.probe()
      expect(prisma.$routing.status().sources[0].replicas[1].freshness).toBe('wal')
      await expect(seenOn(prisma, address)).rejects.toMatchObject(NO_PRIMARY)
      const late = make({}, connect(proxy.url))
      await expect(withSession(() => seenOn(late, address), { token })).rejects.toMatchObject(NO_PRIMARY)

      await one.resumeReplay()
      await one.promote()
      await eventually(async () => expect(await seenOn(prisma, address)).toBe('standby-1'))
      const next = email()
      await write(prisma, next)
      expect(await times(4, () => seenOn(prisma, next))).toEqual(Array(4).fill('standby-1'))
      await two.resumeReplay()
      await follow(two, one)
      await eventually(async () => expect(await seenOn(prisma, next)).toBe('standby-2'))
    })
  })
})
