import { AsyncLocalStorage } from 'node:async_hooks'
import { withSession } from '../../../src/index.js'
import { email, eventually, gate, record, seenOn, where, who } from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { useTenants } from '../../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'acme', 'bolt')
const fromCatalog = (load: (name: string) => unknown, refreshMs?: number, options: object = {}) =>
  tenants.make({ sources: {}, catalog: { load, refreshMs }, ...options })

test('a strategy that is written inside load does not replace the source', async () => {
  const load = jest.fn(() => ({ ...tenants.source('acme'), strategy: (candidates: unknown[]) => candidates[0] }))
  const prisma = fromCatalog(load, 10)
  const events = record(prisma, 'source')
  await eventually(async () => (await who(prisma.$key('acme')), expect(load.mock.calls.length).toBeGreaterThan(5)))
  expect(events).toEqual([{ source: 'acme', change: 'added' }])
})

test("a renewal does not run in the first request's async context", async () => {
  const requests = new AsyncLocalStorage<string>()
  const seen: unknown[] = []
  const prisma = fromCatalog(() => (seen.push(requests.getStore()), tenants.source('acme')), 10)
  await requests.run('first', () => who(prisma.$key('acme')))
  seen.length = 0
  await eventually(async () => (await who(prisma.$key('acme')), expect(seen.length).toBeGreaterThan(2)))
  expect(seen).not.toContain('first')
})

test("two loads that hang do not delay a third tenant's deletion, and each is made once", async () => {
  const [late, calls] = [gate(), [] as string[]]
  let hasChanged = false
  const load = async (name: string) => {
    if (hasChanged && name === 'deleted') return undefined
    if (hasChanged) await (calls.push(name), late.opened)
    return tenants.source('acme').primary
  }
  const prisma = fromCatalog(load, 10)
  for (const name of ['one', 'two', 'deleted']) await who(prisma.$key(name))
  hasChanged = true
  await eventually(
    async () => (await Promise.all(['one', 'two'].map((it) => who(prisma.$key(it)))), expect(calls).toHaveLength(2)),
  )
  await expect(who(prisma.$key('deleted'))).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  await who(prisma.$key('one'))
  expect(calls.sort()).toEqual(['one', 'two'])
  late.open()
})

test('a token from before a move within one cluster reads no stale rows in the new database', async () => {
  let home = 'acme'
  const make = () => fromCatalog(() => tenants.source(home), 10, EVENTUAL)
  const [prisma, address] = [make(), email()]
  const token = await withSession(async () => {
    await prisma.$key('x').user.create({ data: { email: address } })
    return prisma.$routing.token()
  })
  await db.catchUp()
  await db.pause()
  await db.sql(`INSERT INTO "User" (email) VALUES ('${address}')`, tenants.databases.bolt)
  home = 'bolt'

  await eventually(async () => expect(await tenants.of(prisma.$key('x'))).toBe('bolt'))
  for (const client of [prisma, make()])
    expect(await withSession(() => seenOn(client.$key('x'), address), { token })).toBe('primary')
  await db.resume()
  await eventually(async () =>
    expect(await withSession(() => seenOn(prisma.$key('x'), address), { token })).toMatch('standby'),
  )
})

test('a write follows a move while the process is over maxClients', async () => {
  const old = await db.addDatabase('moving')
  const urls: Record<string, string> = { busy: tenants.source('acme').primary, moving: db.url(db.primary, old) }
  const prisma = fromCatalog((name) => urls[name], Infinity, { maxClients: 1 })
  const [begun, held] = [gate(), gate()]
  const holding = prisma.$key('busy').$transaction(() => (begun.open(), held.opened), { timeout: 60_000 })
  await begun.opened

  await db.sql(`ALTER DATABASE "${old}" SET default_transaction_read_only = on`)
  const addresses = [email(), email(), email()]
  const writes = Promise.all(addresses.map((it) => prisma.$key('moving').user.create({ data: { email: it } })))
  await eventually(() => expect(prisma.$routing.status().sources[2].primary.counts.errors).toBe(3))
  urls.moving = tenants.source('bolt').primary
  await writes
  expect(await Promise.all(addresses.map(tenants.holding))).toEqual(Array(3).fill(['bolt']))
  held.open()
  await holding
})

describeWithProcesses('a tenant that is first asked for while its primary is down', () => {
  test('is served as soon as that is back', async () => {
    const load = jest.fn(() => tenants.source('acme').primary)
    const prisma = fromCatalog(load)
    await db.primary.shutDown()
    const first = where(prisma.$key('acme'))
    await eventually(() => expect(load.mock.calls.length).toBeGreaterThan(1))
    await db.primary.restart()
    expect([await where(prisma.$key('acme')), await first]).toEqual(Array(2).fill(tenants.databases.acme))
  })
})
