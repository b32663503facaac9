// A logical subscriber that was made from a promoted standby has its cluster's id, and a later timeline.
import { readWriteSplit } from '../../../src/index.js'
import { startCluster, type Cluster, type Server } from '../../../src/testing/index.js'
import { email, eventually, seenOn, times, where } from '../../support/ask.js'
import { connect, createDatabase, MIGRATION } from '../../support/database.js'

let cluster: Cluster
let [publisher, subscriber, standby] = [] as any[]
const clients: any[] = []

beforeEach(async () => {
  cluster = await startCluster({ settings: { wal_level: 'logical' } })
  ;[publisher, subscriber, standby] = [cluster.primary, ...cluster.standbys]
  await publisher.query(`${MIGRATION}; CREATE PUBLICATION everything FOR ALL TABLES`)
  await cluster.waitForCatchUp()
  await subscriber.promote()
})
afterEach(async () => {
  for (const client of clients.splice(0).reverse()) await client.$disconnect()
  await cluster.stop()
})

const subscribe = (server: Server, database?: string) =>
  server.query(`CREATE SUBSCRIPTION copy CONNECTION '${publisher.url}' PUBLICATION everything`, { database })
function make(replicas: string[], options: object = { followPrimary: true }) {
  clients.push(
    connect(publisher.url).$extends(readWriteSplit({ createClient: (it) => connect(it), replicas, ...options })),
  )
  return clients.at(-1)
}
const INSERT = `INSERT INTO "User" (email) VALUES ($1) RETURNING current_setting('cluster_name') AS name`
/** Gives the server that took the write. */
const write = async (prisma: any) => (await prisma.$queryRawUnsafe(INSERT, email()))[0].name
const writes = (prisma: any) => times(3, () => write(prisma))

test('a new process writes nowhere while the copy has no subscription, since that may be the true leader', async () => {
  await expect(write(make([subscriber.url, standby.url]))).rejects.toMatchObject({ code: 'NO_PRIMARY' })
})

test('a subscriber does not lead, with no standby or with the publisher down, and a true successor does', async () => {
  await subscribe(subscriber)
  expect(await writes(make([subscriber.url]))).toEqual(Array(3).fill('primary'))
  const prisma = make([subscriber.url, standby.url])
  expect(await writes(prisma)).toEqual(Array(3).fill('primary'))

  await publisher.crash()
  for (const client of [prisma, make([subscriber.url, standby.url])])
    await eventually(() => expect(write(client)).rejects.toMatchObject({ code: 'NO_PRIMARY' }))
  await standby.promote()
  await eventually(async () => expect(await write(prisma)).toBe('standby-2'))
})

test('a logical copy serves old rows only once it has been declared one', async () => {
  const other = await startCluster({ standbys: 0 })
  try {
    const copy = await createDatabase(other.primary)
    await subscribe(other.primary, copy)
    const read = (freshness: string) =>
      where(make([other.primary.urlFor(copy)], { consistency: 'eventual', freshness }))
    expect([await read('auto'), await read('window')]).toEqual(['postgres', copy])
  } finally {
    await other.stop()
  }
})

test.each(['strong', 'read-your-writes'])(
  'under %s, a logical copy serves no read that must be fresh, and one warning names the cure',
  async (consistency) => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const other = await startCluster({ standbys: 0 })
    clients.push({ $disconnect: other.stop })
    const copy = await createDatabase(other.primary)
    await subscribe(other.primary, copy)
    await other.primary.query('ALTER SUBSCRIPTION copy DISABLE', { database: copy })
    const prisma = make([other.primary.urlFor(copy)], { consistency, windowMs: 1 })
    const { email: address } = await prisma.user.create({ data: { email: email() } })
    expect(await times(50, () => seenOn(prisma, address))).toEqual(Array(50).fill('primary'))
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining("freshness: 'heartbeat'"), { code: 'RW_SPLIT_NO_POSITIONS' }],
    ])
    warn.mockRestore()
  },
)
