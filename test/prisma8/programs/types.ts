// This is only compiled.
import postgres from '@prisma/orm-postgres/runtime'
import { Pool } from 'pg'
import { each } from 'prisma-extension-rw-split/fleet'
import { sessionMiddleware } from 'prisma-extension-rw-split/http'
import { instrument } from 'prisma-extension-rw-split/otel'
import { readWriteSplit } from 'prisma-extension-rw-split/prisma8'
import { contract } from './contract'

const [pool, url] = [new Pool(), 'postgresql://127.0.0.1/app']
const split = readWriteSplit({
  primary: pool,
  replicas: [url, pool, { url, weight: 2 }, { client: pool, name: 'eu' }],
  sources: { short: url, long: { primary: pool, replicas: [pool], readOnly: true, freshness: 'heartbeat' } },
  catalog: { load: async (name) => (name === 'acme' ? { primary: url } : undefined), refreshMs: 1000 },
  resolveSource: ({ key, model }) => model ?? key?.toString(),
  followPrimary: true,
})
void split.routing.setSource('new', { primary: pool })
void split.routing.addReplica(pool)
sessionMiddleware(split)
instrument(split)

// @ts-expect-error -- primary is required
readWriteSplit({ replicas: [url] })
// @ts-expect-error -- models cannot be bound
readWriteSplit({ primary: url, sources: { users: { primary: url, models: ['User'] } } })
// @ts-expect-error -- there are no arguments
readWriteSplit({ primary: url, resolveSource: ({ args }) => args.id })

export const db = split.extend(postgres({ contract, pg: split.pool, middleware: [split.middleware] }))
const view: typeof db = db.$key(7).$source('short').$replica('eu').$primary()
const email: string = (await view.orm.public.User.firstOrThrow()).email
await view.transaction((tx) => tx.orm.public.User.create({ email }))
const [first] = await each(db, (tenant) => tenant.orm.public.User.all())
if (first?.status === 'fulfilled') first.value[0]?.email.trim()
void db.$routing.setSource('new', { primary: pool })
sessionMiddleware(db)

// @ts-expect-error -- a view knows the contract's models
void db.$primary().orm.public.Missing
// @ts-expect-error -- a key is needed
db.$key(undefined)
