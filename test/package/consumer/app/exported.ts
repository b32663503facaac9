// Only compiled. With `declaration`, the compiler must be able to name the type of everything exported here.
import { readReplicas, readWriteSplit, Route, withRoute, withSession } from 'prisma-extension-rw-split'
import { atomic, recover } from 'prisma-extension-rw-split/atomic'
import { sessionHandler, sessionMiddleware, statusPage, statusResponse } from 'prisma-extension-rw-split/http'
import { ClientToken, RwSplitModule } from 'prisma-extension-rw-split/nestjs'
import { nextSessions } from 'prisma-extension-rw-split/next'
import { instrument } from 'prisma-extension-rw-split/otel'
import { startCluster } from 'prisma-extension-rw-split/testing'
import { createClient, primaryUrl, prisma } from './database.js'

export const extension = readWriteSplit({ sources: { users: { primary: primaryUrl, models: ['User'] } }, createClient })
export const withSources = createClient(primaryUrl).$extends(extension)
export const migrated = createClient(primaryUrl).$extends(readReplicas({ replicas: [createClient(primaryUrl)] }))
export const extendedAgain = prisma.$extends({ client: { $answer: () => 42 } })
export const view = withSources.$source('users').$replica()
export const routing = prisma.$routing
export const status = routing.status()
export const check = routing.check()
export const users = withSession(() => withRoute({ source: 'users' }, () => view.user.findMany()))
export const onPrimary = Route({ role: 'primary' })

export const inNext = prisma.$extends(nextSessions())
export const readOnly = inNext.$transaction((tx) => tx.user.findMany(), { readOnly: true })
export const joint = atomic(withSources, { sources: ['default', 'users'] }, (tx) => tx.$source('users').user.findMany())
export const recovery = recover(prisma)

export const middleware = sessionMiddleware(prisma)
export const handler = sessionHandler(prisma, () => statusResponse(prisma, { authorize: () => true }))
export const tenant = prisma.$key(7)
export const page = statusPage(prisma, { authorize: () => true })
export class Database extends ClientToken<typeof prisma>() {}
export const nestModule = RwSplitModule.forRoot({ provide: Database, client: prisma })
export const stopInstrumenting = instrument(prisma)
export const cluster = startCluster({ standbys: 1 })

/** These would compile if a type had decayed to `any`. */
export async function mistakes(database: Database) {
  // @ts-expect-error -- not a source of this client
  withSources.$source('orders')
  // @ts-expect-error -- not a column
  await extendedAgain.$primary().user.findMany({ where: { nickname: '' } })
  // @ts-expect-error -- not a model
  await database.$replica().invoice.findMany()
  // @ts-expect-error -- not an option
  sessionMiddleware(prisma, { cookies: false })
  // @ts-expect-error -- not an option
  instrument(prisma, { meter: undefined })
  // @ts-expect-error -- only a standby replays
  await (await cluster).primary.pauseReplay()
}
