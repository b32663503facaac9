// Locks, queues and lost connections, which hold work up while its server is alive.
import { Client } from 'pg'
import { sessionHandler } from '../../../src/integrations/http/index.js'
import { readWriteSplit } from '../../../src/index.js'
import { email, eventually, gate, keepReading, replicaStatus, seenOn, tally, times, who } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { HEARTBEAT_TABLE } from '../../support/hosted.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster()
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string
const withPoolOf = (max: number, options: object): any =>
  db.track(db.client(db.primary, {}, { max }).$extends(readWriteSplit({ replicas: db.replicas(), ...options })))

beforeAll(() => db.sql(HEARTBEAT_TABLE))

async function lock(table: string) {
  const holder = new Client(db.url())
  db.track({ $disconnect: () => holder.end() })
  await holder.connect()
  await holder.query(`BEGIN; LOCK TABLE ${table}`)
  await db.catchUp()
  return () => holder.query('COMMIT')
}

async function fillPool(prisma: any, size: number) {
  const held = gate()
  let begun = 0
  const hold = () => prisma.$transaction(() => (begun++, held.opened), { timeout: 60_000 })
  const holding = Promise.all(Array.from({ length: size }, hold))
  await eventually(() => expect(begun).toBe(size))
  return () => (held.open(), holding)
}

test.each([
  ['an eventual read', { ...EVENTUAL, maxLagMs: 1000 }],
  ['a strong read, on default options,', {}],
])('%s that waits for a lock on a replica moves on once that is beyond maxLagMs', async (_, options) => {
  const prisma = db.split({ replicas: db.replicas().slice(0, 1), ...options })
  const address = await write(prisma)
  const unlock = await lock('"User"')
  await db.pause()
  await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
  const reading = seenOn(prisma, address)
  const waiting = "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
  await eventually(async () => expect(await db.standbys[0].query(waiting)).toHaveLength(1))
  await unlock()
  expect(await reading).toBe('primary')
})

test("with 'least-busy', a replica gets its share back after its connections were lost", async () => {
  const proxy = await proxyTo(db.url(db.standbys[0]))
  const replicas = [db.connect(proxy.url), db.client(db.standbys[1])]
  const prisma = db.split({ replicas, strategy: 'least-busy', ...EVENTUAL })
  const { answers, stop } = keepReading(prisma, 6)
  await eventually(() => expect(tally(answers)['standby-1']).toBeGreaterThan(50))
  proxy.blackHole()
  await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('down'))
  proxy.heal()
  await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('up'))
  await stop()
  expect(tally(await times(20, () => who(prisma)))['standby-1']).toBeGreaterThan(5)
})

test("a lock on the heartbeat's table takes one connection of the primary's pool, and reads go on", async () => {
  const prisma = withPoolOf(3, { freshness: 'heartbeat' })
  await eventually(async () => expect(await who(prisma)).toMatch('standby'))
  const unlock = await lock('rw_split_heartbeats')
  for (let round = 0; round < 4; round++) {
    expect(await seenOn(prisma, await write(prisma))).toBe('primary')
    await prisma.$routing.probe()
  }
  expect(await db.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'")).toHaveLength(1)
  expect(await who(prisma.$primary())).toBe('primary')
  await unlock()
  await eventually(async () => expect(await who(prisma)).toMatch('standby'))
})

test.each(['auto', 'heartbeat'])(
  "with freshness %s, maxLagMs holds while the primary's pool is full",
  async (freshness) => {
    const prisma = withPoolOf(2, { ...EVENTUAL, maxLagMs: 2000, freshness })
    await eventually(async () => expect(await who(prisma)).toMatch('standby'))
    const release = await fillPool(prisma, 2)
    await db.pause()
    const address = await write(db.client())
    const dueAt = performance.now() + 2000
    const late: Promise<unknown>[] = []
    await eventually(() => {
      const reading = seenOn(prisma, address)
      if (performance.now() > dueAt) late.push(reading)
      expect(late.length).toBeGreaterThan(50)
    })
    await release()
    expect(new Set(await Promise.all(late))).toEqual(new Set(['primary']))
  },
)

test("a visitor's token has a position, though the primary's pool had a queue", async () => {
  const prisma = withPoolOf(1, EVENTUAL)
  await who(prisma)
  const queued: Promise<unknown>[] = []
  const handler = sessionHandler(prisma, async () => {
    const writing = write(prisma)
    queued.push(prisma.$executeRaw`SELECT pg_sleep(2)`.then(String))
    return new Response(await writing)
  })
  const response = await handler(new Request('http://127.0.0.1/'))
  expect(response.headers.get('x-rw-split-token')).toMatch(/^v1\.\w+-\w+-\w+-\w+$/)
  await Promise.all(queued)
})

test('a balanced URL is lagging once all of its servers are', async () => {
  const proxy = await proxyTo(db.url(db.standbys[0]))
  proxy.pointTo(...db.standbys.map(({ url }) => url))
  const replicas = [{ client: db.connect(proxy.url), balanced: true }]
  const prisma = db.split({ replicas, maxLagMs: 500, ...EVENTUAL })
  const { stop } = keepReading(prisma, 2)
  await db.pause()
  await write(prisma)
  await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('lagging'))
  await db.resume()
  await eventually(() => expect(replicaStatus(prisma, 'replica-1').state).toBe('up'))
  await stop()
})
