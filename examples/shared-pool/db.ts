import { PrismaPg } from '@prisma/adapter-pg'
import type { Pool } from 'pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

export class RawSqlRefusedError extends Error {
  override readonly name = 'RawSqlRefusedError'
}

/** The adapter's `schema` applies to model queries only, so this client refuses everything else. */
function clientFor(pool: Pool, schema: string) {
  // Prisma puts the name between quotes in its SQL.
  if (!/^[a-z_][a-z0-9_]{0,62}$/.test(schema)) throw new Error('A schema name must be a plain lower-case identifier.')
  return new PrismaClient({ adapter: new PrismaPg(pool, { schema }) }).$extends({
    query: {
      async $allOperations({ model, operation, args, query }) {
        if (model === undefined) throw new RawSqlRefusedError(`${operation} would ignore the tenant's schema.`)
        return query(args)
      },
    },
  })
}

/** The pool stays yours: neither eviction nor $disconnect ends it. */
export function createDb(pool: Pool, maxClients = 100) {
  const catalog = new PrismaClient({ adapter: new PrismaPg(pool, { schema: 'catalog' }) })
  return catalog.$extends(
    readWriteSplit({
      maxClients,
      catalog: {
        // Nothing connects to this URL. It carries the schema to createClient, and lets a refresh see what changed.
        load: async (id: string) => {
          const tenant = await catalog.tenant.findUnique({ where: { id } })
          return tenant && `postgresql://pool?schema=${encodeURIComponent(tenant.schema)}`
        },
      },
      createClient: (url) => clientFor(pool, new URL(url).searchParams.get('schema') ?? ''),
    }),
  )
}

export type Db = ReturnType<typeof createDb>
