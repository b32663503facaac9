import { join } from 'node:path'
import { withRoute } from 'prisma-extension-rw-split'
import { createDatabase } from '../shared/create-database.js'
import { heading, line, tally } from '../shared/print.js'
import { run } from '../shared/run.js'
import { connect } from './db.js'

run({ standbys: 2 }, async (cluster, defer) => {
  const primary = await createDatabase(cluster.primary, 'notes', join(__dirname, 'schema.sql'))
  const replicas = cluster.standbys.map((standby) => ({ name: standby.name, url: standby.urlFor('notes') }))
  await cluster.waitForCatchUp()
  const { db, routing, close } = connect({ primary, replicas })
  defer(close)

  let server = ''
  routing.on('operation', ({ target }) => (server = target))
  const { Note } = db.orm.public
  const read = async () => `${(await Note.firstOrThrow({ id: 1 })).text} from ${server}`
  const fourReads = async () => tally([await read(), await read(), await read(), await read()])

  heading('Reads take turns on the replicas')
  line('4 reads', await fourReads())
  line("a read with role: 'primary'", await withRoute({ role: 'primary' }, read))

  heading('With replay paused, reads still see a write')
  await Promise.all(cluster.standbys.map((standby) => standby.pauseReplay()))
  await Note.where({ id: 1 }).update({ text: 'new' })
  line('4 reads', await fourReads())
  await Promise.all(cluster.standbys.map((standby) => standby.resumeReplay()))
  await cluster.waitForCatchUp()
  await routing.probe()

  heading('A replica crashes')
  await cluster.standbys[0]!.crash()
  line('4 reads', await fourReads())
})
