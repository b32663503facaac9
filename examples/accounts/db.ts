import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { PrismaClient } from './generated/client.js'

export const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })

/** The one line that gives the application its replicas. */
export const createRoutedClient = (url: string, replicas: string[]) =>
  createClient(url).$extends(readWriteSplit({ replicas, createClient }))
