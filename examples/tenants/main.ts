import { heading, line, refusal } from '../shared/print.js'
import { run } from '../shared/run.js'
import { serve } from '../shared/serve.js'
import { createApp } from './app.js'
import { createDb } from './db.js'
import type { Note } from './generated/client.js'
import { addTenant, createCatalog, removeTenant } from './setup.js'

console.log('A database for each tenant, found in a catalog table.')

run({ standbys: 0 }, async ({ primary }, defer) => {
  const prisma = createDb(await createCatalog(primary))
  defer(() => prisma.$disconnect())
  prisma.$routing.on('source', ({ source, change }) => line("$routing.on('source')", `${source} ${change}`))
  const api = await serve(createApp(prisma))
  defer(api.close)

  async function post(whose: string, apiKey: string) {
    const call = { json: { text: 'Hello' }, headers: { authorization: `Bearer ${apiKey}` } }
    const { status, body } = await api.call<Note & { error?: string }>('POST', '/notes', call)
    line(`POST /notes with ${whose} key`, `${status} ${body.error ?? `note ${body.id} in ${body.database}`}`)
  }

  heading('The API key decides the database')
  const [red, green] = [await addTenant(primary, 'red'), await addTenant(primary, 'green')]
  await post("red's", red)
  await post("green's", green)
  await post('a wrong', 'wrong')
  line('note.findMany() with no tenant', await refusal(prisma.note.findMany()))

  heading('A new catalog row works at once')
  await post("blue's", await addTenant(primary, 'blue'))

  heading('A deleted row ends access')
  await removeTenant(primary, 'green')
  await post("green's", green)
  await post("red's", red)
})
