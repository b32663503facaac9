// Keeps the comparison in docs/from-official.md true. Our side of each row is in drop-in.test.ts and transactions.test.ts.
import { readReplicas } from '@prisma/extension-read-replicas'
import { Prisma } from '../../prisma/generated/client.js'
import { email, who } from '../support/ask.js'
import { ROOT } from '../support/child.js'
import { useCluster } from '../support/cluster.js'
import { computed, hideMinors, seed } from '../support/extensions.js'
import { officialMisfit } from '../support/official.js'

describe(`@prisma/extension-read-replicas on Prisma ${Prisma.prismaVersion.client}`, () => {
  const db = useCluster()
  const official = (client: any = db.client()) =>
    client.$extends(readReplicas({ replicas: [db.client(db.standbys[0]) as any] }))
  beforeAll(() => db.sql(seed).then(db.catchUp))

  test('supports this major version of Prisma', () => {
    expect(officialMisfit(ROOT, Prisma.prismaVersion.client)).toBeUndefined()
  })

  test('wraps the result of a fluent call', async () => {
    expect(
      await official()
        .user.findUnique({ where: { id: 1 } })
        .posts(),
    ).toHaveProperty('posts')
  })

  test('rejects a select of a computed field', async () => {
    await expect(official(db.client().$extends(computed)).user.findFirst({ select: { label: true } })).rejects.toThrow(
      'label',
    )
  })

  test('skips a later extension on reads', async () => {
    expect(
      await official()
        .$extends(hideMinors)
        .user.count({ where: { email: 'b@x' } }),
    ).toBe(1)
  })

  test("returns a column that the main client's omit hides", async () => {
    const prisma = official(db.client(db.primary, { omit: { user: { password: true } } }))
    expect(await prisma.user.findFirst({ where: { id: 1 } })).toHaveProperty('password', 'pa')
  })

  test("reads from a replica inside a transaction's callback", async () => {
    const prisma = official()
    expect(await prisma.$transaction(() => who(prisma))).toBe('standby-1')
  })

  test('keeps a $replica() on one replica', async () => {
    const replicas = db.standbys.map((it) => db.client(it) as any)
    const kept = (db.client() as any).$extends(readReplicas({ replicas })).$replica()
    expect(new Set(await Promise.all(Array.from({ length: 20 }, () => who(kept)))).size).toBe(1)
  })

  test('commits a write on tx.$primary() despite a rollback, though not on Prisma 7.0', async () => {
    const data = { email: email() }
    const attempt = official().$transaction((tx: any) =>
      tx
        .$primary()
        .user.create({ data })
        .then(() => Promise.reject(new Error('undo'))),
    )
    await expect(attempt).rejects.toThrow('undo')
    expect(await db.client().user.count({ where: data })).toBe(Prisma.prismaVersion.client.startsWith('7.0.') ? 0 : 1)
  })
})
