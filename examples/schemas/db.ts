import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url, max: 2 }) })

export function createDb(primaryUrl: string, replicas: string[]) {
  const catalog = { load: (name: string) => ({ schema: `tenant_${name}` }) }
  return createClient(primaryUrl).$extends(readWriteSplit({ createClient, replicas, catalog }))
}
