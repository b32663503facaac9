import { readWriteSplit, withSession } from '../../../src/index.js'
import { email, eventually, record, times, who } from '../../support/ask.js'
import { runFixture } from '../../support/child.js'
import { useCluster } from '../../support/cluster.js'

const db = useCluster()
const withPassword = (url: string) => Object.assign(new URL(url), { password: 'hunter2' }).href

describe('events', () => {
  test('tell of each operation, without its arguments', async () => {
    const prisma = db.split()
    const events = record(prisma, 'operation')
    await prisma.user.findMany({ where: { email: 'private' } })
    await expect(prisma.$queryRaw`SELECT ${'private'}::text::int`).rejects.toThrow('private')
    const common = { source: 'default', tries: 1, durationMs: expect.any(Number) }
    expect(events).toEqual([
      {
        ...common,
        target: 'standby-1',
        role: 'replica',
        reason: 'read',
        model: 'User',
        operation: 'findMany',
        outcome: 'ok',
      },
      {
        ...common,
        target: 'primary',
        role: 'primary',
        reason: 'raw',
        operation: '$queryRaw',
        outcome: 'error',
        errorCode: 'P2010',
      },
    ])
    expect(JSON.stringify([events, prisma.$routing.status()])).not.toContain('private')
  })

  test('tell of slow operations', async () => {
    const [tolerant, strict] = [db.split({ slowMs: 60_000 }), db.split({ slowMs: 900 })]
    const events = [record(tolerant, 'slow'), record(strict, 'slow')]
    await Promise.all([tolerant.slow.findFirst(), strict.slow.findFirst()])
    expect(events).toMatchObject([[], [{ model: 'Slow', target: 'standby-1' }]])
  })

  test('a listener that fails breaks neither the query nor other listeners, and is reported once', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const prisma = db.split()
    prisma.$routing.on('operation', () => JSON.parse('{'))
    prisma.$routing.on('operation', () => Promise.reject(new Error('async')))
    const last = jest.fn()
    const stop = prisma.$routing.on('operation', last)
    expect(await times(2, () => who(prisma))).toEqual(['standby-1', 'standby-2'])
    stop()
    await who(prisma)
    expect(last).toHaveBeenCalledTimes(2)
    expect(warn).toHaveBeenCalledTimes(2)
    warn.mockRestore()
  })

  test('a misspelt name is an error', () => {
    expect(() => db.split().$routing.on('query' as any, () => {})).toThrow('operation, slow, replica, source')
  })

  test.each([
    ['prisma:rw-split', 2],
    ['other,prisma:rw-*', 2],
    ['prisma:rw*,-prisma:rw-split', 0],
    ['', 0],
  ])('DEBUG=%s prints %i lines for two operations', async (DEBUG, count) => {
    const env = { DEBUG, PRIMARY_URL: db.url(), REPLICA_URLS: db.url(db.standbys[0]) }
    const { stderr } = await runFixture('two-reads.ts', env).exited
    const lines = [
      /^prisma:rw-split Server.findFirst source="default" target="replica-1" reason=read tries=1 [\d.]+ms ok$/,
      /^prisma:rw-split Server.findFirst source="default" target="primary" reason=pinned tries=1 [\d.]+ms ok$/,
    ]
    expect(stderr.split('\n').filter(Boolean)).toEqual(lines.slice(0, count).map((line) => expect.stringMatching(line)))
  })
})

test('status() is a JSON snapshot of every target, with no credential', async () => {
  const bad = { name: 'bad', client: db.connect(withPassword(db.url(db.standbys[1]))) }
  const prisma = db.split({ replicas: [db.replicas()[0]!, bad] })
  await times(2, () => who(prisma))
  await withSession(() => prisma.user.create({ data: { email: email() } }))
  const idle = { lagMs: null, freshness: null, inFlight: 0, lastError: null }
  const status = await eventually(async () => {
    const snapshot = await prisma.$routing.probe()
    expect(snapshot.sources[0]!.replicas[0]!.lagMs).toBe(0)
    return snapshot
  })
  expect(JSON.parse(JSON.stringify(status))).toEqual({
    clients: 0,
    sources: [
      {
        name: 'default',
        readOnly: false,
        readsByReason: { read: 2 },
        primary: { ...idle, name: 'primary', role: 'primary', state: 'up', counts: { reads: 0, writes: 1, errors: 0 } },
        replicas: [
          {
            ...idle,
            name: 'standby-1',
            role: 'replica',
            state: 'up',
            lagMs: 0,
            freshness: 'wal',
            counts: { reads: 2, writes: 0, errors: 0 },
          },
          {
            ...idle,
            name: 'bad',
            role: 'replica',
            state: 'down',
            counts: { reads: 0, writes: 0, errors: 0 },
            lastError: { kind: 'unreachable', code: '28P01', at: expect.stringMatching(/Z$/) },
          },
        ],
      },
    ],
  })
})

test('probe() measures a client that has not been used yet, and does not reconnect a disconnected one', async () => {
  const prisma = db.split({ replicas: [db.connect(withPassword(db.url(db.standbys[0]))), db.client(db.standbys[1])] })
  const replicas = async () => (await prisma.$routing.probe()).sources[0]!.replicas
  expect(await replicas()).toMatchObject([{ state: 'down' }, { state: 'up', lagMs: expect.any(Number) }])
  await prisma.$disconnect()
  expect(await replicas()).toMatchObject([{ lagMs: null }, { lagMs: null }])
})

describe('check()', () => {
  test('passes a sound set-up', async () => {
    expect(await db.split().$routing.check()).toEqual({ ok: true, problems: [] })
  })

  test('names each mistake, with no credential', async () => {
    const other = await db.addDatabase('other')
    await db.catchUp()
    const replicas = [
      { name: 'locked', url: withPassword(db.url(db.standbys[0])) },
      { name: 'itself', url: db.url() },
      { name: 'elsewhere', url: db.url(db.standbys[0], other) },
      ...['sound', 'again'].map((name) => ({ name, url: db.url(db.standbys[1]) })),
      { name: 'copy', url: db.url(db.primary, other) },
    ]
    const sources = { swapped: db.url(db.standbys[0]), reports: { primary: db.url(db.standbys[0]), readOnly: true } }
    const prisma = db.client().$extends(readWriteSplit({ replicas, sources, createClient: (url) => db.connect(url) }))
    const result = await prisma.$routing.check()
    expect(result.ok).toBe(false)
    expect(result.problems.map(({ source, target, code }) => `${source} ${target} ${code}`)).toEqual([
      'default locked unreachable',
      'default itself same-as-primary',
      'default elsewhere other-database',
      'default again duplicate',
      'default copy other-database',
      'swapped primary primary-is-standby',
    ])
    expect(JSON.stringify(result)).not.toMatch(/hunter2|:\/\//)
  })
})
