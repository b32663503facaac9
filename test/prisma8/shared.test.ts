// Routing, sessions and sources, with the same expectations for both versions of Prisma.
import { Route, withRoute, withSession } from '../../src/index.js'
import { eventually, record, replicaStatus, tally, times } from '../support/ask.js'
import { useCluster } from '../support/cluster.js'
import { MIGRATION } from '../support/database.js'
import { HEARTBEAT_TABLE, refusingPositions } from '../support/hosted.js'
import { useProxies } from '../support/proxy.js'
import { ORMS } from './orms.js'
import { sourceOn, standby } from './support.js'

const proxyTo = useProxies()
const cluster = useCluster()
let acme: string
let hosted: string

beforeAll(async () => {
  acme = await cluster.addDatabase('acme')
  hosted = await cluster.addDatabase('hosted', [MIGRATION, HEARTBEAT_TABLE, refusingPositions()].join(';'))
  await cluster.sql(HEARTBEAT_TABLE)
  await cluster.catchUp()
})

describe.each(ORMS)('%s', (_, make) => {
  describe('routing', () => {
    test('reads go round-robin, and raw SQL and transactions go to the primary', async () => {
      const orm = make(cluster)
      expect(tally(await times(6, orm.who))).toEqual({ 'standby-1': 3, 'standby-2': 3 })
      expect([await orm.whoRaw(), await orm.transaction((tx) => tx.who())]).toEqual(['primary', 'primary'])
    })

    test('withRoute and @Route choose the role', async () => {
      const orm = make(cluster, { defaultRead: 'primary' })
      class Reports {
        @Route({ role: 'replica' })
        async who() {
          return [await orm.who(), await withRoute({ role: 'primary' }, orm.who)]
        }
      }
      expect([await orm.who(), ...(await new Reports().who())]).toEqual(['primary', standby, 'primary'])
    })

    test("rawReads: 'replica' moves raw queries", async () => {
      const orm = make(cluster, { rawReads: 'replica' })
      await orm.$routing.probe()
      expect(await orm.whoRaw()).toEqual(standby)
    })

    test("a read beside a transaction's own uses the primary, until the transaction ends", async () => {
      const orm = make(cluster)
      const inside = orm.transaction(async (tx) => (await tx.who(), orm.who()))
      expect(await Promise.all([inside, orm.who()])).toEqual(['primary', standby])
      expect(await orm.who()).toEqual(standby)
    })

    test('events and status() tell where each operation went', async () => {
      const orm = make(cluster)
      const events = record(orm, 'operation')
      const target = await orm.who()
      await orm.write()
      await orm.whoRaw()
      await orm.transaction((tx) => tx.write())
      expect(events).toMatchObject([
        { source: 'default', target, role: 'replica', reason: 'read', model: 'Server', tries: 1, outcome: 'ok' },
        { target: 'primary', reason: 'write', model: 'User' },
        { target: 'primary', reason: 'raw', model: undefined },
        { target: 'primary', reason: 'transaction', model: 'User' },
      ])
      expect(JSON.stringify(events)).not.toContain('@example.com')
      expect(orm.$routing.status().sources[0]!.primary.counts).toEqual({ reads: 1, writes: 2, errors: 0 })
      expect(replicaStatus(orm, target)).toMatchObject({ state: 'up', counts: { reads: 1 } })
    })

    test('check() passes, and finds a replica on another database', async () => {
      expect(await make(cluster).$routing.check()).toEqual({ ok: true, problems: [] })
      const wrong = make(cluster, { replicas: [cluster.url(cluster.standbys[0], acme)] })
      expect(await wrong.$routing.check()).toMatchObject({ ok: false, problems: [{ code: 'other-database' }] })
    })
  })

  describe('sessions', () => {
    test.each(['write', 'transaction'])('a session sees its %s, and returns to a replica that has it', async (how) => {
      const orm = make(cluster)
      await cluster.pause()
      await withSession(async () => {
        const address = await (how === 'write' ? orm.write() : orm.transaction((tx) => tx.write()))
        expect(tally((await times(4, () => orm.seenOn(address))) as string[])).toEqual({ primary: 4 })
        await cluster.standbys[1].resumeReplay()
        let server
        await eventually(async () => expect((server = await orm.seenOn(address))).not.toBe('primary'))
        expect(server).toBe('standby-2')
      })
    })

    test("a read sees another client's write with no session, on a replica once that has it", async () => {
      const [writer, reader] = [make(cluster), make(cluster)]
      await cluster.pause()
      const address = await writer.write()
      expect(await reader.seenOn(address)).toBe('primary')
      await cluster.resume()
      await eventually(async () => expect(await reader.seenOn(address)).toMatch(/^standby/))
    })

    test("under 'eventual', a token and a fresh session see a write that other reads miss", async () => {
      const [writer, reader] = [make(cluster), make(cluster, { consistency: 'eventual' })]
      await cluster.pause()
      const [address, token] = await withSession(async () => [await writer.write(), await writer.$routing.token()])
      const read = () => reader.seenOn(address!)
      expect([await read(), await withSession(read, { token }), await withSession(read, { fresh: true })]).toEqual([
        undefined,
        'primary',
        'primary',
      ])
    })

    test('a token that is taken inside a transaction covers its commit', async () => {
      const [writer, reader] = [make(cluster), make(cluster)]
      await cluster.pause()
      const [address, token] = await withSession(() =>
        writer.transaction(async (tx) => [await tx.write(), await writer.$routing.token()]),
      )
      expect(await withSession(() => reader.seenOn(address!), { token })).toBe('primary')
    })

    test('the heartbeat finds the fresh replica where servers give no positions', async () => {
      const orm = make(cluster, { ...sourceOn(cluster, hosted), freshness: 'heartbeat', waitForReplicaMs: 20_000 })
      await cluster.pause(cluster.standbys[0])
      const servers = await times(3, () => withSession(async () => orm.seenOn(await orm.write())))
      expect(servers).toEqual(Array(3).fill('standby-2'))
    })

    test.each(['auto', 'heartbeat'])('a balanced URL with freshness %s gives no stale read', async (freshness) => {
      const endpoint = await proxyTo(cluster.url(cluster.standbys[0]))
      endpoint.pointTo(...cluster.standbys.map(({ url }) => url))
      const orm = make(cluster, { replicas: [endpoint.url], balanced: true, freshness })
      const sixTimes = <T>(read: () => Promise<T>) => Promise.all(Array.from({ length: 6 }, read))
      expect(new Set(await sixTimes(orm.slow))).toEqual(new Set(['standby-1', 'standby-2']))
      await cluster.pause(cluster.standbys[0])
      const servers: unknown[] = []
      await times(5, () =>
        withSession(async () => {
          const address = await orm.write()
          await eventually(async () => {
            const answers = await sixTimes(() => orm.seenOn(address))
            servers.push(...answers)
            expect(answers).toContain('standby-2')
          })
        }),
      )
      expect(servers).not.toContain(undefined)
    })
  })

  describe('sources', () => {
    test('a scope chooses none on default options', async () => {
      const orm = make(cluster, { sources: { acme: sourceOn(cluster, acme) } })
      await expect(withRoute({ key: 'acme' }, orm.write)).rejects.toMatchObject({ code: 'INVALID_ROUTE' })
    })

    test('a name or a key chooses the source, for reads and for transactions', async () => {
      const orm = make(cluster, { ambient: true, sources: { acme: sourceOn(cluster, acme) } })
      const both = async () => [await orm.where(), await orm.transaction((tx) => tx.where())]
      expect(
        await Promise.all([both(), withRoute({ source: 'acme' }, both), withRoute({ key: 'acme' }, both)]),
      ).toEqual([cluster.name, acme, acme].map((it) => [it, it]))
      await eventually(async () => expect(await withRoute({ source: 'acme' }, orm.who)).toEqual(standby))
    })

    test('what has no right place to run is refused', async () => {
      const orm = make(cluster, {
        ambient: true,
        sources: { acme: { ...sourceOn(cluster, acme), readOnly: true } },
        requireKey: true,
      })
      const inAcme = <T>(work: () => T) => withRoute({ source: 'acme' }, work)
      await expect(orm.who()).rejects.toMatchObject({ code: 'MISSING_KEY' })
      await expect(orm.transaction((tx) => tx.who())).rejects.toMatchObject({ code: 'MISSING_KEY' })
      await expect(withRoute({ source: 'other' }, orm.who)).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
      await expect(inAcme(orm.write)).rejects.toMatchObject({ code: 'READ_ONLY_SOURCE' })
      await expect(
        withRoute({ source: 'default' }, () => orm.transaction((tx) => inAcme(tx.where))),
      ).rejects.toMatchObject({ code: 'TRANSACTION_MISMATCH' })
    })

    test('resolveSource is given the key and the model', async () => {
      const resolveSource = async ({ key, model }: any) => (key === 7 && model === 'Server' ? 'acme' : undefined)
      const orm = make(cluster, { ambient: true, sources: { acme: sourceOn(cluster, acme) }, resolveSource })
      expect([await orm.where(), await withRoute({ key: 7 }, orm.where)]).toEqual([cluster.name, acme])
    })

    test('the catalog loads a source, which is closed above maxClients and loaded again', async () => {
      const databases: Record<string, string> = { acme, hosted }
      const load = jest.fn((name: string) => databases[name] && cluster.url(cluster.primary, databases[name]))
      const orm = make(cluster, { ambient: true, replicas: [], catalog: { load }, maxClients: 1 })
      const changes = record(orm, 'source')
      for (const key of ['acme', 'hosted', 'acme']) expect(await withRoute({ key }, orm.where)).toBe(databases[key])
      expect(changes).toContainEqual({ source: 'acme', change: 'evicted' })
      expect(load).toHaveBeenCalledTimes(3)
      await expect(withRoute({ key: 'other' }, orm.where)).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    })

    test('sources and replicas come and go at run time', async () => {
      const orm = make(cluster, { ambient: true, replicas: [] })
      await orm.$routing.addReplica({ name: 'new', url: cluster.url(cluster.standbys[1]) })
      await orm.$routing.setSource('acme', sourceOn(cluster, acme))
      expect([await orm.who(), await withRoute({ key: 'acme' }, orm.where)]).toEqual(['standby-2', acme])
      await orm.$routing.removeReplica('new')
      await orm.$routing.removeSource('acme')
      expect(await orm.who()).toBe('primary')
      await expect(withRoute({ key: 'acme' }, orm.where)).rejects.toMatchObject({ code: 'UNKNOWN_SOURCE' })
    })
  })
})
