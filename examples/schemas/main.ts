import { heading, line, refusal } from '../shared/print.js'
import { run } from '../shared/run.js'
import { createDb } from './db.js'
import { countConnections, DATABASE, setUp } from './setup.js'

const TENANTS = Array.from({ length: 30 }, (_, index) => `t${index + 1}`)

console.log(`${TENANTS.length} tenants, each in its own schema, on one pool for each server.`)

run({ standbys: 1 }, async (cluster, defer) => {
  const { primary, standbys } = cluster
  await setUp(primary, TENANTS)
  await cluster.waitForCatchUp()
  const prisma = createDb(primary.urlFor(DATABASE), [standbys[0]!.urlFor(DATABASE)])
  defer(() => prisma.$disconnect())
  let answeredBy = ''
  prisma.$routing.on('operation', ({ target }) => (answeredBy = target))

  heading('The key picks the schema')
  await Promise.all(TENANTS.map((key) => prisma.$key(key).note.create({ data: { text: `Hello, ${key}` } })))
  line('connections to the primary', String(await countConnections(primary)))
  const { text } = await prisma.$key('t7').note.findFirstOrThrow()
  line('note.findFirst() as t7', `${text}, from ${answeredBy}`)

  heading('Raw SQL and triggers follow')
  line('SELECT text FROM audit as t7', JSON.stringify(await prisma.$key('t7').$queryRaw`SELECT text FROM audit`))
  line(
    'the same on the default source',
    JSON.stringify(await prisma.$source('default').$queryRaw`SELECT text FROM audit`),
  )
  line('the same as an unknown tenant', await refusal(prisma.$key('nobody').$queryRaw`SELECT text FROM audit`))
})
