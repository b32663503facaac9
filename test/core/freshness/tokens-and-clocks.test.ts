import { atomic, install } from '../../../src/atomic/index.js'
import { withSession } from '../../../src/index.js'
import { aged, email, eventually, seenOn, times, who } from '../../support/ask.js'
import { runFixture } from '../../support/child.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { useTenants } from '../../support/tenants.js'

const db = useCluster({ settings: { max_prepared_transactions: 5 } }, EVENTUAL)
const tenants = useTenants(db, 'a')
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string
const standby = expect.stringMatching(/^standby/)

/** A client that has seen its replicas level with the primary just before their replay is paused. */
async function readerOfPausedReplicas() {
  const reader = tenants.make()
  await db.catchUp()
  await Promise.all([who(reader), who(reader.$source('a'))])
  await reader.$routing.probe()
  await db.pause()
  return reader
}

describe.each([2, -2, 60, -60])('with a reader whose clock is %i minutes ahead', (minutes) => {
  test.each<[string, (token: string) => string]>([
    ['a position', (token) => token],
    ['no position', (token) => token.replace(/-\w+-\w+$/, '')],
  ])('a token with %s holds, and its reads return to the replicas', async (_, change) => {
    const [writer, reader] = [db.split(), await readerOfPausedReplicas()]
    const address = await write(writer)
    const token = aged(change(await writer.$routing.token()), minutes * 60_000)
    expect(await times(10, () => withSession(() => seenOn(reader, address), { token }))).toEqual(
      Array(10).fill('primary'),
    )
    await withSession(
      async () => {
        await reader.$routing.probe()
        expect(await seenOn(reader, address)).toBe('primary')
        await db.resume()
        await eventually(async () => expect(await seenOn(reader, address)).toEqual(standby))
      },
      { token },
    )
  })
})

test('with the time window, a token from the future counts from its arrival', async () => {
  const prisma = db.split({ freshness: 'window', windowMs: 2000 })
  await who(prisma)
  await write(prisma)
  const token = aged(await prisma.$routing.token(), -120_000)
  await withSession(
    async () => {
      expect(await who(prisma)).toBe('primary')
      await eventually(async () => expect(await who(prisma)).toEqual(standby))
    },
    { token },
  )
})

describe("a token that is taken in a transaction's callback", () => {
  const outbox = async (prisma: any, tx: any) => ({ token: await prisma.$routing.token(), address: await write(tx) })

  test.each<[string, (prisma: any) => Promise<{ token: string; address: string }>]>([
    ['outside a session', (p) => p.$transaction((tx: any) => outbox(p, tx))],
    ['in a session', (p) => withSession(() => p.$transaction((tx: any) => outbox(p, tx)))],
    ['from its client', (p) => p.$transaction((tx: any) => outbox(tx, tx))],
    ['after an earlier write', (p) => write(p).then(() => p.$transaction((tx: any) => outbox(p, tx)))],
    [
      'inside a transaction on another source',
      (p) => p.$transaction((tx: any) => p.$source('a').$transaction(() => outbox(p, tx))),
    ],
    [
      'of atomic',
      async (p) => {
        await install(p, 'default')
        return atomic(p, { sources: ['default'] }, (tx: any) => outbox(p, tx))
      },
    ],
  ])('covers that transaction, %s', async (_, run) => {
    const reader = await readerOfPausedReplicas()
    const { token, address } = await run(tenants.make())
    await withSession(
      async () => {
        expect(await seenOn(reader, address)).toBe('primary')
        await reader.$routing.probe()
        expect(await seenOn(reader, address)).toBe('primary')
        await db.resume()
        await eventually(async () => expect(await seenOn(reader, address)).toEqual(standby))
      },
      { token },
    )
  })

  test('needs no second connection, and is empty in a transaction that cannot write', async () => {
    const prisma = db.split()
    expect(await prisma.$transaction(() => prisma.$routing.token(), { readOnly: true })).toBe('v1')
    await write(prisma)
    expect(await prisma.$transaction(() => prisma.$routing.token())).toMatch(/^v1\.\w+-\w+$/)
  })
})

describe('a fresh session', () => {
  const fresh = <T>(fn: () => T) => withSession(fn, { fresh: true })
  const insert = async (database?: string) => {
    const address = email()
    await db.sql(`INSERT INTO "User" (email) VALUES ('${address}')`, database)
    return address
  }

  test('sees what anybody has committed, on every source, and uses a replica once that has it', async () => {
    const prisma = await readerOfPausedReplicas()
    const [here, there] = [await insert(), await insert(tenants.databases.a)]
    const both = () => Promise.all([seenOn(prisma, here), seenOn(prisma.$source('a'), there)])
    expect(await withSession(both, { fresh: false })).toEqual([undefined, undefined])
    await fresh(async () => {
      expect([await both(), await withSession(both)]).toEqual(Array(2).fill(['primary', 'primary']))
      await db.standbys[1].resumeReplay()
      await eventually(async () => expect(await both()).toEqual(['standby-2', 'standby-2']))
    })
  })

  test('misses none of 200 rows that others have just inserted', async () => {
    const [writer, reader] = [db.client(), db.split()]
    expect(await times(200, () => write(writer).then((it) => fresh(() => seenOn(reader, it))))).not.toContain(undefined)
  })

  test('reads from a replica at once with waitForReplicaMs, and hands its promise on in its token', async () => {
    const prisma = db.split({ waitForReplicaMs: 10_000 })
    const first = await insert()
    expect(await fresh(() => seenOn(prisma, first))).toEqual(standby)
    const reader = await readerOfPausedReplicas()
    const second = await insert()
    const token = await fresh(() => prisma.$routing.token())
    expect(await withSession(() => seenOn(reader, second), { token })).toBe('primary')
  })

  test('takes only a boolean', () => {
    expect(() => withSession(() => 1, { fresh: 'no' as any })).toThrow('{ fresh: true }')
  })
})

test.each(['node:test', 'sinon'])('token() ends under the fake timers of %s', async (FAKE_TIMERS) => {
  const env = { FAKE_TIMERS, PRIMARY_URL: db.url(), REPLICA_URLS: db.url(db.standbys[0]) }
  const { report, exited } = runFixture('fake-timers.ts', env)
  expect(await report()).toEqual(Array(20).fill(expect.stringMatching(/^v1\.\w+-\w+-\w+-\w+$/)))
  await exited
})
