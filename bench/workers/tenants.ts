import { PrismaPg } from '@prisma/adapter-pg'
import { Pool } from 'pg'
import { PrismaClient } from '../../prisma/generated/client.js'
import { clientOn, ours } from '../support/clients.js'
import { check } from '../support/data.js'
import { memoryAfterGc } from '../support/memory.js'

const DECLARATIONS = {
  catalog: (names: string[], url: string) => ({
    catalog: { load: async (name: string) => (names.includes(name) ? url : undefined) },
  }),
  sources: (names: string[], url: string) => ({ sources: Object.fromEntries(names.map((name) => [name, url])) }),
}

interface Load {
  url: string
  declaredBy: keyof typeof DECLARATIONS
  names: string[]
  maxClients: number
  checkpoints: number[]
}

export async function cycle({ url, declaredBy, names, maxClients, checkpoints }: Load) {
  // The adapter of each live client adds a listener.
  const pool = new Pool({ connectionString: url }).setMaxListeners(0)
  // A client holds its adapter, so these count the clients in memory without taking the extension's word for it.
  let adapters: WeakRef<object>[] = []
  let made = 0
  const createClient = (_: string, { source }: { source: string }) => {
    const adapter = new PrismaPg(pool, { schema: source })
    adapters.push(new WeakRef(adapter))
    made++
    return new PrismaClient({ adapter })
  }
  const options = { createClient, maxClients, ...DECLARATIONS[declaredBy](names, url) }
  const prisma = ours(clientOn(pool), options)
  await prisma.$source('default').user.findFirst()

  const points = []
  let visits = 0
  for (const checkpoint of checkpoints) {
    const [startedAt, visitsBefore] = [performance.now(), visits]
    while (visits < checkpoint) {
      const source = names[visits++ % names.length]
      const { name } = await prisma.$key(source!).server.findFirstOrThrow()
      check(name === source, "the tenant's own schema to answer")
    }
    const msPerVisit = (performance.now() - startedAt) / (visits - visitsBefore)
    const { heapUsed, rss } = await memoryAfterGc()
    adapters = adapters.filter((adapter) => adapter.deref())
    const clients = { made, live: prisma.$routing.status().clients, inMemory: adapters.length }
    points.push({ visits, msPerVisit, heapUsed, rss, connections: pool.totalCount, ...clients })
  }
  return points
}
