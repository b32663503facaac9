import { readWriteSplit, withSession } from '../../../src/index.js'
import { startCluster, type Cluster } from '../../../src/testing/index.js'
import { aged, email, eventually, replicaStatus, seenOn, times, who } from '../../support/ask.js'
import { describeWithProcesses } from '../../support/cluster.js'
import { connect, MIGRATION } from '../../support/database.js'
import { follow, rebuild } from '../../support/roles.js'

const NO_PRIMARY = { name: 'UnavailableError', code: 'NO_PRIMARY' }

describeWithProcesses('after a failover to standby-1, which standby-2 follows and standby-3 misses,', () => {
  let cluster: Cluster
  let [old, one, two, three] = [] as any[]
  let witness: any
  const clients: any[] = []

  const make = (followPrimary: boolean, primary = old, replicas = [one, two, three]): any => {
    const options = { createClient: (url: string) => connect(url), followPrimary }
    const split = readWriteSplit({ ...options, replicas: replicas.map(({ name, url }) => ({ name, url })) })
    clients.push(connect(primary.url).$extends(split))
    return clients.at(-1)
  }
  const write = (prisma: any) =>
    withSession(async () => {
      const user = await prisma.user.create({ data: { email: email() } })
      const token = await prisma.$routing.token()
      return {
        token,
        readOn: (client: any, given = token) => withSession(() => seenOn(client, user.email), { token: given }),
      }
    })
  const writeAndRead = (prisma: any) =>
    withSession(async () => {
      const user = await prisma.user.create({ data: { email: email() } })
      return new Set(await times(20, () => seenOn(prisma, user.email)))
    })
  const fill = (server: any, rows: number) => server.query(`CREATE TABLE filler AS SELECT generate_series(1, ${rows})`)

  beforeEach(async () => {
    cluster = await startCluster({ standbys: 3 })
    ;[old, one, two, three] = [cluster.primary, ...cluster.standbys]
    await old.query(MIGRATION)
    await cluster.waitForCatchUp()
    witness = make(true)
    await write(witness)
    await old.shutDown()
    await three.shutDown()
    await one.promote()
    await fill(one, 20_000)
    await follow(two, one)
  })
  afterEach(async () => {
    for (const client of clients.splice(0)) await client.$disconnect()
    await cluster.stop()
  })

  test('a second one, to standby-3, makes another timeline of the same number, whose writes standby-2 lacks', async () => {
    await one.query('CHECKPOINT')
    await follow(two, one)
    await two.query('CHECKPOINT')
    await write(witness)
    await one.crash()
    await three.restart()
    await eventually(async () => expect(await who(witness.$replica())).toBe('standby-3'))
    await three.promote()

    for (const client of [witness, make(false, three, [two])]) {
      expect(await writeAndRead(client)).toEqual(new Set(['standby-3']))
      await eventually(async () => (await writeAndRead(client), expect(stateOfTwo(client)).toBe('down')))
    }

    // The leader overtakes it, which does not give it the leader's rows.
    const { readOn } = await write(witness)
    await fill(three, 100_000)
    await write(witness)
    await witness.$routing.probe()
    expect([await readOn(witness), stateOfTwo(witness)]).toEqual(['standby-3', 'down'])

    await rebuild(two, three)
    await follow(two, three)
    await eventually(async () => expect(await readOn(witness)).toBe('standby-2'))
  })

  test('a new process sends no write to the old primary, though standby-2 names the old timeline', async () => {
    await one.crash()
    await old.restart()
    const prisma = make(true)
    await expect(write(prisma)).rejects.toMatchObject(NO_PRIMARY)
    expect(await who(prisma.$replica())).toBe('standby-2')
    expect(await old.query('SELECT 1 FROM "User"')).toHaveLength(1)

    await one.restart()
    expect(await writeAndRead(prisma)).not.toContain(undefined)
    expect(await one.query('SELECT 1 FROM "User"')).toHaveLength(2)
  })

  test('its token is served neither by the old primary nor by a standby of that', async () => {
    const { token, readOn } = await write(witness)
    await old.restart()
    await three.restart()
    await three.waitForCatchUp()

    const [seesLeader, seesOldOnly] = [make(false, old, [one, three]), make(false, old, [three])]
    for (let round = 0; round < 3; round++) {
      await expect(readOn(seesOldOnly)).rejects.toMatchObject(NO_PRIMARY)
      await expect(readOn(seesLeader, aged(token))).rejects.toMatchObject(NO_PRIMARY)
      await Promise.all([seesLeader.$routing.probe(), seesOldOnly.$routing.probe()])
    }
    // With no sign of that leader, the failover counts as undone, so that an old cookie does not fail for ever.
    expect(await readOn(seesOldOnly, aged(token))).toBeUndefined()
  })

  const stateOfTwo = (prisma: any) => replicaStatus(prisma, 'standby-2').state
})
