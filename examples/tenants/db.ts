import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

// Each tenant has a pool of its own, so keep them small.
const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max: 3 }) })

export function createDb(catalogUrl: string) {
  const catalog = createClient(catalogUrl)
  return catalog.$extends(
    readWriteSplit({
      createClient,
      // A query that forgot its tenant is refused. The catalog is reached with $source('default').
      catalog: {
        load: async (id: string) => (await catalog.tenant.findUnique({ where: { id } }))?.url,
        list: async () => (await catalog.tenant.findMany({ select: { id: true } })).map(({ id }) => id),
      },
    }),
  )
}

export type Db = ReturnType<typeof createDb>
