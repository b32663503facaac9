import { heading, line } from '../shared/print.js'
import { run } from '../shared/run.js'
import { serve, type Served } from '../shared/serve.js'
import { createApp } from './app.js'
import { createDb } from './db.js'
import type { Product } from './generated/client.js'
import { setUp } from './setup.js'

console.log('A product API on a primary and three replicas.')

run({ standbys: 3 }, async (cluster, defer) => {
  const { primaryUrl, replicaUrls } = await setUp(cluster)
  const prisma = createDb(primaryUrl, replicaUrls)
  defer(() => prisma.$disconnect())
  const api = await serve(createApp(prisma))
  defer(api.close)

  async function show(remark: string, ...[method, path, call]: Parameters<Served['call']>) {
    const { status, body } = await api.call<Product & { error?: string }>(method, path, call)
    const detail = body.servedBy ? `${body.servedBy.padEnd(10)} ${body.name}, ${body.priceCents} cents` : body.error
    line(`${method} ${path} ${remark}`, `${status} ${detail ?? ''}`.trimEnd())
  }

  heading('Writes go to the primary, and reads take turns on the replicas')
  const kettle = { sku: 'K-1', name: 'Kettle', priceCents: 2500 }
  await show('', 'POST', '/products', { json: kettle })
  await cluster.waitForCatchUp()
  for (let turn = 0; turn < 3; turn++) await show('', 'GET', '/products/1')

  heading('With replay paused, everybody still sees a changed price')
  await Promise.all(cluster.standbys.map((standby) => standby.pauseReplay()))
  await show('', 'PATCH', '/products/1', { json: { priceCents: 1900 } })
  await show('(someone else)', 'GET', '/products/1')
  await Promise.all(cluster.standbys.map((standby) => standby.resumeReplay()))

  heading('Mistakes')
  await show('(negative price)', 'POST', '/products', { json: { ...kettle, priceCents: -1 } })
  await show('(same sku)', 'POST', '/products', { json: kettle })
  await show('', 'GET', '/products/99')
})
