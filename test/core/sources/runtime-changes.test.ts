import { inspect } from 'node:util'
import { readWriteSplit, withSession } from '../../../src/index.js'
import { email, eventually, gate, record, tally, times, where, who } from '../../support/ask.js'
import { useCluster } from '../../support/cluster.js'

const db = useCluster()
let a: string, b: string, c: string

beforeAll(async () => {
  ;[a, b, c] = [await db.addDatabase('a'), await db.addDatabase('b'), await db.addDatabase('c')]
  await db.catchUp()
})

const urlOf = (database: string) => db.url(db.primary, database)
const make = (options: object = {}): any =>
  db.track(db.client().$extends(readWriteSplit({ createClient: (url) => db.connect(url), ...options })))
const connections = async (database: string, server = db.primary) =>
  (
    await server.query(
      `SELECT 1 FROM pg_stat_activity WHERE datname = '${database}' AND backend_type = 'client backend'`,
    )
  ).length
const untilClosed = (database: string, server = db.primary) =>
  eventually(async () => expect(await connections(database, server)).toBe(0))
const liveNames = (prisma: any) => prisma.$routing.status().sources.map(({ name }: any) => name)

/** Opens a transaction that ends, with one more query, when `finish` is called. */
async function openTransaction(client: any) {
  const [started, go] = [gate(), gate()]
  const result = client.$transaction(async (tx: any) => (started.open(), await go.opened, where(tx)), {
    timeout: 30_000,
  })
  await started.opened
  return { finish: () => (go.open(), result) }
}

describe('setSource and removeSource', () => {
  test('a new source takes over at once, and the old one finishes its work and is disconnected', async () => {
    const prisma = make()
    const events = record(prisma, 'source')
    await prisma.$routing.setSource('x', { primary: urlOf(a) })
    const open = await openTransaction(prisma.$source('x'))

    const done = jest.fn()
    const replacing = prisma.$routing.setSource('x', urlOf(b)).then(done)
    await eventually(async () => expect(await where(prisma.$source('x'))).toBe(b))
    expect(done).not.toHaveBeenCalled()
    expect(await open.finish()).toBe(a)
    await replacing
    await untilClosed(a)
    expect(events.map(({ change }) => change)).toEqual(['added', 'replaced'])
  })

  test('a failed connection test leaves the old state, and shows no password', async () => {
    const prisma = make({ sources: { x: urlOf(a) } })
    const bad = Object.assign(new URL(urlOf(b)), { password: 'hunter2' }).href
    for (const config of [{ primary: bad }, { primary: urlOf(b), replicas: [bad] }]) {
      const error = await prisma.$routing.setSource('x', config).catch((caught: unknown) => caught)
      expect(error.code).toBe('CONNECTION_TEST_FAILED')
      expect(inspect(error)).not.toContain('hunter2')
    }
    await expect(prisma.$routing.setSource('x', { primry: bad })).rejects.toMatchObject({ code: 'INVALID_OPTION' })
    expect(await where(prisma.$source('x'))).toBe(a)
    await untilClosed(b)
  })

  test('work for a source that is still being tested waits for it, and never uses the default', async () => {
    const prisma = make()
    const setting = prisma.$routing.setSource('x', { primary: urlOf(a), models: ['Order'] })
    const order = prisma.order.create({ data: { total: 505 } })
    const answers = [where(prisma.$key('x')), prisma.$source('x').$transaction(where), order]
    expect(await Promise.all(answers)).toEqual([a, a, expect.anything()])
    expect(await db.sql('SELECT total FROM "Order"', a)).toEqual([{ total: 505 }])
    await setting
  })

  test.each([() => urlOf('missing'), () => undefined])('a key is refused when its source was not set', async (url) => {
    const prisma = make()
    const read = () => where(prisma.$key('x'))
    const [setting, during] = await Promise.allSettled([prisma.$routing.setSource('x', url()), read()])
    expect([setting, during]).toMatchObject([{ status: 'rejected' }, { reason: { code: 'UNKNOWN_SOURCE' } }])
    await expect(read()).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  })

  test('calls take effect in the order they were made', async () => {
    const { $routing } = make()
    await Promise.all([$routing.setSource('x', urlOf(a)), $routing.removeSource('x')])
    expect(liveNames({ $routing })).toEqual(['default'])
  })

  test("removal refuses new work, waits for open work, and leaves the user's own client connected", async () => {
    const prisma = make({
      sources: { x: { primary: db.connect(urlOf(a)), models: ['Order'] } },
      unknownSource: 'default',
    })
    const open = await openTransaction(prisma.$source('x'))
    const removing = prisma.$routing.removeSource('x')
    await eventually(() => expect(where(prisma.$source('x'))).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' }))
    await expect(prisma.order.count()).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    expect(await open.finish()).toBe(a)
    await removing
    expect(await connections(a)).toBeGreaterThan(0)
  })

  test('the default source stays, and an unknown one cannot be removed', async () => {
    const { $routing } = make()
    await expect($routing.removeSource('default')).rejects.toMatchObject({ code: 'INVALID_OPTION' })
    await expect($routing.setSource('default', urlOf(a))).rejects.toMatchObject({ code: 'INVALID_OPTION' })
    await expect($routing.removeSource('x')).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  })

  test('a replaced source keeps its models and its sessions', async () => {
    const config = { primary: urlOf(a), replicas: [db.url(db.standbys[0], a)] }
    const prisma = make({ sources: { x: { ...config, models: ['Server'] } } })
    await db.pause()
    await withSession(async () => {
      await prisma.$source('x').user.create({ data: { email: email() } })
      await prisma.$routing.setSource('x', config)
      expect([await where(prisma), await who(prisma)]).toEqual([a, 'primary'])
    })
    await expect(prisma.$routing.setSource('y', { ...config, models: ['Server'] })).rejects.toThrow('bound to "x"')
  })
})

describe('addReplica and removeReplica', () => {
  test('change the rotation, after open work has finished', async () => {
    const prisma = make()
    for (const standby of db.standbys) await prisma.$routing.addReplica({ url: db.url(standby), name: standby.name })
    expect(tally(await times(4, () => who(prisma)))).toEqual({ 'standby-1': 2, 'standby-2': 2 })

    const open = await openTransaction(prisma.$replica('standby-1'))
    const removing = prisma.$routing.removeReplica('standby-1')
    await eventually(async () => expect(tally(await times(4, () => who(prisma)))).toEqual({ 'standby-2': 4 }))
    expect(await open.finish()).toBe(db.name)
    await removing
    await untilClosed(db.name, db.standbys[0])
  })

  test('work on a named source, and refuse what is wrong', async () => {
    const prisma = make({ sources: { x: urlOf(a) } })
    const { $routing } = prisma
    await $routing.addReplica({ url: db.url(db.standbys[1], a), name: 'eu' }, 'x')
    expect([await who(prisma.$source('x')), await who(prisma)]).toEqual(['standby-2', 'primary'])
    await expect($routing.addReplica({ url: urlOf(a), name: 'eu' }, 'x')).rejects.toThrow('taken')
    await expect($routing.addReplica(urlOf('missing'))).rejects.toMatchObject({ code: 'CONNECTION_TEST_FAILED' })
    await expect($routing.addReplica(db.url(db.standbys[0], b), 'x')).rejects.toThrow('another database')
    await expect($routing.addReplica(urlOf(b), 'x')).rejects.toThrow('another database')
    await expect($routing.removeReplica('eu')).rejects.toMatchObject({ code: 'UNKNOWN_REPLICA' })
  })
})

test.each([
  ['setSource', ($routing: any, url: string) => $routing.setSource('x', url)],
  ['addReplica', ($routing: any, url: string) => $routing.addReplica(url)],
])('$disconnect also closes the client of %s while that is under way', async (name, change) => {
  const database = await db.addDatabase(name.toLowerCase())
  const prisma = make({ freshness: 'window' })
  await Promise.all([change(prisma.$routing, urlOf(database)), prisma.$disconnect()])
  await untilClosed(database)
})

describe('the catalog', () => {
  const withCatalog = (rows: Record<string, unknown>, catalog: object = {}, options: object = {}) => {
    const load = jest.fn(async (name: string) => {
      if (rows[name] instanceof Error) throw rows[name]
      return rows[name]
    })
    return { load, prisma: make({ catalog: { load, ...catalog }, ...options }) }
  }

  test('is asked once for a name, however many callers wait', async () => {
    const rows: Record<string, unknown> = { x: urlOf(a) }
    const { prisma, load } = withCatalog(rows)
    const many = (name: string) => Promise.allSettled(Array.from({ length: 30 }, () => where(prisma.$source(name))))
    expect(await many('x')).toEqual(Array(30).fill({ status: 'fulfilled', value: a }))
    await many('x')
    expect(await many('y')).toMatchObject(Array(30).fill({ reason: { code: 'UNKNOWN_SOURCE' } }))
    expect(load.mock.calls).toEqual([['x'], ['y']])
    rows.y = { primary: urlOf(b) }
    expect(await where(prisma.$source('y'))).toBe(b)
  })

  test('that fails gives an error without its message, never the default source, and is asked again', async () => {
    const rows: Record<string, unknown> = { x: new Error('postgresql://u:hunter2@h'), y: { primary: 5 } }
    const { prisma } = withCatalog(rows, {}, { unknownSource: 'default' })
    const error: any = await where(prisma.$source('x')).catch((caught) => caught)
    expect(error.code).toBe('CATALOG_FAILED')
    expect(inspect(error)).not.toContain('hunter2')
    await expect(where(prisma.$source('y'))).rejects.toThrow('catalog.y.primary must be')
    rows.x = urlOf(a)
    expect(await where(prisma.$source('x'))).toBe(a)
  })

  test('can be read through the routed client itself, which then uses the default primary', async () => {
    const load = jest.fn(async (): Promise<string> => {
      expect([await where(prisma), await who(prisma)]).toEqual([db.name, 'primary'])
      return urlOf(a)
    })
    const prisma = make({ catalog: { load }, replicas: db.replicas() })
    expect(await where(prisma.$key('x'))).toBe(a)
  })

  test.each([
    ['a standby', () => db.standbys[0]],
    ['the primary', () => db.primary],
  ])("refuses a row whose replica is another tenant's database on %s, also at a refresh", async (_, server) => {
    const wrong = { primary: urlOf(a), replicas: [db.url(server(), b)] }
    const rows: Record<string, unknown> = { x: wrong, y: urlOf(a) }
    const { prisma } = withCatalog(rows, { refreshMs: 20 })
    const refusal = { code: 'CONNECTION_TEST_FAILED', message: expect.stringContaining('another database') }
    await expect(where(prisma.$source('x'))).rejects.toMatchObject(refusal)
    await expect(prisma.$routing.setSource('z', wrong)).rejects.toMatchObject(refusal)

    await where(prisma.$source('y'))
    const events = record(prisma, 'source')
    rows.y = wrong
    await eventually(async () => {
      await where(prisma.$source('y'))
      expect(events).toContainEqual({ source: 'y', change: 'refresh-failed' })
    })
    expect(await times(4, () => where(prisma.$source('y')))).toEqual(Array(4).fill(a))
  })

  test('a load that a change overtakes does not undo it', async () => {
    const rows: Record<string, string | undefined> = { x: urlOf(a), y: urlOf(a) }
    const answer = gate()
    const load = jest.fn((name: string, row = rows[name]) => answer.opened.then(() => row))
    const prisma = make({ catalog: { load } })
    const reads = Promise.allSettled(['x', 'y'].map((name) => where(prisma.$source(name))))
    await eventually(() => expect(load).toHaveBeenCalledTimes(2))
    rows.x = undefined
    await prisma.$routing.removeSource('x')
    await prisma.$routing.setSource('y', urlOf(b))
    answer.open()
    expect(await reads).toMatchObject([{ reason: { code: 'UNKNOWN_SOURCE' } }, { value: b }])
    expect(liveNames(prisma)).toEqual(['default', 'y'])
  })

  test('that never answers is given up, and asked again', async () => {
    const rows: Record<string, unknown> = { x: new Promise(() => {}) }
    const { prisma } = withCatalog(rows)
    await expect(where(prisma.$source('x'))).rejects.toMatchObject({ code: 'CATALOG_FAILED' })
    rows.x = urlOf(a)
    expect(await where(prisma.$source('x'))).toBe(a)
  })

  test('a refresh reports changed and deleted rows, and keeps what works when it fails', async () => {
    const rows: Record<string, unknown> = { same: urlOf(c), moved: urlOf(a), gone: urlOf(a), broken: urlOf(c) }
    const { prisma } = withCatalog(rows, { refreshMs: 20 })
    const readAll = () => Promise.all(Object.keys(rows).map((it) => where(prisma.$key(it)).catch(({ code }) => code)))
    await readAll()
    const events = record(prisma, 'source')

    Object.assign(rows, { moved: urlOf(b), gone: undefined, broken: new Error('down') })
    const seen = () => [...new Set(events.map(({ source, change }) => `${source} ${change}`))].sort()
    const expected = ['broken refresh-failed', 'gone removed', 'moved replaced']
    await eventually(async () => expect([await readAll(), seen()]).toEqual([[c, b, 'UNKNOWN_SOURCE', c], expected]))
    await untilClosed(a)
  })

  test('evicts the longest idle source above the cap, and never a busy one', async () => {
    const { prisma } = withCatalog({ a: urlOf(a), b: urlOf(b), c: urlOf(c) }, {}, { maxClients: 2 })
    const open = await openTransaction(prisma.$source('a'))
    await where(prisma.$source('b'))
    await where(prisma.$source('c'))
    expect(liveNames(prisma)).toEqual(['default', 'a', 'c'])
    await untilClosed(b)
    expect(await open.finish()).toBe(a)
    expect(await where(prisma.$source('b'))).toBe(b)
    expect(liveNames(prisma)).toEqual(['default', 'a', 'b'])
    expect(prisma.$routing.status().clients).toBe(2)
  })

  test('a client that several sources share is disconnected with the last of them', async () => {
    const shared = db.connect(urlOf(a))
    const { prisma } = withCatalog({ x: shared, y: shared })
    await where(prisma.$source('x'))
    const open = await openTransaction(prisma.$source('y'))
    await prisma.$routing.removeSource('x')
    expect(await open.finish()).toBe(a)
    await prisma.$routing.removeSource('y')
    await untilClosed(a)
  })

  test('declared sources are closed above the cap too, and open again', async () => {
    const prisma = make({ sources: { a: urlOf(a), b: urlOf(b) }, maxClients: 1 })
    for (const [name, database] of Object.entries({ a, b })) expect(await where(prisma.$source(name))).toBe(database)
    await untilClosed(a)
    expect(await where(prisma.$source('a'))).toBe(a)
  })
})

test('a write that was refused stays refused when it is awaited again', async () => {
  const prisma = make({ sources: { a: { primary: urlOf(a), readOnly: true } } })
  const refused = prisma.$source('a').user.create({ data: { email: email() } })
  await expect(refused).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
  await prisma.$routing.setSource('a', urlOf(a))
  await expect(refused).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
})
