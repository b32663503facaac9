import fc from 'fast-check'
import { readWriteSplit, withSession } from '../../../src/index.js'
import { startCluster, type Server } from '../../../src/testing/index.js'
import { eventually } from '../../support/ask.js'
import { describeWithProcesses } from '../../support/cluster.js'
import { connect, MIGRATION } from '../../support/database.js'
import { FAULT_SCHEMA, faultsOf, type Scene } from '../../support/faults.js'
import { HEARTBEAT_TABLE } from '../../support/hosted.js'
import { useProxies } from '../../support/proxy.js'

/** `npm run test:faults` is the long mode, in which each fault lasts until the health logic has acted on it. */
const OPERATIONS = Number(process.env.FAULT_OPERATIONS ?? 0)
const SEED = Number(process.env.FAULT_SEED ?? 20261221)
const FAULT_MS = OPERATIONS > 0 ? 4000 : 150
const SESSIONS = 12

/** In the long mode, the first makes all of its reads, and each of the others a tenth as many. */
const MODES: { consistency?: 'eventual'; freshness?: 'heartbeat'; balanced?: true }[] = [
  {},
  { freshness: 'heartbeat' },
  { consistency: 'eventual' },
  { consistency: 'eventual', balanced: true },
]

const proxyTo = useProxies()

describeWithProcesses.each(MODES)('with %j, under every kind of fault, one after another,', (mode) => {
  test(
    'no read is stale, none fails while a fit server is there, and no write is lost or doubled',
    async () => {
      const warn = jest.spyOn(process, 'emitWarning')
      const cluster = await startCluster({ settings: { max_connections: 300 } })
      const servers: Server[] = [cluster.primary, ...cluster.standbys]
      await cluster.primary.query(`${MIGRATION}; CREATE INDEX ON "Order" (total); ${HEARTBEAT_TABLE}; ${FAULT_SCHEMA}`)
      await cluster.waitForCatchUp()
      const proxies = await Promise.all(
        servers.map(({ url }) => proxyTo(Object.assign(new URL(url), { username: 'app', password: 'secret' }).href)),
      )
      const [base, ...clients] = proxies.map(({ url }) => connect(url, {}, { connectionTimeoutMillis: 2000 }))
      const replicas = clients.map((client, index) => ({ client, name: servers[index + 1]!.name }))
      const isStrong = mode.consistency === undefined
      const options = { followPrimary: true, maxLagMs: 2000, readTimeoutMs: 500 }
      // Strong reads also get a reader endpoint that nobody has declared, and their writes come from another client.
      const endpoint = await proxyTo(proxies[1]!.url)
      endpoint.pointTo(proxies[1]!.url, proxies[2]!.url)
      const extra = isStrong
        ? [{ name: 'endpoint', client: connect(endpoint.url, {}, { connectionTimeoutMillis: 2000 }) }]
        : []
      const prisma = base!.$extends(readWriteSplit({ ...mode, ...options, replicas: [...replicas, ...extra] }))
      const [ownBase, ...ownReplicas] = proxies.map(({ url }) => connect(url, {}, { connectionTimeoutMillis: 2000 }))
      const other = ownBase!.$extends(readWriteSplit({ followPrimary: true, replicas: ownReplicas }))
      const writer = isStrong ? other : prisma

      /** Odd while the leader is away. A session's read may then need a write that no server is known to have. */
      let outages = 0
      const scene: Scene = {
        prisma,
        servers,
        leader: cluster.primary,
        faultMs: FAULT_MS,
        proxyOf: (server) => proxies[servers.indexOf(server)]!,
        async withoutLeader(work) {
          outages++
          await work()
          for (const it of [prisma, writer]) await eventually(() => it.order.deleteMany({ where: { id: -1 } }))
          outages++
        },
        afterBlackHole: () => OPERATIONS > 0 && recovered(),
      }
      const faults = faultsOf(scene)
      // A balanced URL never becomes the primary.
      if ('balanced' in mode) for (const name of ['switchover', 'failover']) delete faults[name]
      const upState = `up ${mode.freshness ?? 'wal'}`

      const totals = { reads: 0, onReplicas: 0, stale: 0, unservable: 0, writes: 0, refusedWrites: 0, faults: 0 }
      const failed: string[] = []
      const acknowledged: number[] = []
      let [running, lastId, current] = [true, 0, '']
      prisma.$routing.on(
        'operation',
        ({ reason, outcome }) => reason === 'read' && outcome === 'ok' && totals.onReplicas++,
      )

      async function read(total: number | undefined, needsWrites = true) {
        const before = outages
        const client = needsWrites ? prisma : prisma.$replica()
        try {
          if ((await client.order.count({ where: { total: total ?? -1 } })) === 0 && total !== undefined) totals.stale++
          if (needsWrites) totals.reads++
        } catch (error) {
          if (needsWrites && (before % 2 === 1 || outages !== before)) totals.unservable++
          else failed.push(`${current}: ${(error as Error).message.split('\n').at(-1)}`)
        }
      }
      const writers = [
        (total: number) => writer.order.create({ data: { total } }),
        (total: number) => writer.$executeRaw`INSERT INTO "Order" (total) VALUES (${total})`,
        (total: number) => writer.$transaction((tx) => tx.order.create({ data: { total } })),
        (total: number) => writer.$transaction([writer.order.create({ data: { total } })]),
      ]
      async function session(id: number) {
        const steps = fc.sample(fc.tuple(fc.nat(3), fc.nat(40)), { seed: SEED + id, numRuns: 500 })
        let last: number | undefined
        for (let step = 0; running; step++) {
          const [writer, reads] = steps[step % steps.length]!
          const total = ++lastId
          try {
            await writers[writer]!(total)
            acknowledged.push((last = total))
            totals.writes++
          } catch {
            totals.refusedWrites++
          }
          for (let index = 0; index <= reads && running; index++) await read(isStrong ? acknowledged.at(-1) : last)
        }
      }
      /** It accepts old rows, so a standby is fit for it while the leader is away. */
      async function reader() {
        while (running) await read(undefined, false)
      }
      const recovered = () =>
        eventually(() => {
          const { primary, replicas } = prisma.$routing.status().sources[0]!
          expect([
            primary.name,
            ...replicas.slice(0, 2).map(({ state, freshness }) => `${state} ${freshness}`),
          ]).toEqual([scene.leader.name, upState, upState])
        }, 30_000)

      const load = Promise.all([
        reader(),
        ...Array.from({ length: SESSIONS }, (_, id) => (isStrong ? session(id) : withSession(() => session(id)))),
      ])
      try {
        const kinds = Object.keys(faults)
        const order = fc.tuple(fc.shuffledSubarray(kinds, { minLength: kinds.length }), fc.nat())
        for (let round = 0; round === 0 || totals.reads < OPERATIONS / (mode === MODES[0] ? 1 : 10); round++) {
          const [names, victims] = fc.sample(order, { seed: SEED + round, numRuns: 1 })[0]!
          for (const [index, name] of names.entries()) {
            await recovered()
            const goal = totals.onReplicas + 100
            await eventually(() => expect(totals.onReplicas).toBeGreaterThan(goal))
            current = name
            await faults[name]!(servers.filter((it) => it !== scene.leader)[(victims >> index) & 1]!)
            for (const proxy of proxies) proxy.cutLost()
            totals.faults++
          }
        }
        await recovered()
        running = false
        await load

        const stored = (await scene.leader.query('SELECT total FROM "Order"')).map(({ total }) => total)
        const once = new Set(stored)
        const lost = acknowledged.filter((it) => !once.has(it))
        if (OPERATIONS > 0) console.info(mode, totals)
        expect({ stale: totals.stale, failed, lost, doubled: stored.length - once.size }).toEqual({
          stale: 0,
          failed: [],
          lost: [],
          doubled: 0,
        })
        expect(warn).not.toHaveBeenCalledWith(expect.anything(), { code: 'RW_SPLIT_NO_POSITIONS' })
      } finally {
        warn.mockRestore()
        running = false
        for (const proxy of [...proxies, endpoint]) proxy.stop()
        await load
        await Promise.all([prisma.$disconnect(), other.$disconnect()])
        await cluster.stop()
      }
    },
    180_000 + 6 * OPERATIONS,
  )
})
