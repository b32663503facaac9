import { heading, line, refusal } from '../shared/print.js'
import { run } from '../shared/run.js'
import { createDb } from './db.js'
import { createPool } from './pool.js'
import { countConnections, setUp } from './setup.js'

const TENANTS = Array.from({ length: 30 }, (_, index) => `t${index + 1}`)
const MAX_CLIENTS = 10

const failure = (query: PromiseLike<unknown>) =>
  query.then(JSON.stringify, (error: Error) => `failed: ${error.message}`)

console.log(`${TENANTS.length} tenants, each in its own schema, on one pool.`)

run({ standbys: 0 }, async ({ primary }, defer) => {
  const pool = createPool(await setUp(primary, TENANTS), 1)
  defer(() => pool.end())
  const prisma = createDb(pool, MAX_CLIENTS)
  defer(() => prisma.$disconnect())

  heading('The key picks the schema')
  for (const key of TENANTS) {
    const { storedIn } = await prisma.$key(key).note.create({ data: { text: `Hello, ${key}` } })
    if (key === TENANTS[0] || key === TENANTS.at(-1)) line(`note.create() as ${key}`, `schema ${storedIn}`)
  }
  line('connections to the database', String(await countConnections(primary)))
  line(`live clients, with maxClients: ${MAX_CLIENTS}`, String(prisma.$routing.status().clients))
  const note = await prisma.$key('t1').note.findFirstOrThrow()
  line('note.findFirst() as t1, after its eviction', `schema ${note.storedIn}`)

  heading('Nothing reaches the decoy table, public."Note"')
  line('$queryRaw as t1', await failure(prisma.$key('t1').$queryRaw`SELECT * FROM "Note"`))
  line('$queryRaw with no tenant', await refusal(prisma.$queryRaw`SELECT * FROM "Note"`))
  line('a query straight on the pool', await failure(pool.query('SELECT * FROM "Note"')))
})
