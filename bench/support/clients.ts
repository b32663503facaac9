import { PrismaPg } from '@prisma/adapter-pg'
import { readReplicas } from '@prisma/extension-read-replicas'
import type { Pool, PoolConfig } from 'pg'
import { readWriteSplit, type ReadWriteSplitOptions, type Routed } from 'prisma-extension-rw-split'
import { PrismaClient } from '../../prisma/generated/client.js'
import type { Urls } from './cluster.js'

export type Client = PrismaClient

export const clientOn = (pool: Pool | PoolConfig): Client => new PrismaClient({ adapter: new PrismaPg(pool) })

export const ours = (primary: Client, options: ReadWriteSplitOptions) =>
  primary.$extends(readWriteSplit(options)) as unknown as Routed<Client>

export const official = (primary: Client, replicas: Client[]) =>
  primary.$extends(readReplicas({ replicas })) as unknown as Client & { $primary(): Client }

/** Connected beforehand, so that no measurement includes loading the query compiler. */
export async function connect(connectionString: string) {
  const client = clientOn({ connectionString })
  await client.user.findFirst()
  return client
}

export async function connectOfficial({ primary, replicas }: Urls) {
  return official(await connect(primary), await Promise.all(replicas.map((url) => connect(url))))
}

/** The clients connect after they are extended, as an application's do. Otherwise their pools would stay hidden. */
export async function connectOurs(urls: Urls, options?: ReadWriteSplitOptions, pool?: PoolConfig) {
  const clients = [urls.primary, ...urls.replicas].map((connectionString) => clientOn({ connectionString, ...pool }))
  const prisma = ours(clients[0]!, { replicas: clients.slice(1), ...options })
  await Promise.all(clients.map((client) => client.user.findFirst()))
  return prisma
}
