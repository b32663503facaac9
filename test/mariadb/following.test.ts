import { readWriteSplit } from '../../src/index.js'
import { eventually, record, who } from '../support/ask.js'
import { EVENTUAL, useCluster } from '../support/cluster.js'
import { createSandbox } from '../support/daemon.js'
import { migration, startReplication, startServer } from './replication.js'

const postgres = useCluster({ standbys: 0 })
const sandbox = createSandbox()
let maria: Awaited<ReturnType<typeof startReplication>>
let stranger: Awaited<ReturnType<typeof startServer>>

beforeAll(async () => {
  ;[maria, stranger] = await Promise.all([
    startReplication(),
    startServer(sandbox, 'stranger', 9, ['--log-bin=binlog']),
  ])
  await stranger.createApp(migration)
}, 120_000)
afterAll(() => Promise.all([maria.stop(), sandbox.remove()]))

const make = (replica: typeof stranger, options: object = {}): any =>
  postgres.track(maria.primary.client().$extends(readWriteSplit({ replicas: [replica.client()], ...options })))

test.each([0, 1])('a server of another history serves no read, with read_only = %i', async (readOnly) => {
  await stranger.query(`SET GLOBAL read_only = ${readOnly}`)
  const prisma = make(stranger, EVENTUAL)
  expect(await Promise.all([who(prisma), who(prisma.$replica())])).toEqual(['primary', 'primary'])
  expect((await prisma.$routing.check()).ok).toBe(false)
})

test("a replica that takes writes serves, since it has the primary's GTIDs, and nothing writes there", async () => {
  const [replica] = maria.replicas
  await replica!.query('SET GLOBAL read_only = 0')
  try {
    const view = make(replica!).$replica()
    expect(await who(view)).toBe('replica-1')
    await expect(view.$executeRaw`INSERT INTO \`Order\` (total) VALUES (1)`).rejects.toThrow('READ ONLY')
  } finally {
    await replica!.query('SET GLOBAL read_only = 1')
  }
})

test('nothing writes through $replica() where the primary stands in', async () => {
  const prisma: any = postgres.track(maria.primary.client().$extends(readWriteSplit()))
  const view = prisma.$replica()
  for (const sql of ['INSERT INTO `Order` (total) VALUES (7)', 'CREATE TABLE made (id int)', 'TRUNCATE `Order`']) {
    await expect(view.$executeRawUnsafe(sql)).rejects.toThrow()
    await expect(view.$transaction((tx: any) => tx.$executeRawUnsafe(sql))).rejects.toThrow()
  }
  expect(await view.$queryRaw`SELECT id FROM \`Order\` WHERE total = 7`).toEqual([])
  expect(await maria.primary.query("SHOW TABLES FROM app LIKE 'made'")).toHaveLength(0)
  // Its connections are left as they were.
  await Promise.all([1, 2, 3, 4].map((total) => prisma.order.create({ data: { total } })))
})

test.each([
  ['time_zone', "'+09:00'"],
  ['div_precision_increment', '8'],
  ['sql_mode', "'PAD_CHAR_TO_FULL_LENGTH'"],
])('a replica with another %s serves nothing, and check() says why', async (name, value) => {
  const [replica] = maria.replicas
  const [{ before }] = await replica!.query(`SELECT CAST(@@global.${name} AS CHAR) AS \`before\``)
  await replica!.query(`SET GLOBAL ${name} = ${value}`)
  try {
    const prisma = make(replica!)
    expect(await who(prisma.$replica())).toBe('primary')
    expect((await prisma.$routing.check()).problems).toMatchObject([
      { code: 'other-settings', message: expect.stringContaining(`: ${name}.`) },
    ])
  } finally {
    await replica!.query(`SET GLOBAL ${name} = ${/^\d+$/.test(before) ? before : `'${before}'`}`)
  }
})

test("a catalog's new client for the same database keeps the pool, and one for another server replaces it", async () => {
  let server = maria.primary
  const load = jest.fn(() => server.client())
  const prisma = make(maria.replicas[1]!, { catalog: { load, refreshMs: 50 } })
  const [view, events] = [prisma.$key('acme'), record(prisma, 'source')]
  await eventually(async () => expect([await who(view), load.mock.calls.length > 3]).toEqual(['primary', true]))
  expect(events).toEqual([{ source: 'acme', change: 'added' }])
  server = stranger
  await eventually(async () => expect(await who(view)).toBe('stranger'))
})
