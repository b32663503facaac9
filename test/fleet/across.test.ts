import { PrismaPg } from '@prisma/adapter-pg'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Prisma, PrismaClient } from '../../prisma/merge/generated/client.js'
import { across } from '../../src/fleet/index.js'
import { readWriteSplit } from '../../src/index.js'
import { eventually, record } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { expectMergesLikeOneDatabase, fill } from '../support/merge-property.js'

const SQL = readFileSync(join(__dirname, '../../prisma/merge/migration.sql'), 'utf8')
const NAMES = ['a', 'b', 'c', 'empty']
const db = useCluster()
const databases: Record<string, string> = {}

const connect = (connectionString: string, options = {}) =>
  db.track(new PrismaClient({ adapter: new PrismaPg({ connectionString }), ...options }))
const urlOf = (name: string, server = db.primary) => db.url(server, databases[name])
const whole = () => connect(urlOf('whole'))
function make(options: object = {}, base = whole()) {
  const sources = NAMES.map((name) => [name, { primary: urlOf(name), replicas: [urlOf(name, db.standbys[0])] }])
  const createClient = (url: string) => connect(url)
  return db.track(base.$extends(readWriteSplit({ createClient, sources: Object.fromEntries(sources), ...options })))
}
const refusal = (words: string) => ({ code: 'CANNOT_MERGE', message: expect.stringContaining(words) })

beforeAll(async () => {
  for (const name of ['whole', ...NAMES]) databases[name] = await db.addDatabase(name, SQL)
  databases.odd = await db.addDatabase(
    'odd',
    SQL.replace('"und-x-icu"', '"C"').replace("'SMALL', 'LARGE'", "'LARGE', 'SMALL'"),
  )
  await fill(whole(), make())
  await db.catchUp()
})

test(
  'merged reads give what one database with all the rows gives',
  () => expectMergesLikeOneDatabase(whole(), make()),
  300_000,
)

test('no source is asked for more than skip + take rows, and replicas answer', async () => {
  const sent: any[] = []
  const prisma = make().$extends({ query: { item: { findMany: ({ args, query }) => (sent.push(args), query(args)) } } })
  const events = record(prisma, 'operation')
  const rows = await across(prisma).item.findMany({ orderBy: { name: 'asc' }, select: { id: true }, skip: 3, take: 2 })
  expect(rows).toEqual([{ id: expect.any(Number) }, { id: expect.any(Number) }])
  expect(sent.map(({ skip, take }) => [skip, take])).toEqual(Array(4).fill([undefined, 5]))
  expect(new Set(events.map(({ role }) => role))).toEqual(new Set(['replica']))
})

test('a read sees an earlier write, and a view keeps its role', async () => {
  const prisma = make()
  const where = { id: 1000 }
  const count = (client: any) => across(client).item.count({ where })
  await db.pause()
  await prisma.$source('b').item.create({ data: { ...where, code: '' } })
  expect([await count(prisma), await count(prisma.$replica()), await count(prisma.$primary())]).toEqual([1, 0, 1])
  await prisma.$source('b').item.delete({ where })
})

test('a sort field that is left out, also by the client, stays out, and computed fields still get it', async () => {
  const base = connect(urlOf('whole'), { omit: { item: { count: true } } })
  const twice = { needs: { count: true }, compute: ({ count }: any) => count * 2 } as const
  const extension = { result: { item: { twice } } }
  const args = { orderBy: [{ count: 'desc' }, { id: 'asc' }], take: 40 } as any
  const rows = await across(make({}, base).$extends(extension)).item.findMany(args)
  expect(rows).toEqual(
    (await base.$extends(extension).item.findMany(args)).map((row) => Object.fromEntries(Object.entries(row))),
  )
  expect(rows[0]).not.toHaveProperty('count')
})

test.each<[string, string, object]>([
  ['"cursor"', 'findMany', { cursor: { id: 1 } }],
  ['"distinct"', 'findMany', { distinct: ['name'] }],
  ['"tags"', 'findMany', { orderBy: { tags: { _count: 'asc' } } }],
  ['"extra"', 'findFirst', { orderBy: { extra: 'asc' } }],
  ['"cursor"', 'count', { cursor: { id: 1 } }],
  ['skip', 'findMany', { skip: -1 }],
  ['take', 'findMany', { take: '5' }],
  ['groupBy', 'groupBy', { by: ['size'] }],
  ['findUnique', 'findUnique', { where: { id: 1 } }],
  ['deleteMany', 'deleteMany', {}],
])('%s is refused by name in %s', async (words, operation, args) => {
  await expect((across(make()).item as any)[operation](args)).rejects.toMatchObject(refusal(words))
})

test.each(['name', 'size'])('sources that sort %s differently are refused', async (field) => {
  const merged = across(make({ sources: { a: urlOf('a'), odd: urlOf('odd') } })).item
  await expect(merged.findMany({ orderBy: { [field]: 'asc' } })).rejects.toMatchObject(refusal('sort differently'))
  await expect(merged.aggregate({ _max: { [field]: true } })).rejects.toMatchObject(refusal('sort differently'))
  expect(await merged.findMany({ orderBy: { code: 'asc' }, take: 1 })).toHaveLength(1)
})

test('a sort field that an extension changes is refused', async () => {
  const replaced = make().$extends({ result: { item: { id: { needs: { id: true }, compute: ({ id }) => -id } } } })
  const decrypted = make().$extends({
    query: {
      item: { findMany: async ({ args, query }) => (await query(args)).map((row) => ({ ...row, id: -row.id! })) },
    },
  })
  for (const prisma of [replaced, decrypted] as any[])
    await expect((across(prisma) as any).item.findMany({ take: 5 })).rejects.toMatchObject(refusal('"id"'))
})

test('the hooks of findFirst apply, and the sum of a page is not made of computed values', async () => {
  const findFirst = ({ args, query }: any) => query({ ...args, where: { id: { gte: 10 } } })
  const count = { needs: { count: true }, compute: () => 0 } as const
  const { item } = across(make().$extends({ query: { item: { findFirst } }, result: { item: { count } } }))
  expect(await item.findFirst({ orderBy: { id: 'asc' } })).toMatchObject({ id: 10 })
  await expect(item.aggregate({ _sum: { count: true }, take: 5 })).rejects.toMatchObject(refusal('"count"'))
})

test('a source that fails or is unknown leaves no partial answer', async () => {
  const prisma = make({ sources: { a: urlOf('a'), gone: db.url(db.primary, 'gone') }, unknownSource: 'default' })
  await expect(across(prisma).item.count()).rejects.toThrow('gone')
  await expect(across(prisma, { sources: ['a', 'b'] }).item.count()).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
  await expect(across(make()).item.findMany({ where: { nope: 1 } as any })).rejects.toThrow('Unknown argument')
  await expect(across(make()).item.aggregate({ _sum: { name: true } as any, take: 3 })).rejects.toThrow('name')
})

test('no sources hold no rows', async () => {
  const { item } = across(make(), { sources: [] })
  expect([await item.findMany(), await item.findFirst(), await item.count()]).toEqual([[], null, 0])
  expect(await item.aggregate({ _avg: { price: true }, _min: { name: true } })).toEqual({
    _avg: { price: null },
    _min: { name: null },
  })
})

test('more sources than it asks at once are closed afterwards, and fewer stay open', async () => {
  const prisma = make()
  const args = { orderBy: [{ name: 'asc' }, { id: 'asc' }], take: 9 } satisfies Prisma.ItemFindManyArgs
  expect(await across(prisma, { concurrency: 2 }).item.findMany(args)).toEqual(await whole().item.findMany(args))
  await eventually(() => expect(prisma.$routing.status().clients).toBe(0))
  await across(prisma).item.count()
  expect(prisma.$routing.status().clients).toBe(8)
})
