import { recover } from '../../src/atomic/index.js'
import { across, each } from '../../src/fleet/index.js'
import { useCluster } from '../support/cluster.js'
import { useCounted } from '../support/counted.js'

const db = useCluster({ settings: { max_connections: 60 } })
const counted = useCounted(db)
const namesOf = (count: number) => Array.from({ length: count }, (_, index) => `tenant-${index}`)
const withTenants = (count: number, options: object = {}) =>
  counted.split({ replicas: [], catalog: { load: () => db.url(), list: () => namesOf(count) }, ...options })

test('recover searches 150 tenants of a server that has room for 60 connections', async () => {
  const found = await recover(withTenants(150, { maxClients: 10 }), { sources: namesOf(150) })
  expect(found).toEqual({ committed: [], rolledBack: [], inDoubt: [], unreachable: [] })
  await counted.untilNoneOpen()
})

test('40 merged counts at once over 30 tenants take turns', async () => {
  await db.sql(`INSERT INTO "User" (email) VALUES ('one@example.com')`)
  const prisma = withTenants(30)
  const counts = await Promise.all(Array.from({ length: 40 }, () => (across(prisma) as any).user.count()))
  expect(counts).toEqual(Array(40).fill(30))
  await counted.untilNoneOpen()
})

test('callers of each share eight sources, and a merged read inside one does not wait for them', async () => {
  const prisma = withTenants(40)
  const open = new Set<string>()
  let most = 0
  const visit = async (_: unknown, name: string) => {
    most = Math.max(most, open.add(name).size)
    await (across(prisma, { sources: ['x', 'y'], concurrency: 1 }) as any).user.count()
    open.delete(name)
  }
  const callers = [0, 8, 16, 24, 32].map((start) =>
    each(prisma, visit, { sources: namesOf(40).slice(start, start + 8) }),
  )
  expect((await Promise.all(callers)).flat().map(({ status }) => status)).toEqual(Array(40).fill('fulfilled'))
  expect(most).toBeLessThanOrEqual(8)
})

test('merged reads over a few tenants each take turns too', async () => {
  const prisma = withTenants(160, { maxClients: 10 })
  const counts = Array.from({ length: 20 }, (_, index) =>
    (across(prisma, { sources: namesOf(160).slice(8 * index, 8 * index + 8) }) as any).order.count(),
  )
  expect(await Promise.all(counts)).toEqual(Array(20).fill(0))
})
