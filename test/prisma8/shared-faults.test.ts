// Faults, with the same expectations for both versions of Prisma.
import { withSession } from '../../src/index.js'
import { eventually, record, replicaStatus, tally, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { useProxies } from '../support/proxy.js'
import { ORMS } from './orms.js'

describe.each(ORMS)('%s', (_, make) => {
  const proxyTo = useProxies()
  const cluster = useCluster()

  test('no read fails when a standby crashes under load, and the standby comes back', async () => {
    const orm = make(cluster)
    const changes = record(orm, 'replica')
    await times(4, orm.who)
    let isRunning = true
    const load = Promise.all(
      Array.from({ length: 4 }, async () => {
        while (isRunning) await orm.who()
      }),
    )
    await cluster.standbys[0].crash()
    await eventually(() => expect(changes).toMatchObject([{ replica: 'standby-1', state: 'down' }]))
    isRunning = false
    await load
    expect(tally(await times(4, orm.who))).toEqual({ 'standby-2': 4 })
    await cluster.standbys[0].restart()
    await eventually(async () => expect(await orm.who()).toBe('standby-1'))
  })

  test('a read leaves a replica that has gone silent', async () => {
    const proxy = await proxyTo(cluster.url(cluster.standbys[0]))
    const orm = make(cluster, { replicas: [proxy.url] })
    expect(await orm.who()).toBe('standby-1')
    proxy.blackHole()
    expect(await orm.who()).toBe('primary')
    expect(replicaStatus(orm, 'replica-1').state).toBe('down')
  })

  test('readTimeoutMs moves a slow read', async () => {
    expect(await make(cluster, { readTimeoutMs: 100 }).slow()).toBe('primary')
  })

  test("with no replica left, reads use the primary, or fail with fallback: 'error'", async () => {
    const proxy = await proxyTo(cluster.url(cluster.standbys[0]))
    proxy.stop()
    expect(await make(cluster, { replicas: [proxy.url] }).who()).toBe('primary')
    const strict = make(cluster, { replicas: [proxy.url], fallback: 'error' })
    await expect(strict.who()).rejects.toMatchObject({ code: 'NO_REPLICA_AVAILABLE' })
  })

  test('a write whose answer is lost is not sent again', async () => {
    const proxy = await proxyTo(cluster.url())
    const orm = make(cluster, { primary: proxy.url, followPrimary: true })
    const count = async () => (await cluster.sql('SELECT count(*)::int FROM "User"'))[0].count
    const before = await count()
    proxy.setTrap({ statement: /INSERT INTO/, when: 'after', onHit: (cut) => cut() })
    await expect(orm.write()).rejects.toThrow(/terminated|closed/)
    await eventually(async () => expect(await count()).toBe(before + 1))
    await orm.write()
    expect(await count()).toBe(before + 2)
  })

  // Last, since the cluster has no use afterwards.
  test('reads that accept old rows outlive the primary, and followPrimary moves writes and transactions to its successor', async () => {
    const orm = make(cluster, { followPrimary: true, consistency: 'eventual' })
    await orm.write()
    await cluster.catchUp()
    await cluster.primary.crash()
    expect(await orm.who()).toMatch(/^standby/)
    await cluster.standbys[1].promote()
    await withSession(async () => expect(await orm.seenOn(await eventually(orm.write))).toBe('standby-2'))
    expect(await orm.transaction((tx) => tx.who())).toBe('standby-2')
    expect(orm.$routing.status().sources[0]!.primary.name).toBe('standby-2')
  })
})
