import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { nextSessions } from 'prisma-extension-rw-split/next'
import { PrismaClient } from '../generated/prisma/client'

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })

const createDb = () =>
  createClient(process.env.DATABASE_URL!)
    .$extends(readWriteSplit({ createClient, replicas: process.env.REPLICA_URLS, consistency: 'eventual' }))
    .$extends(nextSessions())

// Next loads a module once for each layer of its bundles, and again on each change in development.
const shared = globalThis as { prisma?: ReturnType<typeof createDb> }
export const prisma = (shared.prisma ??= createDb())
