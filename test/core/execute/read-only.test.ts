import { readWriteSplit, withRoute, withSession } from '../../../src/index.js'
import { freePort } from '../../../src/testing/free-port.js'
import { email, eventually, record, tally, times, who, whoRaw } from '../../support/ask.js'
import { useCluster } from '../../support/cluster.js'
import { evaluate, samples } from '../../support/samples.js'
import { useTenants } from '../../support/tenants.js'

const db = useCluster()
const tenants = useTenants(db, 'a')
const readOnly = { readOnly: true }
const write = (prisma: any) => prisma.user.create({ data: { email: email() } })
const server = (prisma: any) => prisma.server.findFirstOrThrow()
const insert = (prisma: any) => prisma.$queryRaw`INSERT INTO "User" (email) VALUES (${email()}) RETURNING id`

/** Each runs the steps in one transaction, and gives their results. */
type Step = (client: any) => any
describe.each<[string, (prisma: any, steps: Step[], options?: object) => Promise<any[]>]>([
  [
    'a batch',
    (prisma, steps, options = readOnly) =>
      prisma.$transaction(
        steps.map((step) => step(prisma)),
        options,
      ),
  ],
  [
    'an interactive one',
    (prisma, steps, options = readOnly) =>
      prisma.$transaction((tx: any) => Promise.all(steps.map((step) => step(tx))), options),
  ],
])('%s', (_, transact) => {
  const at = async (prisma: any, options?: object) => (await transact(prisma, [server], options))[0].name

  test('runs whole on each replica in turn, and without the option on the primary', async () => {
    const prisma = db.split()
    const pid = (it: any) => it.$queryRaw`SELECT pg_backend_pid() AS pid, now()::text AS began`
    const runs = await times(4, () => transact(prisma, [pid, server, pid]))
    expect(tally(runs.map(([, { name }]) => name))).toEqual({ 'standby-1': 2, 'standby-2': 2 })
    for (const [first, , last] of runs) expect(first).toEqual(last)
    expect([await at(prisma, {}), await at(prisma, { readOnly: false })]).toEqual(['primary', 'primary'])
  })

  test('follows views, scopes and defaultRead as a read does', async () => {
    const prisma = tenants.make()
    expect([await at(prisma.$primary()), await at(prisma.$replica('standby-2'))]).toEqual(['primary', 'standby-2'])
    expect(await withRoute({ role: 'primary' }, () => at(prisma))).toBe('primary')
    expect(await at(db.split({ defaultRead: 'primary' }))).toBe('primary')
    const there = [{ database: tenants.databases.a, name: expect.stringMatching(/^standby/) }]
    expect(await transact(prisma.$key('a'), [server])).toMatchObject(there)
    expect(await transact(prisma.$source('a'), [server])).toMatchObject(there)
  })

  test("sees the session's writes, and is no write itself", async () => {
    const prisma = db.split()
    await db.pause()
    await withSession(async () => {
      await transact(prisma.$primary(), [(it) => it.$executeRaw`SELECT set_config('app.a', 'b', true)`])
      expect([await prisma.$routing.token(), await at(prisma)]).toEqual(['v1', expect.stringMatching(/^standby/)])
      await write(prisma)
      expect(await at(prisma)).toBe('primary')
      await db.resume()
      await eventually(async () => expect(await at(prisma)).toMatch(/^standby/))
    })
  })

  test.each(['replica', 'primary'] as const)('refuses writes on the %s, and ejects no server', async (defaultRead) => {
    const prisma = db.split({ defaultRead })
    const [before, changes] = [await db.sql('SELECT count(*) FROM "User"'), record(prisma, 'replica')]
    await expect(transact(prisma, [server, write])).rejects.toMatchObject({ code: 'READ_ONLY_TRANSACTION' })
    for (const sql of ['/* a */ -- b\n TRUNCATE "User" CASCADE', 'commit', 'SET TRANSACTION READ WRITE']) {
      const escape = (it: any) => it.$executeRawUnsafe(sql)
      await expect(transact(prisma, [escape])).rejects.toMatchObject({ code: 'READ_ONLY_TRANSACTION' })
    }
    await expect(transact(prisma, [server, insert])).rejects.toThrow('read-only transaction')
    expect([await db.sql('SELECT count(*) FROM "User"'), changes]).toEqual([before, []])
    await write(prisma)
  })

  test('moves on from a dead replica', async () => {
    const dead = db.connect(Object.assign(new URL(db.url()), { port: await freePort() }).href)
    expect(await at(db.split({ replicas: [dead] }))).toBe('primary')
    const prisma = db.split({ replicas: [dead, db.client(db.standbys[1])] })
    expect(await times(3, () => at(prisma))).toEqual(Array(3).fill('standby-2'))
  })

  test('keeps its isolation level, for which Serializable needs the primary', async () => {
    const level = (it: any) => it.$queryRaw`SELECT current_setting('transaction_isolation') AS level`
    const run = (isolationLevel: string) => transact(db.split(), [level, server], { readOnly: true, isolationLevel })
    expect(await run('RepeatableRead')).toMatchObject([
      [{ level: 'repeatable read' }],
      { name: expect.stringMatching(/^standby/) },
    ])
    expect(await run('Serializable')).toMatchObject([[{ level: 'serializable' }], { name: 'primary' }])
  })

  test("gives Prisma's own errors, and reports each operation", async () => {
    const prisma = db.split()
    const missing = (it: any) => it.user.findUniqueOrThrow({ where: { id: -1 } })
    await expect(transact(prisma, [server, missing])).rejects.toMatchObject({ code: 'P2025' })
    await expect(transact(prisma, [server, (it) => it.user.findMany({ wehre: {} })])).rejects.toThrow('wehre')
    await expect(at(prisma, { readOnly: 'yes' })).rejects.toMatchObject({ code: 'INVALID_OPTION' })
    const events = record(prisma, 'operation')
    await transact(prisma, [server, (it) => it.user.count()])
    expect(events.map(({ model, role }) => [model, role])).toEqual([
      ['Server', 'replica'],
      ['User', 'replica'],
    ])
    expect(prisma.$routing.status().sources[0]!.replicas.map(({ inFlight }) => inFlight)).toEqual([0, 0])
  })
})

test('a batch that is ended half-way is sent again whole, and a callback is not', async () => {
  const doomed = () => db.clientWithOwnPool(db.standbys[0])
  const prisma = db.split({ replicas: [doomed(), db.client(db.standbys[1])] })
  const suicide = (it: any) =>
    it.$queryRaw`SELECT CASE WHEN current_setting('cluster_name') = 'standby-1' THEN pg_terminate_backend(pg_backend_pid()) END`
  for (const [first, , last] of await times(2, () =>
    prisma.$transaction([server(prisma), suicide(prisma), server(prisma)], readOnly),
  ))
    expect([first.name, last.name]).toEqual(['standby-2', 'standby-2'])

  const callback = jest.fn(suicide)
  await expect(db.split({ replicas: [doomed()] }).$transaction(callback, readOnly)).rejects.toThrow()
  expect(callback).toHaveBeenCalledTimes(1)
})

test('a batch is as fresh as its strictest member, and has one source', async () => {
  const prisma = tenants.make()
  const run = (...members: unknown[]) => prisma.$transaction(members, readOnly)
  expect(await run(server(prisma), server(prisma.$primary()))).toMatchObject([{ name: 'primary' }, { name: 'primary' }])
  expect(await run()).toEqual([])
  for (const other of [prisma.$source('a'), db.client()])
    await expect(run(server(prisma), server(other))).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
})

test('tx.$primary() is refused wherever the transaction happens to run', async () => {
  for (const prisma of [db.split(), db.split({ replicas: [] })]) {
    await expect(prisma.$transaction((tx) => whoRaw(tx.$primary()), readOnly)).rejects.toMatchObject({
      code: 'TRANSACTION_MISMATCH',
    })
  }
})

test("the manual's row-level security keeps users apart, with reads on replicas and fresh sessions", async () => {
  const role = `app_${db.name}`
  await db.sql(`CREATE ROLE ${role}; GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role};
    GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO ${role}; ALTER TABLE "Post" ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON "Post" USING ("authorId" = current_setting('app.user_id')::int);
    INSERT INTO "User" (id, email) VALUES (9001, 'one'), (9002, 'two');
    INSERT INTO "Post" (title, "authorId") VALUES ('of one', 9001), ('of two', 9002)`)
  await db.catchUp()
  const [primary, ...replicas] = [db.primary, ...db.standbys].map((it) =>
    db.client(it, {}, { options: `-c role=${role}` }),
  )
  const prisma = db.track(primary!.$extends(readWriteSplit({ replicas })))
  const { asUser } = await evaluate(samples.find(({ code }) => code.includes('asUser'))!.code, { prisma })
  const titles = async (client: any) =>
    (await client.post.findMany({ orderBy: { id: 'asc' } })).map(({ title }: any) => title)
  const [one, two] = [asUser(9001), asUser(9002)]

  await db.pause()
  await withSession(async () => {
    expect(await Promise.all([one, two, one].map(titles))).toEqual([['of one'], ['of two'], ['of one']])
    expect([await who(one), await who(one.$primary())]).toEqual([expect.stringMatching(/^standby/), 'primary'])
    const together = (tx: any) => Promise.all([who(tx), who(tx), titles(tx)])
    const [first, second, own] = await one.$transaction(together, readOnly)
    expect([first, second, own]).toEqual([expect.stringMatching(/^standby/), first, ['of one']])
    const create = (it: any) => it.post.create({ data: { title: 'refused', authorId: 9001 } })
    for (const work of [create, [create(one)]])
      await expect(one.$transaction(work, readOnly)).rejects.toMatchObject({ code: 'READ_ONLY_TRANSACTION' })

    await one.post.create({ data: { title: 'new', authorId: 9001 } })
    await expect(one.post.create({ data: { title: 'forged', authorId: 9002 } })).rejects.toThrow('row-level security')
    expect(await titles(one)).toEqual(['of one', 'new'])
    expect(await titles(one.$replica('standby-1'))).toContain('of one')
    await db.resume()
    await eventually(async () => expect(await who(one)).toMatch(/^standby/))
  })
  await prisma.$disconnect()
  await db.sql(`DROP OWNED BY ${role}; DROP ROLE ${role}`)
})
