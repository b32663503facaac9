// One small interface over both versions of Prisma, so that a scenario is written once and must hold for both.
import { readWriteSplit, type Routing } from '../../src/index.js'
import { email, seenOn, where, who, whoRaw } from '../support/ask.js'
import { open, replicaUrls, type Cluster } from './support.js'

export interface Orm {
  $routing: Routing
  who(): Promise<string>
  whoRaw(): Promise<string>
  where(): Promise<string>
  seenOn(address: string): Promise<string | undefined>
  /** A read that takes a second on a standby. */
  slow(): Promise<string>
  write(): Promise<string>
  transaction<T>(body: (tx: Pick<Orm, 'who' | 'where' | 'write'>) => Promise<T>): Promise<T>
}

type Make = (cluster: Cluster, options?: any) => Orm

const prisma7: Make = (cluster, { primary = cluster.url(), ...options } = {}) => {
  const createClient = (url: string) => cluster.connect(url)
  const split = readWriteSplit({ createClient, replicas: replicaUrls(cluster), ...options })
  const prisma: any = cluster.track(createClient(primary).$extends(split))
  const on = (client: any) => ({
    who: () => who(client),
    where: () => where(client),
    write: async () => (await client.user.create({ data: { email: email() } })).email,
  })
  return {
    ...on(prisma),
    $routing: prisma.$routing,
    whoRaw: () => whoRaw(prisma),
    seenOn: (address) => seenOn(prisma, address),
    slow: async () => (await prisma.slow.findFirstOrThrow()).server,
    transaction: (body) => prisma.$transaction((tx: any) => body(on(tx))),
  }
}

const prisma8: Make = (cluster, options) => {
  const app = open(cluster, options, { verifyContractSignature: false })
  return {
    ...app,
    $routing: app.split.$routing,
    whoRaw: async () => (await app.db.query(app.whoPlan).firstOrThrow()).name,
    slow: async () => (await app.public.Slow.firstOrThrow()).server,
    transaction: (body) =>
      app.db.transaction(({ orm: { public: tx } }) =>
        body({
          who: async () => (await tx.Server.firstOrThrow()).name,
          where: async () => (await tx.Server.firstOrThrow()).database,
          write: async () => (await tx.User.create({ email: email() })).email,
        }),
      ),
  }
}

export const ORMS = Object.entries({ 'Prisma 7': prisma7, 'Prisma 8': prisma8 })
