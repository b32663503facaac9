import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { PrismaClient } from '../../../prisma/generated/client.js'
import { readWriteSplit, RoutingError, withSession } from '../../../src/index.js'
import { email, eventually, queryLog, seenOn, tally, times, where, who } from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'
import { useCounted } from '../../support/counted.js'
import { watchQuestions } from '../../support/questions.js'
import { BY_NAME, expectIsolation, schemaSql, serverView, WRITES } from '../../support/schemas.js'

const ODD = ['Acme', 'a"b', "it's \\", 'a,public', '$&', ' x ', 'é'.repeat(31)]
const MANY = Array.from({ length: 200 }, (_, index) => `t${index}`)
const db = useCluster()
const counted = useCounted(db)
const createClient = (url: string) => db.connect(url)
const make = (options: object = {}): any => db.split({ createClient, ...BY_NAME, ...options })
const refusal = (code: string, text: string) => ({ code, message: expect.stringContaining(text) })
const write = async (client: any) => (await client.user.create({ data: { email: email() } })).email as string

beforeAll(async () => {
  await db.sql(['public', 'acme', 'bolt', ...ODD].map(schemaSql).join(''))
  await db.sql(MANY.map((name) => `CREATE SCHEMA ${name}; ${serverView(name)}`).join(''))
  await db.catchUp()
})

describe('every kind of work reaches its own schema', () => {
  test('however names are spelt, and beside the default source on a pool of two', async () => {
    const prisma = db.track(
      db.client(db.primary, {}, { max: 2 }).$extends(readWriteSplit({ replicas: db.replicas(), ...BY_NAME })),
    )
    await expectIsolation(prisma, ['public', 'acme', ...ODD], db.sql)
  })

  test('behind a balanced URL, where reads of one tick share a connection', async () => {
    const prisma = make({ balanced: true })
    await expectIsolation(prisma, ['public', 'acme', 'bolt'], db.sql)
    const read = (name: string) => prisma.$key(name).server.findUniqueOrThrow({ where: { id: 1 } })
    await eventually(async () => {
      const rows = await Promise.all(['acme', 'bolt', 'acme', 'bolt'].map(read))
      expect(rows).toMatchObject(
        ['acme', 'bolt', 'acme', 'bolt'].map((database) => ({ database, name: expect.stringMatching('standby') })),
      )
    })
  })

  test('on a client that had connected before', async () => {
    const base = counted.createClient(db.url())
    await base.user.count()
    const prisma = db.track(base.$extends(readWriteSplit(BY_NAME)))
    await expectIsolation(prisma, ['public', 'acme'], db.sql)
    await prisma.$disconnect()
    await counted.untilNoneOpen()
  })

  test("on the user's pool, whose own statements keep their search path", async () => {
    const pool = new Pool({ connectionString: db.url(), max: 1 })
    db.track({ $disconnect: () => pool.end() })
    const adapter = new PrismaPg(pool, {
      statementNameGenerator: ({ sql }: any) => `s${sql.length}${sql.slice(-20)}`,
    } as any)
    const prisma: any = db.track(new PrismaClient({ adapter }).$extends(readWriteSplit(BY_NAME)))
    await pool.query('SET search_path = public, bolt')
    expect([await where(prisma.$key('acme')), await where(prisma.$key('bolt'))]).toEqual(['acme', 'bolt'])
    expect((await pool.query('SHOW search_path')).rows).toEqual([{ search_path: 'public, bolt' }])
  })
})

test("findUnique calls of one tick are joined for each tenant, and the log shows each tenant's name", async () => {
  const log = queryLog()
  const prisma: any = db.track(log.listen(db.client(db.primary, log.options)).$extends(readWriteSplit(BY_NAME)))
  await Promise.all(['acme', 'bolt'].map((name) => where(prisma.$key(name))))
  log.statements.length = 0
  const names = ['acme', 'bolt', 'acme', 'bolt']
  const rows = await Promise.all(
    names.map((name, id) => prisma.$key(name).server.findUnique({ where: { id: id + 1 } })),
  )
  expect(rows).toMatchObject(names.map((database, id) => ({ id: id + 1, database })))
  expect(log.statements.map((sql) => /FROM "(\w+)"/.exec(sql)![1]).sort()).toEqual(['acme', 'bolt'])
})

describe("on the default source's servers", () => {
  test('reads take turns on the replicas, and are strong', async () => {
    const tenant = make().$key('acme')
    await eventually(async () =>
      expect(tally(await times(4, () => who(tenant)))).toEqual({ 'standby-1': 2, 'standby-2': 2 }),
    )
    await db.pause()
    expect(await seenOn(tenant, await write(make().$key('acme')))).toBe('primary')
  })

  test('a token has one entry for all tenants, and keeps their reads fresh in another process', async () => {
    const [prisma, other] = [make(EVENTUAL), make(EVENTUAL)]
    await db.pause()
    const [address, token] = await withSession(async () => {
      await Promise.all([write(prisma.$key('bolt')), write(prisma.$source('default'))])
      return [await write(prisma.$key('acme')), await prisma.$routing.token()]
    })
    expect(token.split('.')).toHaveLength(2)
    expect(await withSession(() => seenOn(other.$key('acme'), address), { token })).toBe('primary')
    expect(await seenOn(other.$key('acme'), address)).toBeUndefined()
  })

  test('200 tenants use one pool for each server, whatever maxClients is, and cause no probes of their own', async () => {
    const prisma = counted.split({ ...BY_NAME, ...EVENTUAL, maxLagMs: Infinity, maxClients: 2 })
    await times(2, () => who(prisma.$key('acme')))
    const probes = watchQuestions()
    for (const name of MANY) expect(await where(prisma.$key(name))).toBe(name)
    expect(probes()).toEqual([])
    expect(await Promise.all(MANY.map((name) => where(prisma.$key(name))))).toEqual(MANY)
    expect(prisma.$routing.status()).toMatchObject({ clients: 2, sources: { length: 202 } })
    expect((await counted.connections()).length).toBeLessThanOrEqual(3 * 11)
    await prisma.$disconnect()
    await counted.untilNoneOpen()
    expect(await where(prisma.$key('acme'))).toBe('acme')
  })

  test('sources, setSource, models and readOnly take a schema too', async () => {
    const prisma: any = db.split({
      sources: { a: { schema: 'acme', models: ['Server'] }, b: { schema: 'bolt', readOnly: true } },
    })
    expect(await where(prisma)).toBe('acme')
    await expect(write(prisma.$source('b'))).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
    await prisma.$routing.setSource('a', { schema: 'bolt' })
    expect(await where(prisma)).toBe('bolt')
    await prisma.$routing.removeSource('b')
    await eventually(async () => expect(await who(prisma)).toMatch('standby'))
    await expect(prisma.$routing.removeReplica('standby-1', 'a')).rejects.toMatchObject(
      refusal('INVALID_OPTION', 'is a schema'),
    )
  })

  test('an entry that names another schema takes effect, and keeps the pools', async () => {
    let schema = 'acme'
    const prisma = counted.split({
      catalog: { load: () => ({ primary: db.url(), schema }), refreshMs: 10 },
      replicas: [],
    })
    expect(await where(prisma.$key('x'))).toBe('acme')
    schema = 'bolt'
    await eventually(async () => expect(await where(prisma.$key('x'))).toBe('bolt'))
    expect(await counted.openClients()).toBe(1)
  })
})

test('schemas with equal URLs share their pools, which close with the last of them', async () => {
  const entry = (schema: string) => ({ primary: db.url(), replicas: [db.url(db.standbys[0])], schema })
  const made = jest.fn(counted.createClient)
  const prisma: any = db.split({ createClient: made, sources: { a: entry('acme') }, catalog: { load: entry } })
  expect(await Promise.all(['a', ...MANY].map((name) => where(prisma.$source(name))))).toEqual(['acme', ...MANY])
  expect(made).toHaveBeenCalledTimes(2)
  for (const name of MANY) await prisma.$routing.removeSource(name)
  await eventually(async () => expect(await who(prisma.$source('a'))).toBe('standby-1'))
  await prisma.$routing.removeSource('a')
  await counted.untilNoneOpen()
})

test('a schema joins pools that have been closed', async () => {
  const entry = (schema: string) => ({ primary: db.url(), schema, strategy: () => undefined })
  const prisma = make({ sources: { a: entry('acme') } })
  await where(prisma.$source('a'))
  await prisma.$disconnect()
  await prisma.$routing.setSource('b', entry('bolt'))
  expect([await where(prisma.$source('b')), prisma.$routing.status().clients]).toEqual(['bolt', 1])
})

test('an entry with another schema that fails its test does not leave the old one in use', async () => {
  let entry = { primary: db.url(), schema: 'acme' }
  const prisma = make({ catalog: { load: () => entry, refreshMs: 10 } })
  await where(prisma.$key('x'))
  entry = { primary: Object.assign(new URL(db.url()), { password: 'wrong' }).href, schema: 'bolt' }
  await eventually(() => expect(where(prisma.$key('x'))).rejects.toMatchObject({ code: 'CONNECTION_TEST_FAILED' }))
})

describeWithProcesses('on a frozen primary', () => {
  test("the removal of a schema ends, and leaves its neighbours' work alone", async () => {
    const prisma = make()
    await write(prisma.$key('acme'))
    db.primary.freeze()
    const writes = Promise.all([write(prisma.$key('acme')), write(prisma.$source('default'))])
    await eventually(() => expect(prisma.$routing.status().sources[0].primary.inFlight).toBe(2))
    await prisma.$routing.removeSource('acme').finally(() => db.primary.thaw())
    expect(await writes).toHaveLength(2)
  })
})

test('a token from before a schema moved to servers of its own reads no stale rows there', async () => {
  const before = make(EVENTUAL)
  await db.pause()
  const [address, token] = await withSession(async () => [
    await write(before.$key('acme')),
    await before.$routing.token(),
  ])
  const load = () => ({ primary: db.url(), replicas: [db.url(db.standbys[0])], schema: 'acme' })
  const after = make({ ...EVENTUAL, catalog: { load } })
  expect(await withSession(() => seenOn(after.$key('acme'), address), { token })).toBe('primary')
})

describe('nothing falls through', () => {
  test.each(Object.keys(WRITES))('for a missing schema: %s', async (way) => {
    const prisma = make()
    const error = await WRITES[way]!(prisma.$key('nobody'), email()).catch((it) => it)
    expect(error).toBeInstanceOf(RoutingError)
    expect(error).toMatchObject(refusal('UNKNOWN_SOURCE', 'There is no schema "nobody"'))
  })

  test('a missing schema leaves no source behind, and works as soon as the primary has it', async () => {
    const prisma = make(EVENTUAL)
    await expect(who(prisma.$key('late'))).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    expect(prisma.$routing.status().sources).toHaveLength(1)
    await db.pause()
    await db.sql(schemaSql('late'))
    expect(await who(prisma.$key('late'))).toBe('primary')
    await db.sql('DROP SCHEMA late CASCADE')
    await expect(prisma.$key('late').$executeRaw`CREATE TABLE stray ()`).rejects.toMatchObject({
      code: 'UNKNOWN_SOURCE',
    })
  })

  test('for a missing table, in a model, in raw SQL or in a trigger', async () => {
    await db.sql(`${schemaSql('part')} DROP TABLE part.audit, part."Order"`)
    const tenant = make().$key('part')
    await expect(tenant.order.count()).rejects.toMatchObject({ code: 'P2021' })
    await expect(tenant.$queryRaw`SELECT * FROM "Order"`).rejects.toThrow('does not exist')
    await expect(write(tenant)).rejects.toThrow('does not exist')
  })

  test.each([
    'public',
    'pg_catalog',
    'pg_temp',
    'information_schema',
    '$user',
    'x'.repeat(64),
    'é'.repeat(32),
    'a\0',
    '\ud800',
  ])('for the name %j', async (name) => {
    await expect(make().$key(name).$queryRaw`SELECT 1`).rejects.toMatchObject(
      refusal('UNKNOWN_SOURCE', 'since its schema '),
    )
    expect(() => make({ sources: { a: { schema: name } } })).toThrow('Option sources.a.schema')
  })

  test("for the schema of the default source's adapter", async () => {
    const base = new PrismaClient({ adapter: new PrismaPg({ connectionString: db.url() }, { schema: 'acme' }) })
    const prisma: any = db.track(base.$extends(readWriteSplit(BY_NAME)))
    await expect(where(prisma.$key('acme'))).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    expect(await where(prisma.$key('bolt'))).toBe('bolt')
  })

  test.each([
    'SET search_path = public',
    '/* a */ set local "search_path" to public; DELETE FROM "User"',
    "SELECT set_config('search_path', 'public', false)",
    'SELECT 1; COMMIT; DELETE FROM "User"',
    'RESET ALL; DELETE FROM "User"',
  ])('for the SQL %s', async (sql) => {
    await expect(make().$key('acme').$executeRawUnsafe(sql)).rejects.toMatchObject(
      refusal('INVALID_ROUTE', 'would leave'),
    )
  })

  test('for a procedure that commits, or after a rollback to a savepoint', async () => {
    const tenant = make().$key('acme')
    await tenant.$executeRawUnsafe(`CREATE PROCEDURE add(text) LANGUAGE plpgsql AS $$
      BEGIN PERFORM 1; COMMIT; INSERT INTO "User" (email) VALUES ($1); END $$`)
    await expect(tenant.$executeRaw`CALL add(${'called'})`).rejects.toThrow('invalid transaction termination')
    const schema = await tenant.$transaction(async (tx: any) => {
      await tx.$executeRaw`SAVEPOINT first`
      await expect(tx.$queryRaw`SELECT 1 / 0`).rejects.toThrow('division by zero')
      await tx.$executeRaw`ROLLBACK TO SAVEPOINT first`
      return tx.$queryRaw`SELECT current_schema()::text AS name`
    })
    expect(schema).toEqual([{ name: 'acme' }])
  })

  test("for an extension that only a replica's client has, or one that closed over the unrouted client", async () => {
    const base = db.client()
    const query = { user: { count: () => base.user.count() } }
    const own = make({ replicas: [db.client(db.standbys[0]).$extends({ query })] }).$key('acme')
    await expect(own.$replica().user.count()).rejects.toMatchObject(refusal('INVALID_OPTION', 'query extension'))
    const earlier: any = db.track(base.$extends({ query }).$extends(readWriteSplit(BY_NAME)))
    await expect(earlier.$key('acme').user.count()).rejects.toMatchObject({ code: 'ROUTER_BYPASSED' })
  })
})

describeWithProcesses('with citext', () => {
  test('models ignore case, and raw SQL is refused until the extension has left the schema of other tables', async () => {
    const database = await db.addDatabase('citext')
    const columnOfCitext = 'DROP VIEW acme."SeenUser"; ALTER TABLE acme."User" ALTER email TYPE citext'
    await db.sql(`CREATE EXTENSION citext; ${schemaSql('acme')} ${columnOfCitext}`, database)
    const open = (): any => db.track(db.connect(db.url(db.primary, database)).$extends(readWriteSplit(BY_NAME)))
    const prisma = open()
    const raw = (client: any) => client.$key('acme').$queryRaw`SELECT email::text FROM "User" WHERE email = 'ADA@X'`
    await prisma.$key('acme').user.create({ data: { email: 'ada@x' } })
    expect(await prisma.$key('acme').user.count({ where: { email: 'ADA@X' } })).toBe(1)
    await expect(raw(prisma)).rejects.toMatchObject(refusal('INVALID_OPTION', 'ALTER EXTENSION'))
    expect((await prisma.$routing.check()).problems).toMatchObject([{ source: 'acme', code: 'schema' }])

    await db.sql(`${schemaSql('public')} ${schemaSql('part')} DROP TABLE part.audit`, database)
    await expect(write(prisma.$key('part'))).rejects.toMatchObject(
      refusal('INVALID_OPTION', 'the table "audit" in "public"'),
    )
    await write(open().$key('acme'))
    expect(await db.sql('SELECT 1 FROM public.audit', database)).toEqual([])

    await db.sql('CREATE SCHEMA extensions; ALTER EXTENSION citext SET SCHEMA extensions', database)
    await eventually(async () => expect(await raw(prisma)).toEqual([{ email: 'ada@x' }]))
    await expect(open().$key('extensions').$queryRaw`SELECT 1`).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  })
})

test('check() tests shared servers once, and names a schema that is missing', async () => {
  const sources = { a: { schema: 'acme' }, b: { schema: 'nobody' } }
  const { problems } = await db.split({ sources, replicas: [db.client()] }).$routing.check()
  expect(problems.map(({ source, code }) => [source, code]).sort()).toEqual([
    ['b', 'schema'],
    ['default', 'same-as-primary'],
  ])
})

describe('options', () => {
  test.each([
    [{ schema: 'acme', replicas: [] }, 'replicas is that of the default source'],
    [{ schema: 'acme', primary: undefined }, 'primary is missing'],
    [{ schema: 7 }, 'schema must be a string'],
    [{ schema: '' }, 'schema has no value'],
    [{ schema: undefined, primary: 'postgresql://127.0.0.1/a' }, 'schema has no value'],
  ])('%j is refused', (a, message) => {
    expect(() => make({ sources: { a } })).toThrow(message)
  })

  test('a model with @@schema is refused', () => {
    const base: any = db.client()
    base._engineConfig.inlineSchema += 'model Shared {\n  id Int @id\n  @@schema("public")\n}\n'
    expect(() => base.$extends(readWriteSplit({ sources: { a: { schema: 'acme' } } }))).toThrow('@@schema')
  })

  test('?schema= is refused where the adapter ignores it', async () => {
    const url = `${db.url()}?schema=acme`
    const ignored = refusal('INVALID_OPTION', '?schema=')
    await expect(where(make({ catalog: { load: () => url } }).$key('a'))).rejects.toMatchObject(ignored)
    await expect(where(make({ sources: { a: url } }).$source('a'))).rejects.toMatchObject(ignored)
    expect(() => make({ replicas: [url] })).toThrow('?schema=')
    expect(() => db.connect(url).$extends(readWriteSplit())).toThrow('?schema=')

    const honouring = () =>
      db.track(new PrismaClient({ adapter: new PrismaPg({ connectionString: url }, { schema: 'acme' }) }))
    expect(
      await make({ sources: { a: { primary: url, createClient: honouring } } })
        .$source('a')
        .user.count(),
    ).toBeGreaterThan(0)
    expect(
      await where(make({ sources: { a: { primary: `${db.url()}?schema=public`, schema: 'bolt' } } }).$source('a')),
    ).toBe('bolt')
  })
})
