// The real adapters that speak HTTP. `fetch` is replaced by a stand-in for their hosts, which runs the SQL on real servers.
import { PrismaNeonHttp } from '@prisma/adapter-neon'
import { PrismaPlanetScale } from '@prisma/adapter-planetscale'
import { PrismaPostgresAdapter } from '@prisma/adapter-ppg'
import { Client } from 'pg'
import { PrismaClient } from '../../prisma/generated/client.js'
import { PrismaClient as MysqlClient } from '../../prisma/mariadb/generated/client.js'
import { dialectOf } from '../../src/dialects/index.js'
import { readWriteSplit, withSession } from '../../src/index.js'
import { diagnose } from '../../src/prisma/diagnose.js'
import { email, eventually, record, seenOn, who } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { MIGRATION } from '../support/database.js'
import { HEARTBEAT_TABLE, refusingPositions } from '../support/hosted.js'

const db = useCluster()
let database: string
beforeAll(async () => {
  database = await db.addDatabase(
    'http',
    `${MIGRATION}; ${HEARTBEAT_TABLE}; ALTER TABLE "Order" SET UNLOGGED; ${refusingPositions()}`,
  )
  await db.catchUp()
})
afterEach(() => jest.restoreAllMocks())

/** The server's name is the user's name in a URL. Values stay text, as both protocols have them. */
async function run(name: string, text: string, values: unknown[]) {
  const client = new Client(
    db.url(
      [db.primary, ...db.standbys].find((it) => it.name === name),
      database,
    ),
  )
  await client.connect()
  try {
    return await client.query({
      text,
      values,
      rowMode: 'array',
      types: { getTypeParser: () => (it: string) => it } as any,
    })
  } catch ({ code, message, severity }: any) {
    return { error: { code, message, severity } }
  } finally {
    await client.end()
  }
}

async function neon(_: unknown, { headers, body }: any) {
  const { query, params } = JSON.parse(body)
  const result = await run(new URL(headers['Neon-Connection-String']).username, query, params)
  return 'error' in result ? Response.json(result.error, { status: 400 }) : Response.json(result)
}

async function ppg(_: unknown, { headers, body }: any) {
  const { query, exec, parameters = [] } = JSON.parse(/^\{.*\}/m.exec(await new Response(body).text())![0])
  const [name] = atob(headers.Authorization.split(' ')[1]).split(':')
  const result = await run(
    name!,
    query ?? exec,
    parameters.map(({ value }: any) => value),
  )
  const frames =
    'error' in result
      ? [result]
      : [
          { columns: result.fields.map(({ name, dataTypeID }) => ({ name, typeOid: dataTypeID })) },
          ...(exec ? [[String(result.rowCount)]] : result.rows).map((values) => ({ values })),
          { complete: true },
        ]
  return new Response(frames.map((frame) => `${JSON.stringify(frame)}\n`).join(''))
}

describe.each([
  ["Neon's HTTP adapter", neon, (url: string) => new PrismaNeonHttp(url, {})],
  ['adapter-ppg', ppg, (connectionString: string) => new PrismaPostgresAdapter({ connectionString })],
])('%s', (_, host, adapter) => {
  const createClient = (url: string) => db.track(new PrismaClient({ adapter: adapter(url) as any }))
  const urlOf = (name: string) => `postgresql://${name}:secret@localhost/app`
  function make(options: object = {}) {
    jest.spyOn(globalThis, 'fetch').mockImplementation(host)
    return db.track(
      createClient(urlOf('primary')).$extends(
        readWriteSplit({ createClient, replicas: [urlOf('standby-1')], ...options }),
      ),
    )
  }

  test('a refused probe puts no server down, and the heartbeat works', async () => {
    const prisma = make({ freshness: 'heartbeat', balanced: false })
    await db.pause()
    await withSession(async () => {
      const address = email()
      await prisma.$executeRaw`INSERT INTO "User" (email) VALUES (${address})`
      expect((await prisma.$routing.probe()).sources[0]).toMatchObject({
        primary: { state: 'up' },
        replicas: [{ state: 'up' }],
      })
      expect(await seenOn(prisma, address)).toBe('primary')
      await db.resume()
      await eventually(async () => expect(await seenOn(prisma, address)).toBe('standby-1'))
    })
  })

  test('reads are fresh, and use a replica once the user vouches that its URL leads to one server', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const [unsure, vouched, address] = [make(), make({ balanced: false }), email()]
    await db.pause()
    await db.sql(`INSERT INTO "User" (email) VALUES ('${address}')`, database)
    expect([await seenOn(unsure, address), await seenOn(vouched, address)]).toEqual(['primary', 'primary'])
    await db.resume()
    await eventually(async () => expect(await seenOn(vouched, address)).toBe('standby-1'))
    // The stand-in for adapter-ppg has no transactions, though the adapter has.
    if (host !== neon) return
    await eventually(
      async () => (expect(await seenOn(unsure, address)).toBe('primary'), expect(warn).toHaveBeenCalled()),
    )
    await seenOn(unsure, address)
    expect(warn.mock.calls).toEqual([[expect.stringContaining('balanced: false'), { code: 'RW_SPLIT_CANNOT_CHECK' }]])
  })

  test('what a standby refuses goes to the primary', async () => {
    const prisma = make({ rawReads: 'replica', balanced: false })
    const events = record(prisma, 'operation')
    await prisma.$routing.probe()
    await prisma.order.count()
    await prisma.$queryRaw`INSERT INTO "User" (email) VALUES (${email()}) RETURNING id`
    expect([events, await who(prisma)]).toMatchObject([
      [{ target: 'primary', tries: 2 }, { target: 'primary', tries: 2 }, {}],
      'standby-1',
    ])
  })

  test("a duplicate key, by which recover knows a committed transaction, has the server's code", async () => {
    const error = await make().$executeRaw`INSERT INTO "File" VALUES (1, ''), (1, '')`.catch((it) => it)
    const { serverCode, code, isServerError } = diagnose(error, dialectOf('postgresql'))
    expect([serverCode ?? code, isServerError]).toEqual(['23505', true])
  })
})

test.each([
  [1290, 'needs-primary'],
  [1193, 'unsupported'],
])("PlanetScale's adapter passes the server's code %i on", async (errno, fault) => {
  const error = { code: 'UNKNOWN', message: `target: app.-.replica: refused (errno ${errno}) (sqlstate HY000)` }
  const adapter = new PrismaPlanetScale({
    url: 'mysql://a:b@localhost/app',
    fetch: async () => Response.json({ error }) as any,
  })
  const thrown = await new MysqlClient({ adapter: adapter as any }).order.count().catch((it) => it)
  expect(diagnose(thrown, dialectOf('mysql'))).toMatchObject({ fault, code: String(errno), isServerError: true })
})
