import { withSession } from '../../../src/index.js'
import { email, eventually, record, replicaStatus, tally, times, who } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster({}, EVENTUAL)
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).id as number
const seenOn = async (prisma: any, id: number) =>
  (await prisma.seenUser.findUnique({ where: { id } }))?.server ?? 'stale'
const STANDBY = expect.stringMatching(/^standby/)

describe('waitForReplicaMs', () => {
  /** Longer than a test may take. */
  const waitForReplicaMs = 600_000

  test('a read straight after its write is served by a replica', async () => {
    const prisma = db.split({ waitForReplicaMs })
    const servers = await withSession(() => times(50, async () => seenOn(prisma, await write(prisma))))
    expect(Object.keys(tally(servers)).sort()).toEqual(['standby-1', 'standby-2'])
  })

  test.each<[string, (prisma: any, id: number) => Promise<string>]>([
    ['a read', seenOn],
    ['a read-only transaction', (prisma, id) => prisma.$transaction((tx: any) => seenOn(tx, id), { readOnly: true })],
  ])('%s with a token waits until replay goes on, and other reads do not', async (_, read) => {
    const [here, there] = [db.split(), db.split({ waitForReplicaMs })]
    await db.pause()
    const [id, token] = await withSession(async () => [await write(here), await here.$routing.token()] as const)
    const waiting = withSession(() => read(there, id), { token })
    await eventually(() => expect(replicaStatus(there, 'standby-1').lagMs).toBeGreaterThan(100))
    expect(await seenOn(there, id)).toBe('stale')
    await db.resume()
    expect(await waiting).toEqual(STANDBY)
  })

  test('when the time is up it uses the primary, and then does not wait again in vain', async () => {
    const prisma = db.split({ waitForReplicaMs: 300, consistency: 'read-your-writes' })
    const events = record(prisma, 'operation')
    await db.pause()
    const id = await write(prisma)
    expect([await seenOn(prisma, id), events.at(-1).reason]).toEqual(['primary', 'not-caught-up'])
    expect(events.at(-1).durationMs).toBeGreaterThanOrEqual(300)
    await eventually(async () => (await seenOn(prisma, id), expect(events.at(-1).durationMs).toBeLessThan(300)))
  })

  test('$disconnect ends a wait', async () => {
    const prisma = db.split({ waitForReplicaMs, consistency: 'read-your-writes' })
    await db.pause()
    const waiting = seenOn(prisma, await write(prisma))
    await eventually(() => expect(replicaStatus(prisma, 'standby-1').lagMs).toBeGreaterThan(50))
    await prisma.$disconnect()
    expect(await waiting).toBe('primary')
  })

  test('it must not be negative', () => {
    expect(() => db.split({ waitForReplicaMs: -1 })).toThrow('Option waitForReplicaMs must be a number from 0')
  })
})

test('least-busy passes over a slow replica, though it is idle, until it has recovered', async () => {
  const proxy = await proxyTo(db.url(db.standbys[0]))
  const prisma = db.split({ strategy: 'least-busy', replicas: [db.connect(proxy.url), db.client(db.standbys[1])] })
  proxy.delay(200)
  await eventually(async () => expect(tally(await times(20, () => who(prisma)))).toEqual({ 'standby-2': 20 }))
  proxy.delay(0)
  await eventually(async () =>
    expect(tally(await times(20, () => who(prisma)))).toEqual({ 'standby-1': 10, 'standby-2': 10 }),
  )
})

test('clients that live for one read spread over the replicas', async () => {
  const replicas = db.replicas()
  const once = () => who(db.split({ sources: { brief: { primary: db.client(), replicas } } }).$source('brief'))
  await times(8, once)
  expect(tally(await times(10, once))).toEqual({ 'standby-1': 5, 'standby-2': 5 })
})
