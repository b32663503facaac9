import { setImmediate } from 'node:timers/promises'
import { withSession } from '../../../src/index.js'
import { email, eventually, gate, times, who } from '../../support/ask.js'
import { runFixture } from '../../support/child.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { useCounted } from '../../support/counted.js'

const db = useCluster()
const counted = useCounted(db)
const write = (prisma: any) => prisma.user.create({ data: { email: email() } })
const outcomeOf = (work: PromiseLike<unknown>) => Promise.resolve(work).catch(({ code }) => code)

describeWithProcesses('with a frozen server', () => {
  afterEach(() => [db.primary, ...db.standbys].forEach((server) => server.thaw()))

  async function withStuckReads() {
    const replicas = [{ name: 'frozen', url: db.url(db.standbys[0]) }]
    const prisma = db.split({ replicas, createClient: counted.createClient, ...EVENTUAL })
    await eventually(async () => expect(await who(prisma)).toBe('standby-1'))
    db.standbys[0].freeze()
    const reads = Array.from({ length: 15 }, () => outcomeOf(who(prisma)))
    const named = outcomeOf(who(prisma.$replica('frozen')))
    await eventually(() => expect(prisma.$routing.status().sources[0]!.replicas[0]!.inFlight).toBe(16))
    return { prisma, reads, named }
  }

  test('removeReplica ends, and its reads go to the primary', async () => {
    const { prisma, reads, named } = await withStuckReads()
    await prisma.$routing.removeReplica('frozen')
    expect(await Promise.all(reads)).toEqual(Array(15).fill('primary'))
    expect(await named).toBe('CONNECTION_LOST')
    db.standbys[0].thaw()
    await counted.untilNoneOpen()
  })

  test('$disconnect() ends, and so do the reads', async () => {
    const { prisma, reads, named } = await withStuckReads()
    await prisma.$disconnect()
    expect(await Promise.all([...reads, named])).not.toContain('standby-1')
    db.standbys[0].thaw()
    await counted.untilNoneOpen()
  })

  test("a tenant's read that $disconnect() cuts off does not connect again", async () => {
    const load = jest.fn(() => ({ primary: db.url(), replicas: [db.url(db.standbys[0])] }))
    const prisma = counted.split({ replicas: [], catalog: { load, refreshMs: Infinity }, ...EVENTUAL })
    await eventually(async () => expect(await who(prisma.$key('a'))).toBe('standby-1'))
    db.standbys[0].freeze()
    const reading = outcomeOf(who(prisma.$key('a')))
    await eventually(() => expect(prisma.$routing.status().sources[1].replicas[0].inFlight).toBe(1))
    await prisma.$disconnect()
    expect(await reading).toBe('ECONNABORTED')
    db.standbys[0].thaw()
    await counted.untilNoneOpen()
    expect(load).toHaveBeenCalledTimes(1)
  })

  test('removeSource ends, and a write on it fails', async () => {
    const prisma = db.split({ sources: { other: db.url() }, createClient: counted.createClient })
    await write(prisma.$source('other'))
    db.primary.freeze()
    const writing = outcomeOf(write(prisma.$source('other')))
    await eventually(() => expect(prisma.$routing.status().sources[1]!.primary.inFlight).toBe(1))
    await prisma.$routing.removeSource('other')
    expect(await writing).toBe('CONNECTION_LOST')
  })

  test.each(['idle', 'reading'])('a process that was %s ends after $disconnect()', async (SCENARIO) => {
    const env = { SCENARIO, PRIMARY_URL: db.url(), REPLICA_URL: db.url(db.standbys[0]) }
    const { child, exited, report } = runFixture('frozen-replica.ts', env)
    expect(await report()).toBe('standby-1')
    db.standbys[0].freeze()
    child.stdin!.end()
    expect(await exited).toMatchObject({ code: 0, stderr: '' })
  })

  test("a new tenant's first write does not wait for it", async () => {
    db.standbys[0].freeze()
    const load = () => ({ primary: db.url(), replicas: [db.url(db.standbys[0])] })
    const prisma = db.split({ replicas: [], catalog: { load }, createClient: counted.createClient })
    await write(prisma.$key('new'))
    // A test that had run out of time would have left an error.
    expect(prisma.$routing.status().sources[1]!.replicas[0]!.lastError).toBeNull()
  })
})

test.each(['$disconnect', 'removeSource'])('%s lets a slow statement finish on a server that answers', async (how) => {
  const prisma = db.split({ sources: { other: db.url() }, createClient: counted.createClient })
  const slow = prisma.$source('other').$queryRaw`SELECT 1 AS one FROM pg_sleep(4)`.then((rows) => rows)
  await eventually(async () =>
    expect(await db.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).toHaveLength(1),
  )
  await (how === '$disconnect' ? prisma.$disconnect() : prisma.$routing.removeSource('other'))
  expect(await slow).toEqual([{ one: 1 }])
  await counted.untilNoneOpen()
})

test('a read that waits for a replica during $disconnect() is answered, and leaves no connection', async () => {
  const prisma = counted.split({ waitForReplicaMs: 30_000 })
  await who(prisma)
  await db.pause()
  await write(prisma)
  const reading = who(prisma)
  await times(20, () => setImmediate())
  await prisma.$disconnect()
  expect(await reading).toBe('primary')
  await counted.untilNoneOpen()
})

test('a write in a session during removeSource leaves no connection', async () => {
  const other = { primary: db.url(), replicas: [db.url(db.standbys[0])] }
  const prisma = db.split({ sources: { other }, createClient: counted.createClient, ...EVENTUAL })
  for (let ticks = 0; ticks < 10; ticks++) {
    await prisma.$routing.setSource('other', other)
    const writing = withSession(async () => (await write(prisma.$source('other')), prisma.$routing.token()))
    await times(ticks + 1, () => setImmediate())
    await prisma.$routing.removeSource('other')
    expect(await writing).toMatch(/^v1\./)
  }
  await counted.untilNoneOpen()
})

test('$disconnect() ends the wait for a load that hangs, and its late answer opens nothing', async () => {
  const [asked, late] = [gate(), gate()]
  const createClient = jest.fn(counted.createClient)
  const load = async () => (asked.open(), await late.opened, db.url())
  const prisma = db.split({ catalog: { load }, createClient })
  const reading = outcomeOf(who(prisma.$key('slow')))
  await asked.opened
  await prisma.$disconnect()
  expect(await reading).toBe('NO_PRIMARY')
  late.open()
  await times(5, () => setImmediate())
  expect(createClient).not.toHaveBeenCalled()
})

test('300 tenants with sessions stay within maxClients, and leave no connection', async () => {
  const load = () => ({ primary: db.url(), replicas: [db.url(db.standbys[0])] })
  const prisma = counted.split({ catalog: { load }, maxClients: 12, ...EVENTUAL })
  const visit = (name: string) => withSession(async () => (await write(prisma.$key(name)), who(prisma.$key(name))))
  let next = 0
  await Promise.all(Array.from({ length: 4 }, () => times(75, () => visit(`tenant-${next++}`))))
  expect(prisma.$routing.status().clients).toBeLessThanOrEqual(12)
  // One is the default source's primary, which does not count.
  await eventually(async () => expect(await counted.openClients()).toBeLessThanOrEqual(13))
  await prisma.$disconnect()
  await counted.untilNoneOpen()
})
