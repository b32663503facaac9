import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import mariadb from 'mariadb'
import { PrismaClient } from '../../prisma/mariadb/generated/client.js'
import { coreOf } from '../../src/core/api/routed-client.js'
import { readWriteSplit } from '../../src/index.js'
import { eventually, times } from '../support/ask.js'
import { useProxies } from '../support/proxy.js'
import { startReplication } from './replication.js'

const proxyTo = useProxies()
let maria: Awaited<ReturnType<typeof startReplication>>
beforeAll(async () => void (maria = await startReplication()), 120_000)
afterAll(() => maria.stop())

const poolOf = (prisma: any) => coreOf(prisma).directory.registry.defaultSource.cluster.primary.connection

test.each<[string, (config: object) => [unknown, object?], boolean]>([
  ["the adapter's own pool is replaced", (config) => [config], true],
  ["the user's pool stays", (config) => [mariadb.createPool(config)], false],
  [
    "the user's pool that the adapter ends stays",
    (it) => [mariadb.createPool(it), { disposeExternalPool: true }],
    false,
  ],
])('when a connection goes silent under a probe, %s, and writes go on', async (_, adapterArgs, isReplaced) => {
  const proxy = await proxyTo(`mysql://127.0.0.1:${maria.primary.port}`)
  const config = { host: '127.0.0.1', port: proxy.port, user: 'app', database: 'app', connectionLimit: 4 }
  const [pool, options] = adapterArgs(config) as [any, any]
  const base = new PrismaClient({ adapter: new PrismaMariaDb(pool, options) })
  const prisma = base.$extends(readWriteSplit({ replicas: [maria.replicas[0]!.client()] }))
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})
  const write = () => prisma.order.create({ data: { total: 1 } })
  try {
    await write()
    await eventually(() => expect(proxy.accepted()).toBe(4))
    const before = poolOf(prisma)
    proxy.setTrap({ statement: /read_only/, when: 'before', onHit: () => {} })
    const hasActed = () => warn.mock.calls.length > 0 || poolOf(prisma) !== before
    await eventually(async () => (await prisma.$routing.probe(), expect(hasActed()).toBe(true)))
    expect(await times(5, write)).toHaveLength(5)
    expect(warn.mock.calls.map(([, it]: any) => it.code)).toEqual(isReplaced ? [] : ['RW_SPLIT_POOL_LOST'])
  } finally {
    warn.mockRestore()
    proxy.stop()
    await prisma.$disconnect()
    if (!isReplaced && !options) await pool.end()
  }
})
