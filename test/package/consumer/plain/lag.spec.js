// A user's own suite, run by Jest with no configuration.
const { PrismaPg } = require('@prisma/adapter-pg')
const { PrismaClient } = require('@prisma/client')
const { readWriteSplit } = require('prisma-extension-rw-split')
const { startCluster } = require('prisma-extension-rw-split/testing')

const createClient = (connectionString) => new PrismaClient({ adapter: new PrismaPg({ connectionString }) })
let cluster
let prisma

beforeAll(async () => {
  cluster = await startCluster({ standbys: 1 })
  await cluster.primary.query('CREATE TABLE "User" (id SERIAL PRIMARY KEY, email TEXT UNIQUE NOT NULL)')
  await cluster.waitForCatchUp()
  const replicas = cluster.standbys.map((standby) => standby.url)
  prisma = createClient(cluster.primary.url).$extends(readWriteSplit({ replicas, createClient }))
}, 60_000)

afterAll(async () => {
  await prisma?.$disconnect()
  await cluster?.stop()
}, 60_000)

test('a read sees a write that the standby has not replayed yet', async () => {
  await cluster.standbys[0].pauseReplay()
  await prisma.user.create({ data: { email: 'ada@example.com' } })
  expect(await prisma.user.count()).toBe(1)
  expect(await prisma.$replica().user.count()).toBe(0)

  await cluster.standbys[0].resumeReplay()
  await cluster.waitForCatchUp()
  expect(await prisma.$replica().user.count()).toBe(1)
}, 60_000)
