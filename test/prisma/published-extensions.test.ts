import { pagination } from 'prisma-extension-pagination'
import { createSoftDeleteExtension } from 'prisma-extension-soft-delete'
import { readWriteSplit } from '../../src/index.js'
import { email, who } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'

// The soft-delete extension reads a description of the schema that Prisma 7 no longer exports, with or without ours.
jest.mock('@prisma/client', () => {
  const fields = [{ name: 'email', kind: 'scalar', isUnique: true }]
  return { Prisma: { dmmf: { datamodel: { models: [{ name: 'User', uniqueFields: [], fields }] } } } }
})

const db = useCluster()

describe.each(['before', 'after'])('applied %s ours', (order) => {
  const make = (extension: any): any => {
    const split = readWriteSplit({ replicas: db.replicas() })
    const [first, second] = order === 'before' ? [extension, split] : [split, extension]
    return db.track((db.client() as any).$extends(first).$extends(second))
  }

  test('prisma-extension-pagination pages on the server that the view names', async () => {
    const prisma = make(pagination())
    const page = (view: any) =>
      view.server.paginate({ orderBy: { id: 'asc' } }).withPages({ limit: 2, page: 2, includePageCount: true })
    const [rows, meta] = await page(prisma)
    expect(rows).toMatchObject([3, 4].map((id) => ({ id, name: expect.stringMatching(/^standby/) })))
    expect(meta).toMatchObject({ totalCount: 100, pageCount: 50 })
    expect((await page(prisma.$primary()))[0][0].name).toBe('primary')
  })

  test('prisma-extension-soft-delete hides a row at once', async () => {
    const createValue = (deleted: boolean) => (deleted ? new Date() : null)
    const prisma = make(createSoftDeleteExtension({ models: { User: { field: 'deletedAt', createValue } } }))
    const where = { email: email() }
    await prisma.user.create({ data: where })
    await db.catchUp()
    await who(prisma)
    await db.pause()
    await prisma.user.delete({ where })
    expect(await prisma.user.findMany({ where })).toEqual([])
    expect(await prisma.$primary().user.findUnique({ where })).toBeNull()
    expect(await prisma.$replica().user.findMany({ where })).toHaveLength(1)
    await expect(prisma.$replica().user.delete({ where })).rejects.toMatchObject({ code: 'WRITE_ON_REPLICA' })
    expect(
      await db.sql(`SELECT 1 FROM "User" WHERE email = '${where.email}' AND "deletedAt" IS NOT NULL`),
    ).toHaveLength(1)
  })
})
