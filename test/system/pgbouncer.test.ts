import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { atomic, install, recover } from '../../src/atomic/index.js'
import { readWriteSplit, withSession } from '../../src/index.js'
import { freePort } from '../../src/testing/free-port.js'
import { email, eventually, record, replicaStatus, tally, times, who } from '../support/ask.js'
import { describeWithProcesses, useCluster } from '../support/cluster.js'
import { createSandbox } from '../support/daemon.js'
import { connect } from '../support/database.js'
import { BY_NAME, expectIsolation, schemaSql } from '../support/schemas.js'

describeWithProcesses('behind PgBouncer in transaction mode', () => {
  const db = useCluster({ settings: { max_prepared_transactions: 10 } })
  let sandbox: ReturnType<typeof createSandbox>
  let urlOf: (name: string) => string

  beforeAll(async () => {
    sandbox = createSandbox()
    const port = await freePort()
    const databases = [db.primary, ...db.standbys].map(({ name, url }) => {
      const { port, username, password } = new URL(url)
      return `${name.replace('-', '')} = host=127.0.0.1 port=${port} dbname=${db.name} user=${username} password=${password}`
    })
    const settings = {
      listen_addr: '127.0.0.1',
      listen_port: port,
      unix_socket_dir: '',
      auth_type: 'any',
      pool_mode: 'transaction',
      default_pool_size: 2,
      server_login_retry: 1,
      query_wait_timeout: 2,
    }
    const lines = Object.entries(settings).map(([key, value]) => `${key} = ${value}`)
    writeFileSync(
      join(sandbox.directory, 'pool.ini'),
      ['[databases]', ...databases, '[pgbouncer]', ...lines, ''].join('\n'),
    )
    await sandbox.start('pgbouncer', ['pool.ini'])
    urlOf = (name) => `postgresql://any@127.0.0.1:${port}/${name}`
    const client = connect(urlOf('primary'))
    await eventually(() => who(client)).finally(() => client.$disconnect())
  })
  afterAll(() => sandbox.remove())

  const make = (options: object = {}) => {
    const replicas = [urlOf('standby1'), urlOf('standby2')]
    return db.track(
      connect(urlOf('primary')).$extends(readWriteSplit({ replicas, createClient: (url) => connect(url), ...options })),
    )
  }

  test.each([undefined, false])('with balanced: %s, tenants keep to their schemas', async (balanced) => {
    const names = [`a_${balanced}`, `b_${balanced}`]
    await db.sql([...(balanced === undefined ? ['public'] : []), ...names].map(schemaSql).join(''))
    await db.catchUp()
    const prisma: any = make({ ...BY_NAME, balanced })
    await expectIsolation(prisma, ['public', ...names], db.sql)
    await eventually(async () => expect(await who(prisma.$key(names[0]))).toMatch('standby'))
    await expect(prisma.$key('nobody').$queryRaw`SELECT 1`).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  })

  test('reads spread, and transactions keep their connection', async () => {
    const prisma = make()
    expect(tally(await Promise.all(Array.from({ length: 20 }, () => who(prisma))))).toEqual({
      'standby-1': 10,
      'standby-2': 10,
    })
    const id = (tx: any) => tx.$queryRaw`SELECT txid_current()::text AS id`
    const pairs = await Promise.all(
      [1, 2, 3, 4].map(() => prisma.$transaction(async (tx) => [await id(tx), await id(tx)])),
    )
    for (const [first, second] of pairs) expect(first).toEqual(second)
    expect(await prisma.$routing.check()).toEqual({ ok: true, problems: [] })
  })

  test('atomic transactions commit and roll back, with more of them at once than it has connections', async () => {
    const other = await db.addDatabase('other')
    const prisma = db.track(
      db
        .connect(db.url(db.primary, other))
        .$extends(readWriteSplit({ sources: { pooled: db.connect(urlOf('primary')) } })),
    )
    await Promise.all(['default', 'pooled'].map((name) => install(prisma, name)))
    const outcomes = await Promise.allSettled(
      [1, 2, 3, 4, 5, 6].map((total) =>
        atomic(prisma, { sources: total > 3 ? ['default', 'pooled'] : ['pooled', 'default'] }, async (tx) => {
          for (const it of [tx, tx.$source('pooled')]) await it.order.create({ data: { total } })
          if (total % 3 === 0) throw new Error('undo')
        }),
      ),
    )
    expect(outcomes.filter(({ status }) => status === 'rejected')).toHaveLength(2)
    for (const name of [db.name, other])
      expect(await db.sql('SELECT array_agg(total ORDER BY total) AS all FROM "Order"', name)).toEqual([
        { all: [1, 2, 4, 5] },
      ])
    expect(await recover(prisma)).toEqual({ committed: [], rolledBack: [], inDoubt: [], unreachable: [] })
  })

  test('sessions read their writes, and return to the replicas', async () => {
    const prisma = make()
    await db.pause()
    await withSession(async () => {
      const where = { email: email() }
      const seenOn = async () => (await prisma.seenUser.findUnique({ where }))?.server
      await prisma.user.create({ data: where })
      await prisma.$routing.probe()
      expect(await seenOn()).toBe('primary')
      await db.resume()
      await eventually(async () => expect(await seenOn()).toMatch(/^standby/))
    })
  })

  test('a full pool of the pooler puts no replica out, and sends no read to the primary', async () => {
    const prisma = make()
    const changes = record(prisma, 'replica')
    await times(2, () => who(prisma))
    const hog = Promise.all([1, 2].map(async () => prisma.$replica('replica-1').$executeRaw`SELECT pg_sleep(5)`))
    const sleeping = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    await eventually(async () => expect(await db.standbys[0].query(sleeping)).toHaveLength(2))
    expect(tally(await times(10, () => who(prisma)))).toEqual({ 'standby-2': 10 })
    await hog
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
    expect(changes).toEqual([])
  })

  test('a replica that the pooler turns away is passed over, and check() names it', async () => {
    const prisma = db.track(
      connect(urlOf('primary')).$extends(readWriteSplit({ replicas: [connect(urlOf('unknown'))] })),
    )
    expect(await who(prisma)).toBe('primary')
    expect(replicaStatus(prisma, 'replica-1')).toMatchObject({ state: 'down', lastError: { code: '08P01' } })
    expect((await prisma.$routing.check()).problems).toMatchObject([{ code: 'unreachable' }])
  })

  test('a standby that freezes behind the pooler fails no read, and comes back', async () => {
    const prisma = make()
    await times(4, () => who(prisma))
    const stuck = Promise.all([1, 2].map(async () => prisma.$replica('replica-1').$executeRaw`SELECT pg_sleep(0.5)`))
    const sleeping = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
    await eventually(async () => expect(await db.standbys[0].query(sleeping)).toHaveLength(2))
    db.standbys[0].freeze()
    try {
      expect(tally(await times(6, () => who(prisma)))).toEqual({ 'standby-2': 6 })
      await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('down'))
    } finally {
      db.standbys[0].thaw()
    }
    await stuck
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
  })

  test('a standby that crashes behind the pooler fails no read, and comes back', async () => {
    const prisma = make()
    await times(4, () => who(prisma))
    await db.standbys[0].crash()
    expect(tally(await Promise.all(Array.from({ length: 10 }, () => who(prisma))))).toEqual({ 'standby-2': 10 })
    expect(replicaStatus(prisma, 'replica-1').state).toBe('down')
    const late = make()
    expect(await times(2, () => who(late))).toEqual(['standby-2', 'standby-2'])
    await db.standbys[0].restart()
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
  })
})
