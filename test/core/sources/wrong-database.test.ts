import { readWriteSplit, withSession } from '../../../src/index.js'
import { eventually, queryLog, record, tally, times, where, who } from '../../support/ask.js'
import { useCluster } from '../../support/cluster.js'
import { useProxies } from '../../support/proxy.js'
import { useTenants } from '../../support/tenants.js'

const proxyTo = useProxies()
const db = useCluster()
const tenants = useTenants(db, 'a', 'b')
const { databases } = tenants
const declare = (replicas: string[], options: object = {}, primary = db.url(db.primary, databases.a)) =>
  tenants.make({ sources: { a: { primary, replicas, ...options } } })
const replicaUrls = (...names: string[]) => names.map((name, index) => db.url(db.standbys[index], databases[name]))

describe("a declared source's replica that names another tenant's database", () => {
  test.each<[string, (view: any) => Promise<unknown>]>([
    ['reads', tenants.of],
    ['sessions', (view) => withSession(() => tenants.of(view))],
    ['$replica()', (view) => tenants.of(view.$replica())],
    ['read-only transactions', (view) => view.$transaction(tenants.of, { readOnly: true })],
    ['transactions on $replica()', (view) => view.$replica().$transaction(tenants.of)],
  ])('serves no %s, not even the first', async (_, ask) => {
    const view = declare(replicaUrls('b', 'a')).$source('a')
    expect(await Promise.all(Array.from({ length: 5 }, () => ask(view)))).toEqual(Array(5).fill('a'))
    expect(await times(5, () => ask(view))).toEqual(Array(5).fill('a'))
    expect(await who(view)).toBe('standby-2')
  })

  test.each([{}, { freshness: 'window' }, { followPrimary: true }])('is named as down, with %j', async (options) => {
    const prisma = declare(replicaUrls('b'), options)
    const changes = record(prisma, 'replica')
    await expect(who(prisma.$source('a').$replica('replica-1'))).rejects.toMatchObject({ code: 'NO_REPLICA_AVAILABLE' })
    expect(await who(prisma.$source('a'))).toBe('primary')
    expect(changes).toMatchObject([{ source: 'a', replica: 'replica-1', state: 'down', cause: 'other-database' }])
  })

  test("is refused on the primary's own server too", async () => {
    const view = declare([db.url(db.primary, databases.b)]).$source('a')
    expect(await times(3, () => tenants.of(view))).toEqual(['a', 'a', 'a'])
  })
})

describe("a declared source's sound replicas", () => {
  test('serve from the first read, with no probe and no event', async () => {
    const log = queryLog()
    const prisma = tenants.make({ createClient: (url: string) => log.listen(db.connect(url, log.options)) })
    const changes = record(prisma, 'replica')
    expect(await who(prisma.$source('b').$replica('standby-2'))).toBe('standby-2')
    expect(tally(await times(50, () => who(prisma.$source('b'))))).toEqual({ 'standby-1': 25, 'standby-2': 25 })
    expect(log.statements.filter((sql) => sql.includes('pg_is_in_recovery'))).toEqual([])
    expect(changes).toEqual([])
  })

  test('do not wait for one that is silent', async () => {
    const [first, second] = replicaUrls('a', 'a')
    const proxy = await proxyTo(first!)
    proxy.stall()
    const view = declare([proxy.url, second!]).$source('a')
    expect(await times(2, () => who(view))).toEqual(['standby-2', 'standby-2'])
  })

  test('serve nothing until the primary has once said which database is its own', async () => {
    const proxy = await proxyTo(db.url(db.primary, databases.a))
    proxy.stop()
    const view = declare(replicaUrls('a'), {}, proxy.url).$source('a')
    await expect(who(view)).rejects.toThrow()
    proxy.reopen()
    await eventually(async () => expect(await who(view)).toBe('standby-1'))
    proxy.stop()
    expect(await who(view.$replica())).toBe('standby-1')
  })
})

describe('what check() finds takes effect on the default source', () => {
  test.each(['standby', 'primary'])('for another database on a %s', async (server) => {
    const wrong = db.connect(db.url(server === 'primary' ? db.primary : db.standbys[0], databases.b))
    const prisma = db.split({ replicas: [wrong, db.client(db.standbys[1])] })
    expect((await prisma.$routing.check()).problems[0]).toMatchObject({ target: 'replica-1', code: 'other-database' })
    expect(await times(6, () => where(prisma))).toEqual(Array(6).fill(db.name))
    await expect(who(prisma.$replica('replica-1'))).rejects.toMatchObject({ code: 'NO_REPLICA_AVAILABLE' })
  })

  test('for a replica that is unreachable, which gets no read until it is back', async () => {
    const proxy = await proxyTo(db.url(db.standbys[0]))
    proxy.stop()
    const prisma = db.split({ replicas: [db.connect(proxy.url)] })
    const events = record(prisma, 'operation')
    await prisma.$routing.check()
    await who(prisma)
    expect(events).toMatchObject([{ target: 'primary', tries: 1 }])
    proxy.reopen()
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
  })

  test('but a primary whose pool is only full stays up', async () => {
    const base = db.client(db.primary, {}, { max: 1, connectionTimeoutMillis: 300 })
    const prisma = db.track(base.$extends(readWriteSplit({ replicas: db.replicas() })))
    await prisma.$transaction(() => prisma.$routing.check(), { timeout: 30_000 })
    expect(prisma.$routing.status().sources[0]!.primary.state).toBe('up')
  })

  test('and a sound set-up sends no probe afterwards', async () => {
    const log = queryLog()
    const [primary, ...replicas] = [db.primary, ...db.standbys].map((it) => log.listen(db.client(it, log.options)))
    const prisma = db.track(primary!.$extends(readWriteSplit({ replicas })))
    expect((await prisma.$routing.check()).ok).toBe(true)
    await times(50, () => withSession(() => times(2, () => who(prisma))))
    expect(log.statements.filter((sql) => sql.includes('pg_is_in_recovery'))).toHaveLength(3)
  })
})
