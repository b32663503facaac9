import { PrismaPg } from '@prisma/adapter-pg'
import { join } from 'node:path'
import { readWriteSplit } from 'prisma-extension-rw-split'
import type { Server, Standby } from 'prisma-extension-rw-split/testing'
import { PrismaClient } from '../prisma/generated/client.js'
import { createDatabase } from './shared/create-database.js'
import { heading, line, refusal, tally } from './shared/print.js'
import { times, until } from './shared/repeat.js'
import { run } from './shared/run.js'

const MIGRATION = join(__dirname, '../prisma/migrations/0001_init/migration.sql')

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })

function createDb(primaryUrl: string, replicas: { name: string; url: string }[], followPrimary = false) {
  return createClient(primaryUrl).$extends(readWriteSplit({ replicas, createClient, followPrimary }))
}

type Db = ReturnType<typeof createDb>
type Users = Pick<Db, 'seenUser'>

// SeenUser is a view of User with one more column, in which the server that runs the statement names itself.
const read = (db: Users) => db.seenUser.findUniqueOrThrow({ where: { id: 1 } })
const write = (db: Users, email: string) => db.seenUser.update({ where: { id: 1 }, data: { email } })
const readers = async (db: Users, count: number) => tally((await times(count, () => read(db))).map((row) => row.server))

function show(action: string, { server, email }: { server: string; email: string }, remark = '') {
  line(action, `${server.padEnd(10)} ${email.padEnd(18)} ${remark}`.trimEnd())
}

async function readsAndWrites(prisma: Db, catchUp: () => Promise<void>) {
  heading('1. Writes go to the primary, and reads take turns on the standbys')
  show('update', await write(prisma, 'ada@example.com'))
  await catchUp()
  for (const row of await times(4, () => read(prisma))) show('findUnique', row)

  heading('2. A view picks the server')
  show('$primary() findUnique', await read(prisma.$primary()))
  show("$replica('standby-2') findUnique", await read(prisma.$replica('standby-2')))
  line('$replica() update', await refusal(write(prisma.$replica(), 'no@example.com')))
}

async function transactions(prisma: Db) {
  heading('3. A transaction stays on one server')
  await prisma.$transaction(async (tx) => {
    show('$transaction(fn) update', await write(tx, 'tx@example.com'))
    show('$transaction(fn) findUnique', await read(tx))
  })
  const [written, found] = await prisma.$transaction([write(prisma, 'old@example.com'), read(prisma)])
  show('$transaction([...]) update', written)
  show('$transaction([...]) findUnique', found)
  line('$replica().$transaction(fn) 4 reads', await prisma.$replica().$transaction((tx) => readers(tx, 4)))
}

async function lag(prisma: Db, other: Users, standbys: readonly Standby[]) {
  const judge = (action: string, row: { server: string; email: string }, email: string) =>
    show(action, row, row.email === email ? 'fresh' : 'stale')
  const writeAndRead = async (email: string) => {
    show('second client: update', await write(other, email))
    judge('findUnique', await read(prisma), email)
  }

  heading("4. A read sees a second client's write at once, on a standby, with no session")
  await writeAndRead('bob@example.com')

  heading('5. Replay is paused on both standbys, so the read uses the primary. $replica() accepts old rows')
  await Promise.all(standbys.map((standby) => standby.pauseReplay()))
  await writeAndRead('new@example.com')
  judge('$replica() findUnique', await read(prisma.$replica()), 'new@example.com')

  heading('6. Replay resumes, and reads return to the standbys')
  await Promise.all(standbys.map((standby) => standby.resumeReplay()))
  const row = await until(
    () => read(prisma),
    ({ server }) => server !== 'primary',
  )
  show('findUnique', row)
}

async function failover(prisma: Db, standby: Standby) {
  prisma.$routing.on('replica', ({ replica, state }) => line("$routing.on('replica')", `${replica} is ${state}`))

  heading(`7. ${standby.name} crashes, and no read fails`)
  await standby.crash()
  line('10 reads', await readers(prisma, 10))

  heading(`8. ${standby.name} restarts, and rejoins by itself`)
  await standby.restart()
  await until(
    () => read(prisma),
    ({ server }) => server === standby.name,
  )
  line('10 reads', await readers(prisma, 10))
}

async function promotion(prisma: Db, primary: Server, standby: Standby) {
  heading(`9. The primary crashes and ${standby.name} is promoted. With followPrimary, writes go there`)
  await primary.crash()
  await standby.promote()
  show('update', await write(prisma, 'after@example.com'))

  heading('10. The old primary comes back writable, and gets nothing')
  await primary.restart()
  await prisma.$routing.probe()
  show('update', await write(prisma, 'still@example.com'))
}

console.log('Starting PostgreSQL: a primary and two streaming standbys.')
console.log('Each row below names the server that answered, as that server reports it.')

run({ standbys: 2 }, async ({ primary, standbys, waitForCatchUp }, defer) => {
  const primaryUrl = await createDatabase(primary, 'demo', MIGRATION)
  const replicas = standbys.map((standby) => ({ name: standby.name, url: standby.urlFor('demo') }))
  const prisma = createDb(primaryUrl, replicas)
  defer(() => prisma.$disconnect())
  await prisma.user.create({ data: { id: 1, email: 'first@example.com' } })

  await readsAndWrites(prisma, waitForCatchUp)
  await transactions(prisma)
  await waitForCatchUp()
  const other = createClient(primaryUrl)
  defer(() => other.$disconnect())
  await lag(prisma, other, standbys)
  await other.$disconnect()
  await waitForCatchUp()
  await failover(prisma, standbys[0]!)
  await prisma.$disconnect()

  await waitForCatchUp()
  const following = createDb(primaryUrl, replicas, true)
  defer(() => following.$disconnect())
  await promotion(following, primary, standbys[0]!)
})
