import { withRoute } from '../../src/index.js'
import { AMBIENT, useCluster } from '../support/cluster.js'
import { useTenants } from '../support/tenants.js'
import { enhance } from './generated/zenstack/enhance.js'

const db = useCluster()
const tenants = useTenants(db, 'a')
const as = (client: any): any => enhance(client, { user: { id: 1, email: 'me@x' } })

beforeAll(async () => {
  const seed = `INSERT INTO "User" (email, password) VALUES ('me@x', 'secret'), ('other@x', 'secret')`
  for (const database of Object.values(tenants.databases)) await db.sql(seed, database)
  await db.catchUp()
})

const views: [string, (client: any) => any, string, string][] = [
  ['$primary()', (it) => it.$primary(), 'default', 'primary'],
  ['$replica()', (it) => it.$replica('standby-2'), 'default', 'standby-2'],
  ['$source()', (it) => it.$source('a').$primary(), 'a', 'primary'],
]

describe.each(views)('%s', (_, view, tenant, server) => {
  test.each([
    ['of an enhanced client', () => view(as(tenants.make()))],
    ['that is then enhanced', () => as(view(tenants.make()))],
    [
      'of an enhanced client with extensions',
      () => view(as(tenants.make().$extends({ client: { other() {} } })).$extends({})),
    ],
  ])('%s keeps the access rules and the route', async (_, make) => {
    const check = async (client: any) => {
      const users = await client.user.findMany()
      expect(users).toMatchObject([{ email: 'me@x' }])
      expect(users[0]).not.toHaveProperty('password')
      expect(await client.server.findMany()).toEqual([{ id: 1, name: server, database: tenants.databases[tenant] }])
    }
    await check(make())
    await make().$transaction(check)
    if (server !== 'primary') return
    await expect(make().user.create({ data: { email: 'intruder@x' } })).rejects.toMatchObject({ code: 'P2004' })
    expect(await make().user.update({ where: { id: 1 }, data: { password: 'new' } })).toMatchObject({ id: 1 })
    expect(await db.sql(`SELECT password FROM "User" WHERE id = 1`, tenants.databases[tenant])).toEqual([
      { password: 'new' },
    ])
  })
})

test('an enhanced client follows scopes', async () => {
  expect(await withRoute({ key: 'a' }, () => tenants.of(as(tenants.make(AMBIENT))))).toBe('a')
  expect(await tenants.of(as(tenants.make()).$key('a'))).toBe('a')
})
