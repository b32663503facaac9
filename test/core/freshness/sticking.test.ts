import { withSession } from '../../../src/index.js'
import { email, eventually, record, replicaStatus, seenOn, tally, times, who } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster({}, EVENTUAL)

/** Makes a row that only standby-1 has. */
async function rowAhead() {
  await db.catchUp()
  await db.pause(db.standbys[1])
  const address = email()
  await db.sql(`INSERT INTO "User" (email) VALUES ('${address}')`)
  await db.standbys[0].waitForCatchUp()
  return address
}

async function withProxy(options: object = {}) {
  const proxy = await proxyTo(db.url(db.standbys[0]))
  const replicas = [{ name: 'standby-1', client: db.connect(proxy.url) }, db.replicas()[1]!]
  return { proxy, prisma: db.split({ replicas, ...options }) }
}

test('a session finds a row again that it has found, and sessions take turns', async () => {
  const prisma = db.split()
  const where = { email: await rowAhead() }
  const findTwice = async () => {
    const row = await prisma.seenUser.findFirst({ where })
    return row ? (await prisma.seenUser.findUniqueOrThrow({ where })).server : who(prisma)
  }
  expect(tally(await times(20, () => withSession(findTwice)))).toEqual({ 'standby-1': 10, 'standby-2': 10 })
})

test('parallel reads, nested sessions and read-only transactions stay on the replica too', async () => {
  const prisma = db.split()
  const ways = [
    () => who(prisma),
    () => who(prisma),
    () => withSession(() => who(prisma)),
    () => prisma.$transaction(who, { readOnly: true }),
    async () => (await prisma.$transaction([prisma.server.findFirstOrThrow()], { readOnly: true }))[0].name,
  ]
  const all = () => Promise.all(ways.map((ask) => ask()))
  const sessions = await times(2, () => withSession(async () => tally((await times(2, all)).flat())))
  expect(sessions).toEqual([{ 'standby-1': 10 }, { 'standby-2': 10 }])
})

test("reads outside a session, on $replica() and with 'read-your-writes' take turns one by one", async () => {
  const [plain, strict] = [db.split(), db.split({ consistency: 'read-your-writes' })]
  const even = { 'standby-1': 2, 'standby-2': 2 }
  expect(tally(await times(4, () => who(plain)))).toEqual(even)
  expect(tally(await withSession(() => times(4, () => who(plain.$replica()))))).toEqual(even)
  expect(tally(await times(4, () => who(strict)))).toEqual(even)
})

test('two clients in one session each keep a replica', async () => {
  const clients = [db.split(), db.split({ replicas: db.replicas().slice(1) })]
  const answers = await withSession(() => times(3, () => Promise.all(clients.map(who))))
  expect(answers).toEqual(Array(3).fill(['standby-1', 'standby-2']))
})

test.each<[string, (prisma: any, address: string) => Promise<unknown>]>([
  ['a row', seenOn],
  ['an error', (p, a) => p.seenUser.findFirstOrThrow({ where: { email: `no-${a}` } }).catch(() => {})],
  ['a transaction', (p, a) => p.$transaction((tx: any) => seenOn(tx, a), { readOnly: true })],
])('a session that got %s from a replica that dies uses the primary until another is as far', async (_, look) => {
  const { proxy, prisma } = await withProxy()
  const address = await rowAhead()
  await withSession(async () => {
    await look(prisma, address)
    proxy.stop()
    expect(await seenOn(prisma, address)).toBe('primary')
    await prisma.$routing.probe()
    expect(await times(3, () => seenOn(prisma, address))).toEqual(Array(3).fill('primary'))

    await db.resume()
    await eventually(async () => {
      await db.sql(`INSERT INTO "User" (email) VALUES ('${email()}')`)
      expect(await seenOn(prisma, address)).toBe('standby-2')
    })
    proxy.reopen()
    await eventually(() => expect(replicaStatus(prisma, 'standby-1').state).toBe('up'))
    expect(await times(4, () => who(prisma))).toEqual(Array(4).fill('standby-2'))
  })
})

test('a session whose first read meets a dead replica simply takes the next', async () => {
  const { proxy, prisma } = await withProxy()
  const events = record(prisma, 'operation')
  await prisma.$routing.probe()
  proxy.stop()
  expect(await withSession(() => times(2, () => who(prisma)))).toEqual(['standby-2', 'standby-2'])
  expect(events.map(({ tries }) => tries)).toEqual([2, 1])
})

test('a replica that has lost its connections may be another server, and must be as far too', async () => {
  const { proxy, prisma } = await withProxy()
  const address = await rowAhead()
  await withSession(async () => {
    expect(await seenOn(prisma, address)).toBe('standby-1')
    proxy.pointTo(db.standbys[1].url)
    proxy.forget('reset')
    expect(await times(5, () => seenOn(prisma, address))).toEqual(Array(5).fill('primary'))
  })
})

test('a session leaves its replica for one that has its write', async () => {
  const prisma = db.split()
  await db.pause(db.standbys[0])
  await withSession(async () => {
    expect(await who(prisma)).toBe('standby-1')
    const { email: address } = await prisma.user.create({ data: { email: email() } })
    await eventually(async () => expect(await seenOn(prisma, address)).toBe('standby-2'))
  })
})
