import { clientOn, Pool, PrismaClient, PrismaPg, readWriteSplit, withRoute } from '../support/clients.mjs'
import { check } from '../support/data.mjs'
import { memoryAfterGc } from '../support/memory.mjs'

const DECLARATIONS = {
  catalog: (names, url) => ({ catalog: { load: async (name) => (names.includes(name) ? url : undefined) } }),
  sources: (names, url) => ({ sources: Object.fromEntries(names.map((name) => [name, url])) }),
}

export async function cycle({ url, declaredBy, names, maxClients, checkpoints }) {
  // The adapter of each live client adds a listener.
  const pool = new Pool({ connectionString: url }).setMaxListeners(0)
  // A client holds its adapter, so these count the clients in memory without taking the extension's word for it.
  let adapters = []
  let made = 0
  const createClient = (_, { source }) => {
    const adapter = new PrismaPg(pool, { schema: source })
    adapters.push(new WeakRef(adapter))
    made++
    return new PrismaClient({ adapter })
  }
  const options = { createClient, maxClients, ...DECLARATIONS[declaredBy](names, url) }
  const prisma = clientOn(pool).$extends(readWriteSplit(options))
  await prisma.user.findFirst()

  const points = []
  let visits = 0
  for (const checkpoint of checkpoints) {
    const [startedAt, visitsBefore] = [performance.now(), visits]
    while (visits < checkpoint) {
      const source = names[visits++ % names.length]
      const { name } = await withRoute({ source }, () => prisma.server.findFirst())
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
