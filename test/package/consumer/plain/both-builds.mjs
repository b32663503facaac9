// Usage: node both-builds.mjs <build that opens scopes> <build that makes the router> <primary URL> <standby URL>
import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from '@prisma/client'
import { randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import * as esm from 'prisma-extension-rw-split'

const builds = { esm, cjs: createRequire(import.meta.url)('prisma-extension-rw-split') }
const [scopes, router, primaryUrl, standbyUrl] = process.argv.slice(2)
const { withRoute, withSession } = builds[scopes]

const createClient = (connectionString) => new PrismaClient({ adapter: new PrismaPg({ connectionString }) })
const prisma = createClient(primaryUrl).$extends(
  builds[router].readWriteSplit({ replicas: [standbyUrl], createClient }),
)
const who = async (where) => (await prisma.seenUser.findFirst({ where }))?.server

const answers = {
  areTwoBuilds: builds.esm.withRoute !== builds.cjs.withRoute,
  outside: await who(),
  scope: await withRoute({ role: 'primary' }, who),
  beforeWrite: await withSession(who),
  ownWrite: await withSession(async () => {
    const { id } = await prisma.user.create({ data: { email: `${randomUUID()}@example.com` } })
    return who({ id })
  }),
}
await prisma.$disconnect()
console.log(JSON.stringify(answers))
