import { coreOf } from '../../../src/core/api/routed-client.js'
import { readWriteSplit } from '../../../src/index.js'
import { email, eventually, gate, who } from '../../support/ask.js'
import { useCluster } from '../../support/cluster.js'
import { useProxies } from '../../support/proxy.js'

const proxyTo = useProxies()
const db = useCluster()
const withPool = (max: number, options: object = {}) =>
  db.track(db.client(db.primary, {}, { max }).$extends(readWriteSplit({ replicas: db.replicas(), ...options })))

afterEach(() => jest.restoreAllMocks())

test('a primary with a pool of one takes a read that its replicas were too slow for', async () => {
  expect(await withPool(1, { readTimeoutMs: 100 }).slow.findFirst()).toEqual({ id: 1, server: 'primary' })
})

test('a read that gets no overflow slot fails at its deadline, and the slot serves again afterwards', async () => {
  const prisma = withPool(2, { consistency: 'eventual', maxLagMs: 50 })
  // Real overload comes and goes, so it is held fixed here. The replicas do lag.
  for (const replica of coreOf(prisma).directory.registry.defaultSource.cluster.replicas)
    jest.spyOn(replica, 'isFull', 'get').mockReturnValue(true)
  await db.pause()
  await prisma.user.create({ data: { email: email() } })
  const [locked, done] = [gate(), gate()]
  const lock = db
    .client()
    .$transaction(async (tx) => (await tx.$executeRaw`LOCK TABLE "Post"`, locked.open(), done.opened), {
      timeout: 50_000,
    })
  await locked.opened
  const holder = prisma.post.count().then((count) => count)
  await eventually(() => expect(prisma.$routing.status().sources[0]!.primary.inFlight).toBe(1))
  try {
    await expect(who(prisma)).rejects.toMatchObject({
      code: 'NO_REPLICA_AVAILABLE',
      message: expect.stringContaining('overloaded'),
    })
  } finally {
    done.open()
  }
  await lock
  expect([await holder, await who(prisma)]).toEqual([0, 'primary'])
})

test('a lost pool that cannot be replaced is reported once, without its URL', async () => {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const proxy = await proxyTo(db.url(db.standbys[0]))
  const client = db.connect(proxy.url)
  const prisma = db.split({ replicas: [{ name: 'eu', client }], readTimeoutMs: 200, consistency: 'eventual' })
  const { connection } = coreOf(prisma).directory.registry.defaultSource.cluster.replicas[0]!
  const renew = jest.spyOn(connection, 'withNewPool').mockImplementation(() => {
    throw Object.assign(new Error(proxy.url), { code: 'EMFILE' })
  })
  await Promise.all(Array.from({ length: 10 }, async () => prisma.$replica('eu').$executeRaw`SELECT pg_sleep(0.1)`))
  proxy.forget('swallow')
  await Promise.all(Array.from({ length: 10 }, () => who(prisma)))
  await eventually(() => expect(renew.mock.calls.length).toBeGreaterThan(1))
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/"eu" of source "default".*EMFILE/), { code: 'RW_SPLIT_POOL_LOST' }],
  ])
  expect(warn.mock.calls[0]![0]).not.toContain('://')
  proxy.cutLost()
})
