import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })

/** `replicaUrls` is separated by commas, like an environment variable. Without it, all goes to the primary. */
export function createDb(primaryUrl: string, replicaUrls?: string) {
  return createClient(primaryUrl).$extends(readWriteSplit({ replicas: replicaUrls, createClient }))
}

export type Db = ReturnType<typeof createDb>
