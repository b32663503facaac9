// Interleaves queries, changes of sources, moves, freezes and $disconnect(), by a seed.
import { setTimeout } from 'node:timers/promises'
import { withSession } from '../../../src/index.js'
import { email, eventually, who } from '../../support/ask.js'
import { describeWithProcesses, useCluster } from '../../support/cluster.js'
import { useCounted } from '../../support/counted.js'
import { seeded } from '../../support/random.js'

const { LIFETIME_SEEDS = '3' } = process.env
const STEPS = 250
const TENANTS = ['t1', 't2', 't3', 't4']

describeWithProcesses('random lives of a client', () => {
  const db = useCluster({ settings: { max_connections: 300 } })
  const counted = useCounted(db)
  let databases: string[]
  beforeAll(async () => {
    databases = [db.name, await db.addDatabase('second')]
    await db.catchUp()
  })
  afterEach(() => [db.primary, ...db.standbys].forEach((server) => server.thaw()))

  const entryOf = (database: string) => ({
    primary: db.url(db.primary, database),
    replicas: db.standbys.map((standby) => db.url(standby, database)),
  })

  test.each(Array.from({ length: Number(LIFETIME_SEEDS) }, (_, seed) => seed))(
    'seed %i has no hang, loses no confirmed write, and leaves no connection',
    async (seed) => {
      const random = seeded(seed)
      const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)]!
      const homes = new Map(TENANTS.map((name) => [name, databases[0]!]))
      const prisma = counted.split({
        consistency: pick(['strong', 'eventual']),
        maxClients: 9,
        sources: { named: entryOf(db.name) },
        catalog: { load: (name: string) => (homes.has(name) ? entryOf(homes.get(name)!) : undefined), refreshMs: 100 },
      })
      const { $routing } = prisma
      const view = () => prisma.$source(pick(['default', 'named', ...TENANTS]))

      const confirmed = new Map<string, string>()
      const insert = async (client: any) => {
        const sql = 'INSERT INTO "User" (email) VALUES ($1) RETURNING email, current_database()::text AS database'
        return (await client.$queryRawUnsafe(sql, email()))[0]
      }
      const confirm = ({ email, database }: any) => confirmed.set(email, database)
      const queries = [
        () => who(view()),
        () => who(view().$replica()),
        () => insert(view()).then(confirm),
        () => view().$transaction(insert).then(confirm),
        (client = view()) =>
          withSession(async () => (confirm(await insert(client)), await who(client), $routing.token())),
      ]
      const changes = [
        () => $routing.setSource('named', entryOf(pick(databases))),
        () => $routing.removeSource(pick(['named', ...TENANTS])),
        () => $routing.addReplica({ name: 'spare', url: db.url(pick(db.standbys)) }),
        () => $routing.removeReplica('spare'),
        () => homes.set(pick(TENANTS), pick(databases)),
        () => $routing.probe(),
        () => prisma.$disconnect(),
        () => pick(db.standbys).freeze(),
        () => db.standbys.forEach((standby) => standby.thaw()),
        () => db.standbys.forEach((standby) => standby.thaw()),
      ]

      const running = new Set<string>()
      for (let step = 0; step < STEPS; step++) {
        const action = random() < 0.15 ? pick(changes) : pick(queries)
        const label = `${step}: ${action}`
        running.add(label)
        void Promise.allSettled([(async () => action())()]).then(() => running.delete(label))
        // The gaps are part of the schedule, and no result depends on their length.
        if (random() < 0.5) await setTimeout(random() * 60)
      }
      // A standby that is frozen now stays so, and must hold nothing up.
      db.standbys[1].thaw()
      await eventually(() => expect([...running]).toEqual([]), 40_000)
      await prisma.$disconnect()
      db.standbys[0].thaw()
      await counted.untilNoneOpen()

      expect(confirmed.size).toBeGreaterThan(20)
      for (const database of databases) {
        const stored = (await db.sql('SELECT email FROM "User"', database)).map((row) => row.email)
        const expected = [...confirmed].filter(([, home]) => home === database).map(([address]) => address)
        expect(stored).toEqual(expect.arrayContaining(expected))
      }
    },
    90_000,
  )
})
