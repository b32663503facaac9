import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from '../../../prisma/generated/client.js'
import { readWriteSplit } from '../../../src/index.js'
import { startCluster, type Cluster } from '../../../src/testing/index.js'
import { eventually, record, times, where, who } from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { MIGRATION } from '../../support/database.js'
import { useProxies } from '../../support/proxy.js'
import { useTenants } from '../../support/tenants.js'

const proxyTo = useProxies()
const db = useCluster()
const tenants = useTenants(db, 'acme')
const createClient = (url: string) => db.connect(url)
const LEVELS = [{}, EVENTUAL, { ...EVENTUAL, maxLagMs: Infinity }]

/** The servers and databases that answer a client's first reads of each kind, all sent at once. */
async function answerers(view: any) {
  const read = (client: any) => client.server.findFirstOrThrow()
  const rows = await Promise.all([read(view), read(view.$replica()), view.$replica().$transaction(read)])
  return [...new Set(rows.map(({ name, database }) => `${name} ${database}`))]
}

describeWithProcesses('a replica URL', () => {
  let other: Cluster
  beforeAll(async () => {
    other = await startCluster({ standbys: 1 })
    for (const database of [db.name, 'stranger']) {
      await other.primary.query(`CREATE DATABASE "${database}"`)
      await other.primary.query(MIGRATION.replaceAll("current_setting('cluster_name')", "'foreign'::text"), {
        database,
      })
    }
    await other.waitForCatchUp()
  })
  afterAll(() => other?.stop())

  describe.each<[string, () => string]>([
    ["another database on the primary's server", () => db.url(db.primary, tenants.databases.acme)],
    ['another database on a standby', () => db.url(db.standbys[0], tenants.databases.acme)],
    ['another writable server', () => other.primary.urlFor('stranger')],
    ['another writable server, with a database of the same name', () => other.primary.urlFor(db.name)],
    ["another server's standby, with a database of the same name", () => other.standbys[0]!.urlFor(db.name)],
  ])('that leads to %s', (_, url) => {
    test.each(LEVELS)('serves no read of the default source or of a tenant, with %j', async (level) => {
      const source = { primary: db.url(), replicas: [url()] }
      const options = { ...level, createClient, replicas: [url()], sources: { declared: source } }
      const prisma: any = db.split({ ...options, catalog: { load: () => source } })
      for (const name of ['default', 'declared']) {
        expect(await answerers(prisma.$source(name))).toEqual([`primary ${db.name}`])
        await expect(who(prisma.$source(name).$replica('replica-1'))).rejects.toMatchObject({
          code: 'NO_REPLICA_AVAILABLE',
        })
      }
      expect([`primary ${db.name}`, 'CONNECTION_TEST_FAILED']).toContain(
        await answerers(prisma.$key('loaded')).then(String, ({ code }) => code),
      )
      expect((await prisma.$routing.check()).ok).toBe(false)
    })
  })

  test('that is declared a copy by freshness serves', async () => {
    const replicas = [other.primary.urlFor('stranger')]
    expect(await where(db.split({ ...EVENTUAL, freshness: 'window', createClient, replicas }))).toBe('stranger')
  })

  test.each(LEVELS)("that leads to the primary's own database serves, with %j", async (level) => {
    const prisma = db.split({ ...level, createClient, replicas: [db.url()] })
    const events = record(prisma, 'operation')
    await Promise.all([who(prisma), who(prisma.$replica('replica-1'))])
    expect(events.map(({ target }) => target)).toEqual(['replica-1', 'replica-1'])
  })

  test('serves old rows in a process that starts while the primary is down, and is compared once that is back', async () => {
    const proxy = await proxyTo(db.url())
    proxy.stop()
    const open = (...replicas: string[]) =>
      db.track(db.connect(proxy.url).$extends(readWriteSplit({ ...EVENTUAL, createClient, replicas })))
    const sound = open(other.primary.urlFor(db.name), db.url(db.standbys[0]))
    expect(await times(3, () => who(sound))).toEqual(Array(3).fill('standby-1'))

    const mistaken = open(db.url(db.standbys[0], tenants.databases.acme))
    await where(mistaken)
    proxy.reopen()
    await mistaken.$routing.probe()
    expect(await answerers(mistaken)).toEqual([`primary ${db.name}`])
  })
})

describe('a replica whose settings differ', () => {
  const withSettings = (options: string, level: object = {}) =>
    db.split({ ...level, replicas: [db.client(db.standbys[0], {}, { options })] })

  test.each(LEVELS)("gives no other value than the primary's, with %j", async (level) => {
    const ask = (client: any) => client.$queryRaw`SELECT timestamptz '2020-01-01 00:00Z' AS at`
    const prisma = withSettings('-c TimeZone=Asia/Tokyo', { ...level, rawReads: 'replica' })
    const expected = await ask(db.client())
    expect(await Promise.all([ask(prisma), ask(prisma.$replica())])).toEqual([expected, expected])
  })

  test.each([
    'TimeZone=Asia/Tokyo',
    'DateStyle=German',
    'IntervalStyle=iso_8601',
    'bytea_output=escape',
    'extra_float_digits=0',
    'search_path=information_schema,public',
    'default_text_search_config=german',
    'gin_fuzzy_search_limit=10',
    'transform_null_equals=on',
  ])('in %s serves nothing, and check() says why', async (setting) => {
    const prisma = withSettings(`-c ${setting}`)
    expect(await who(prisma.$replica())).toBe('primary')
    expect((await prisma.$routing.check()).problems).toMatchObject([
      { code: 'other-settings', message: expect.stringContaining(`: ${setting.split('=')[0]}.`) },
    ])
  })

  test('only in spelling serves', async () => {
    const base = db.client(db.primary, {}, { options: '-c TimeZone=UTC' })
    const options = '-c TimeZone=Etc/GMT -c extra_float_digits=3 -c search_path=missing,public'
    const prisma = db.track(base.$extends(readWriteSplit({ replicas: [db.client(db.standbys[0], {}, { options })] })))
    expect(await who(prisma)).toBe('standby-1')
  })

  test("in its adapter's schema serves nothing", async () => {
    const adapter = new PrismaPg({ connectionString: db.url(db.standbys[0]) }, { schema: 'other' })
    const prisma = db.split({ replicas: [db.track(new PrismaClient({ adapter }))] })
    const events = record(prisma, 'operation')
    await who(prisma.$replica())
    expect(events).toMatchObject([{ target: 'primary', tries: 1 }])
    expect((await prisma.$routing.check()).problems).toMatchObject([{ code: 'other-database' }])
  })

  describeWithProcesses('since a reload', () => {
    test('leaves the rotation, and comes back when they agree again', async () => {
      const [standby] = db.standbys
      const prisma = db.split({ replicas: [db.client(standby)] })
      expect(await who(prisma)).toBe('standby-1')
      for (const [sql, server] of [
        ["SET TimeZone = 'Asia/Tokyo'", 'primary'],
        ['RESET TimeZone', 'standby-1'],
      ]) {
        await standby.query(`ALTER SYSTEM ${sql}`)
        await standby.query('SELECT pg_reload_conf()')
        await eventually(async () => expect(await who(prisma)).toBe(server))
      }
    })
  })
})
