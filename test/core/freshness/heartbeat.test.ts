// On a stand-in for Aurora: real standbys, whose position functions raise its errors.
import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from '../../../prisma/generated/client.js'
import { readWriteSplit, withSession } from '../../../src/index.js'
import { email, eventually, replicaStatus, seenOn, times, who } from '../../support/ask.js'
import { EVENTUAL, useCluster } from '../../support/cluster.js'
import { MIGRATION } from '../../support/database.js'
import { HEARTBEAT_TABLE, refusingPositions } from '../../support/hosted.js'
import { watchQuestions } from '../../support/questions.js'
import { read } from '../../support/samples.js'

const db = useCluster()
const standby = expect.stringMatching(/^standby/)
const write = async (prisma: any) => (await prisma.user.create({ data: { email: email() } })).email as string
const codesOf = async (prisma: any) =>
  (await prisma.$routing.check()).problems.map((it: any) => `${it.target} ${it.code}`)

async function aurora(sql = HEARTBEAT_TABLE, code?: string) {
  const database = await db.addDatabase('aurora', `${MIGRATION}; ${sql}; ${refusingPositions(code)}`)
  await db.catchUp()
  const [beats, refused] = [watchQuestions(/^INSERT INTO rw_split_heartbeats/), watchQuestions(/pg_current_wal/)]
  const heartbeats = watchQuestions(/rw_split_heartbeats/)
  const make = (options: object = {}, login: object = {}): any => {
    const [primary, ...replicas] = [db.primary, ...db.standbys].map((server) =>
      db.connect(Object.assign(new URL(db.url(server, database)), login).href),
    )
    return db.track(primary!.$extends(readWriteSplit({ replicas, freshness: 'heartbeat', ...EVENTUAL, ...options })))
  }
  return { database, make, beats: () => beats().length, refused, heartbeats }
}

test('a session reads from the primary until a replica has its beat, however long that takes', async () => {
  const prisma = (await aurora()).make()
  expect(await codesOf(prisma)).toEqual([])
  await db.pause()
  await withSession(async () => {
    const address = await write(prisma)
    await prisma.$routing.probe()
    expect(await times(5, () => seenOn(prisma, address))).toEqual(Array(5).fill('primary'))
    await db.standbys[1].resumeReplay()
    await eventually(async () => expect(await seenOn(prisma, address)).toBe('standby-2'))
  })
  expect(replicaStatus(prisma, 'replica-1').freshness).toBe('heartbeat')
})

test('none of 200 rows is missed right after its insert, by its session or by a fresh one', async () => {
  const { make } = await aurora()
  const [prisma, other] = [make(), make()]
  const readBoth = (address: string) =>
    Promise.all([seenOn(prisma, address), withSession(() => seenOn(other, address), { fresh: true })])
  expect((await times(200, () => withSession(async () => readBoth(await write(prisma))))).flat()).not.toContain(
    undefined,
  )
})

test('strong reads see the writes of another client, on a replica once that has them', async () => {
  const { make, database } = await aurora()
  const [prisma, writer] = [make({ consistency: 'strong' }), db.connect(db.url(db.primary, database))]
  const servers = await times(100, async () => seenOn(prisma, await write(writer)))
  expect([servers.includes(undefined), servers]).toEqual([false, expect.arrayContaining([standby])])
  await db.pause()
  expect(await times(5, async () => seenOn(prisma, await write(writer)))).toEqual(Array(5).fill('primary'))
})

test('a token is of format 1, and holds in another client, also in one without the heartbeat', async () => {
  const { make } = await aurora()
  const [here, there, without] = [make(), make(), make({ freshness: 'auto' })]
  await db.pause()
  const address = await write(here)
  const token = await here.$routing.token()
  expect(token).toMatch(/^v1\.\w{10}-\w+-\w{10}-\w+$/)
  for (const reader of [there, without]) {
    await reader.$routing.probe()
    expect(await withSession(() => seenOn(reader, address), { token })).toBe('primary')
  }
  await db.resume()
  await eventually(async () => expect(await withSession(() => seenOn(there, address), { token })).toEqual(standby))
})

test('waitForReplicaMs and maxLagMs work with it', async () => {
  const { make, database } = await aurora()
  const waiting = make({ waitForReplicaMs: 20_000 })
  expect(await times(5, () => withSession(async () => seenOn(waiting, await write(waiting))))).toEqual(
    Array(5).fill(standby),
  )

  const bounded = make({ maxLagMs: 300 })
  await eventually(async () => expect(await who(bounded)).toEqual(standby))
  await db.pause(db.standbys[0])
  await db.sql(`INSERT INTO "User" (email) VALUES ('${email()}')`, database)
  await eventually(async () => (await who(bounded), expect(replicaStatus(bounded, 'replica-1').state).toBe('lagging')))
  await eventually(async () => expect(await times(4, () => who(bounded))).toEqual(Array(4).fill('standby-2')))
})

test('an application that is idle, or has no session that writes, writes no beat', async () => {
  const { make, beats } = await aurora()
  const [plain, watched] = [make({ followPrimary: true, maxLagMs: Infinity }), make({ maxLagMs: 100 })]
  await Promise.all([plain.$connect(), watched.$connect()])
  await write(plain)
  await withSession(() => times(5, () => who(plain)))
  await times(20, () => watched.$routing.probe())
  expect(beats()).toBe(0)

  await Promise.all(Array.from({ length: 20 }, () => plain.$routing.token()))
  await times(5, () => plain.$routing.probe())
  expect(beats()).toBe(1)
})

test('a replica that kept beats which the primary has lost does not pass for having later ones', async () => {
  const { make, database } = await aurora()
  const prisma = make()
  await times(5, () => write(prisma).then(() => prisma.$routing.token()))
  await db.catchUp()
  await db.pause()
  await db.sql('DELETE FROM rw_split_heartbeats', database)
  await withSession(async () => {
    const address = await write(prisma)
    await prisma.$routing.probe()
    expect(await seenOn(prisma, address)).toBe('primary')
  })
})

test.each([
  ['heartbeat-missing', 'SELECT 1', 'pg_write_all_data'],
  ['heartbeat-not-writable', `${HEARTBEAT_TABLE}; GRANT ALL ON "User", "User_id_seq" TO PUBLIC`, 'pg_monitor'],
])('with %s, sessions use the primary, the log stays quiet, and check() says so', async (code, sql, role) => {
  const { make, database, heartbeats } = await aurora(sql)
  await db.sql(`CREATE ROLE ${database} LOGIN PASSWORD 'secret' IN ROLE pg_read_all_data, ${role}`)
  await db.catchUp()
  const prisma = make({}, { username: database, password: 'secret' })
  const servers = await times(50, () => withSession(async () => seenOn(prisma, await write(prisma))))
  expect([new Set(servers), await who(prisma)]).toEqual([new Set(['primary']), standby])
  expect(heartbeats().length).toBeLessThan(35)
  expect(await codesOf(prisma)).toEqual([`primary ${code}`])

  await db.sql(
    `${HEARTBEAT_TABLE.replace('TABLE', 'TABLE IF NOT EXISTS')}; GRANT pg_write_all_data TO ${database}`,
    database,
  )
  await withSession(async () => {
    const address = await write(prisma)
    await eventually(async () => expect(await seenOn(prisma, address)).toEqual(standby))
  })
})

test("the table may be in the adapter's schema, and the manual's model describes it", async () => {
  const database = await db.addDatabase(
    'schema',
    `CREATE SCHEMA "my app"; SET search_path = "my app"; ${MIGRATION}; ${HEARTBEAT_TABLE}`,
  )
  await db.catchUp()
  const [primary, ...replicas] = [db.primary, ...db.standbys].map((it) =>
    db.track(
      new PrismaClient({ adapter: new PrismaPg({ connectionString: db.url(it, database) }, { schema: 'my app' }) }),
    ),
  )
  expect(await codesOf(db.track(primary!.$extends(readWriteSplit({ replicas, freshness: 'heartbeat' }))))).toEqual([])
  expect(read('docs/hosting.md')).toMatch(/id +Int +@id\n +beat +BigInt\n\n +@@map\("rw_split_heartbeats"\)/)
})

test.each([undefined, 'XX000', 'P0001'])(
  'without it, a refusal of the position functions (%s) is remembered, and snapshots serve instead',
  async (code) => {
    const { make, refused } = await aurora('SELECT 1', code)
    const prisma = make({ freshness: 'auto' })
    await times(100, () => withSession(() => write(prisma).then(() => prisma.$routing.token())))
    expect(refused(db.primary).length).toBeLessThanOrEqual(5)
    expect(refused(db.primary).length).toBeGreaterThan(0)
    expect([await codesOf(prisma), replicaStatus(prisma, 'replica-1').freshness]).toEqual([[], 'snapshot'])
  },
)
