import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from './prisma-client.js'

export const [primaryUrl = '', ...standbyUrls] = process.argv.slice(2)

export const createClient = (connectionString: string) =>
  new PrismaClient({ adapter: new PrismaPg({ connectionString }) })

export const prisma = createClient(primaryUrl).$extends(readWriteSplit({ replicas: standbyUrls, createClient }))
