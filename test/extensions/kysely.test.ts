import { Kysely, PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler, sql } from 'kysely'
import kyselyExtension from 'prisma-extension-kysely'
import { withRoute, withSession } from '../../src/index.js'
import { email, gate } from '../support/ask.js'
import { AMBIENT, useCluster } from '../support/cluster.js'
import { useTenants } from '../support/tenants.js'

const db = useCluster({}, AMBIENT)
const tenants = useTenants(db, 'a', 'b')

const kysely = (driver: any) =>
  new Kysely({
    dialect: {
      createDriver: () => driver,
      createAdapter: () => new PostgresAdapter(),
      createIntrospector: (it) => new PostgresIntrospector(it),
      createQueryCompiler: () => new PostgresQueryCompiler(),
    },
  })
const insert = (client: any, email: string) => client.$kysely.insertInto('User').values({ email }).execute()
const ask = async (client: any) => {
  const { name, database } = await client.$kysely.selectFrom('Server').selectAll().executeTakeFirstOrThrow()
  return [tenants.nameOf(database), name]
}

describe.each([
  ['last', () => tenants.make().$extends(kyselyExtension({ kysely }))],
  ['before another extension', () => tenants.make().$extends(kyselyExtension({ kysely })).$extends({})],
])('prisma-extension-kysely, applied after ours and %s,', (_, make) => {
  test('follows views and scopes', async () => {
    const prisma = make()
    const address = email()
    await insert(prisma.$source('b'), address)
    expect(await tenants.holding(address)).toEqual(['b'])
    expect(await ask(prisma)).toEqual(['default', 'primary'])
    expect(await ask(prisma.$replica())).toEqual(['default', 'standby-1'])
    expect(await withRoute({ key: 'a' }, () => ask(prisma.$replica('standby-2')))).toEqual(['a', 'standby-2'])
  })

  test('keeps the view in builders that run later, in subqueries and in sql templates', async () => {
    const { $kysely } = make().$source('b')
    const ids = $kysely.selectFrom('Server').select('id').limit(1)
    const query = $kysely
      .selectFrom('Server')
      .select(['database', ids.as('first')])
      .where((eb: any) => eb.and([eb('id', 'in', ids), eb('id', '>', sql`0`)]))
    await withRoute({ source: 'a' }, async () => {
      expect(await query.execute()).toEqual([{ database: tenants.databases.b, first: 1 }])
      expect((await sql`SELECT current_database()::text AS name`.execute($kysely)).rows).toEqual([
        { name: tenants.databases.b },
      ])
    })
  })

  test('rolls back with a transaction, on any view', async () => {
    const prisma = make()
    for (const view of [prisma, prisma.$primary(), prisma.$source('b')]) {
      const address = email()
      const undone = view.$transaction(async (tx: any) => {
        await insert(tx, address)
        expect(await tx.user.count({ where: { email: address } })).toBe(1)
        throw new Error('roll back')
      })
      await expect(undone).rejects.toThrow('roll back')
      expect(await tenants.holding(address)).toEqual([])
    }
  })

  test('keeps transactions that overlap apart', async () => {
    const prisma = make()
    const started = [gate(), gate()]
    const run = (key: string, index: number) =>
      withRoute({ key }, () =>
        prisma.$transaction(async (tx: any) => {
          started[index]!.open()
          await started[1 - index]!.opened
          return (await ask(tx))[0]
        }),
      )
    expect(await Promise.all(['a', 'b'].map(run))).toEqual(['a', 'b'])
  })

  test("counts as a session's write", async () => {
    const view = make().$source('a')
    await db.pause()
    await withSession(async () => {
      const where = { email: email() }
      await insert(view, where.email)
      expect(await view.user.count({ where })).toBe(1)
    })
  })
})
