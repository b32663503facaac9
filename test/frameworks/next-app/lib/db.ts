import { PrismaPg } from '@prisma/adapter-pg'
import { readWriteSplit } from 'prisma-extension-rw-split'
import { nextSessions } from 'prisma-extension-rw-split/next'
import { PrismaClient } from '../generated/prisma/client'

const createClient = (url: string) => new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) })
const split = (options = {}) =>
  createClient(process.env.DATABASE_URL!).$extends(
    readWriteSplit({ createClient, replicas: process.env.REPLICA_URLS, consistency: 'eventual', ...options }),
  )

export const bare = split()
export const prisma = split().$extends(nextSessions())

const sources = { acme: { primary: process.env.ACME_URL!, replicas: process.env.ACME_REPLICA_URLS } }
export const withSources = split({ sources })

export const tenants = split({ sources, ambient: true }).$extends(
  nextSessions({
    cookie: 'tenants',
    async key({ headers, cookies }): Promise<string | null> {
      // As a log-in would.
      await tenants.server.findFirst()
      return cookies.get('tenant')?.value ?? headers.get('x-tenant')
    },
  }),
)

export async function seen(client: Pick<typeof prisma, 'seenUser'>, email: string) {
  return (await client.seenUser.findUnique({ where: { email } }))?.server ?? 'stale'
}

export async function census() {
  const [{ name }, count] = await Promise.all([prisma.server.findFirstOrThrow(), prisma.user.count()])
  return `${count} on ${name}`
}
