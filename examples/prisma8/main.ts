import { join } from 'node:path'
import type { RwSplitError } from 'prisma-extension-rw-split'
import { each } from 'prisma-extension-rw-split/fleet'
import { createDatabase } from '../shared/create-database.js'
import { heading, line, tally } from '../shared/print.js'
import { run } from '../shared/run.js'
import { connect } from './db.js'

run({ standbys: 2 }, async (cluster, defer) => {
  const create = async (name: string) => ({
    primary: await createDatabase(cluster.primary, name, join(__dirname, 'schema.sql')),
    replicas: cluster.standbys.map((standby) => ({ name: standby.name, url: standby.urlFor(name) })),
  })
  const [notes, acme, bolt] = [await create('notes'), await create('acme'), await create('bolt')]
  await cluster.waitForCatchUp()
  const { db, close } = connect({ ...notes, sources: { acme, bolt } })
  defer(close)

  let server = ''
  db.$routing.on('operation', ({ target }) => (server = target))
  const { Note } = db.orm.public
  const read = async (client = db) => `${(await client.orm.public.Note.firstOrThrow({ id: 1 })).text} from ${server}`
  const fourReads = async () => tally([await read(), await read(), await read(), await read()])

  heading('Reads take turns on the replicas')
  line('4 reads', await fourReads())
  line('a read on $primary()', await read(db.$primary()))

  heading('Each tenant has a client of its own')
  await each(db, (tenant, name) => tenant.orm.public.Note.where({ id: 1 }).updateFirst({ text: `hello ${name}` }))
  await cluster.waitForCatchUp()
  for (const name of ['acme', 'bolt']) line(name, await read(db.$key(name).$replica('standby-1')))
  line('no such tenant', await read(db.$key('zeta')).catch((error: RwSplitError) => error.code))

  heading('With replay paused, reads still see a write')
  await Promise.all(cluster.standbys.map((standby) => standby.pauseReplay()))
  await Note.where({ id: 1 }).updateFirst({ text: 'new' })
  line('4 reads', await fourReads())
  await Promise.all(cluster.standbys.map((standby) => standby.resumeReplay()))
  await cluster.waitForCatchUp()
  await db.$routing.probe()

  heading('A replica crashes')
  await cluster.standbys[0]!.crash()
  line('4 reads', await fourReads())
})
