import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { createDb, RawSqlRefusedError, type Db } from '../../examples/shared-pool/db.js'
import { PrismaClient } from '../../examples/shared-pool/generated/client.js'
import { createPool } from '../../examples/shared-pool/pool.js'
import { countConnections, DATABASE, setUp } from '../../examples/shared-pool/setup.js'
import type { Server } from '../../src/testing/index.js'
import { eventually, record } from '../support/ask.js'
import { describeWithProcesses } from '../support/cluster.js'
import { useExample } from './use-example.js'

const TENANTS = Array.from({ length: 200 }, (_, index) => `t${index}`)

const RAW: [string, (client: any) => any][] = [
  ['$queryRaw', (client) => client.$queryRaw`SELECT text FROM "Note"`],
  ['$queryRawUnsafe', (client) => client.$queryRawUnsafe('SELECT text FROM "Note"')],
  ['$executeRaw', (client) => client.$executeRaw`DELETE FROM "Note"`],
  ['$executeRawUnsafe', (client) => client.$executeRawUnsafe('DELETE FROM "Note"')],
]

describeWithProcesses('many tenants on one pool', () => {
  let primary: Server
  let url: string
  let pool: Pool
  let prisma: Db
  const sql = (text: string) => primary.query(text, { database: DATABASE })

  function open(given: Pool, maxClients?: number) {
    pool = given
    prisma = createDb(pool, maxClients)
  }

  useExample(0, async (cluster) => {
    primary = cluster.primary
    url = await setUp(primary, [...TENANTS, 'raw', 'Not Plain'])
  })
  afterEach(async () => {
    await prisma.$disconnect()
    await pool.end()
    expect(await sql('SELECT text FROM public."Note"')).toEqual([{ text: 'decoy' }])
  })

  test('without the recipe, raw SQL reads the decoy', async () => {
    open(new Pool({ connectionString: url }))
    const plain = new PrismaClient({ adapter: new PrismaPg(pool, { schema: 'tenant_raw' }) })
    expect(await plain.note.findMany()).toEqual([])
    expect(await plain.$queryRaw`SELECT text FROM "Note"`).toEqual([{ text: 'decoy' }])
    await plain.$disconnect()
  })

  test.each(RAW)('the extension alone refuses %s, in and out of transactions', async (_name, raw) => {
    open(new Pool({ connectionString: url, max: 1 }))
    const write = (client: Pick<Db, 'note'>) => client.note.create({ data: { text: 'undone' } })
    const tenant = prisma.$key('raw')
    const attempts = [
      () => raw(tenant),
      () => raw(tenant.$primary()),
      () => tenant.$transaction(async (tx) => (await write(tx), raw(tx))),
      () => tenant.$transaction([raw(tenant)]),
      () => tenant.$transaction([write(tenant), raw(tenant)]),
    ]
    for (const attempt of attempts) await expect(attempt()).rejects.toThrow(RawSqlRefusedError)
    await expect(raw(prisma.$source('raw'))).rejects.toThrow(RawSqlRefusedError)
    await expect(raw(prisma)).rejects.toMatchObject({ code: 'MISSING_KEY' })
    expect(await prisma.$source('raw').note.count()).toBe(0)
  })

  test.each(RAW)('the empty search_path alone stops %s, on a client without the extension', async (_name, raw) => {
    open(createPool(url, 1))
    const catalog = prisma.$source('default')
    const missing = 'relation "Note" does not exist'
    await expect(raw(catalog)).rejects.toThrow(missing)
    await expect(catalog.$transaction(async (tx) => raw(tx))).rejects.toThrow(missing)
    await expect(catalog.$transaction([raw(catalog)])).rejects.toThrow(missing)
  })

  test(`${TENANTS.length} tenants at once use one connection, each in its own schema`, async () => {
    open(createPool(url, 1), TENANTS.length)
    const write = (key: string) => prisma.$key(key).note.create({ data: { text: key } })
    const notes = await Promise.all(TENANTS.map(write))
    expect(notes.map(({ storedIn }) => storedIn)).toEqual(TENANTS.map((id) => `tenant_${id}`))
    const read = await Promise.all(TENANTS.map((id) => prisma.$source(id).note.findUnique({ where: { id: 1 } })))
    expect(read.map((note) => note?.text)).toEqual(TENANTS)
    expect(prisma.$routing.status().clients).toBe(TENANTS.length)
    await eventually(async () => expect(await countConnections(primary)).toBe(1))
  })

  test('eviction and $disconnect leave the pool and its connection working', async () => {
    open(createPool(url, 1), 3)
    const events = record(prisma, 'source')
    const backend = async () => (await pool.query('SELECT pg_backend_pid() AS pid')).rows
    const before = await backend()
    for (const id of [...TENANTS.slice(0, 10), 't0']) {
      const note = await prisma.$source(id).$transaction((tx) => tx.note.create({ data: { text: id } }))
      expect(note.storedIn).toBe(`tenant_${id}`)
    }
    expect(events.filter(({ change }) => change === 'evicted')).toHaveLength(8)
    expect(prisma.$routing.status().clients).toBe(3)
    await prisma.$disconnect()
    expect(await backend()).toEqual(before)
  })

  test('an unknown tenant and an unusual schema name are refused', async () => {
    open(createPool(url, 1))
    await expect(prisma.$source('nobody').note.count()).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    await expect(prisma.$source('Not Plain').note.count()).rejects.toThrow()
  })
})
