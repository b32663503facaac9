import { atomic, install, recover } from '../../src/atomic/index.js'
import { across, each, shards } from '../../src/fleet/index.js'
import { where } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { BY_NAME, schemaSql } from '../support/schemas.js'

const db = useCluster({ settings: { max_prepared_transactions: 10 } })
const NAMES = ['a', 'b', 'c']
const emailsIn = async (schema: string) =>
  (await db.sql(`SELECT email FROM ${schema}.audit ORDER BY 1`)).map((it) => it.email)
const withTenants = (): any => db.split({ catalog: { ...BY_NAME.catalog, list: () => NAMES } })

beforeEach(() => db.sql(`DROP SCHEMA IF EXISTS a, b, c CASCADE; ${NAMES.map(schemaSql).join('')}`))

test('each and across visit every schema', async () => {
  const prisma = withTenants()
  const visit = async (tenant: any, name: string) => (
    await tenant.user.create({ data: { email: name } }),
    where(tenant)
  )
  expect(await each(prisma, visit)).toEqual(NAMES.map((name) => ({ source: name, status: 'fulfilled', value: name })))
  const rows = await (across(prisma) as any).user.findMany({ orderBy: { email: 'desc' }, take: 2 })
  expect(rows).toMatchObject([{ email: 'c' }, { email: 'b' }])
})

test('shards may be schemas of one database', async () => {
  const prisma: any = db.split({
    sources: { a: { schema: 'a' }, b: { schema: 'b' } },
    resolveSource: shards({ keys: { User: 'id', Post: 'authorId' }, buckets: { a: [0, 511], b: [512, 1023] } }),
  })
  for (const id of [7, 1])
    await prisma.user.create({ data: { id, email: `u${id}`, posts: { create: { title: 'Hi' } } } })
  expect([await emailsIn('a'), await emailsIn('b')]).toEqual([['u7'], ['u1']])
  expect(await prisma.post.count({ where: { authorId: 1 } })).toBe(1)
  expect(await (across(prisma) as any).post.count()).toBe(2)
})

test('atomic commits in two schemas or in neither, and keeps its decisions in the first', async () => {
  const prisma = withTenants()
  const both = (sources: string[], ...emails: string[]) =>
    atomic(prisma, { sources }, async (tx: any) => {
      await tx.$source(sources[0]).user.create({ data: { email: emails[0] } })
      await tx.$source(sources[1]).$executeRaw`INSERT INTO "User" (email) VALUES (${emails[1]})`
    })
  await install(prisma, 'a')
  await both(['a', 'b'], 'one', 'two')
  await expect(both(['a', 'b'], 'three', 'two')).rejects.toThrow('duplicate key')
  await expect(both(['b', 'a'], 'four', 'five')).rejects.toMatchObject({ code: 'ATOMIC_SET_UP' })
  expect([await emailsIn('a'), await emailsIn('b')]).toEqual([['one'], ['two']])
  expect(await recover(prisma, { sources: NAMES })).toMatchObject({ inDoubt: [], unreachable: [] })
})
