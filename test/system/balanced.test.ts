import { withSession } from '../../src/index.js'
import { email, eventually, keepReading, record, seenOn, tally } from '../support/ask.js'
import { balancedScenarios } from '../support/balanced-scenarios.js'
import { describeWithProcesses, useCluster } from '../support/cluster.js'
import { startHaproxy, startPgbouncer } from '../support/hosted.js'

describeWithProcesses.each([
  ['HAProxy', startHaproxy],
  ['PgBouncer in transaction mode', startPgbouncer],
])('one URL for several servers, through %s', (_, start) => {
  const db = useCluster({ settings: { max_connections: 300 } })
  const make = balancedScenarios(db, start)

  test('a member that crashes and comes back fails no read, and does not take the URL out', async () => {
    const { prisma, changes } = await make({ balanced: true })
    const events = record(prisma, 'operation')
    const { answers, stop } = keepReading(prisma, 6)
    const readOwn = () =>
      withSession(async () => {
        const { email: address } = await prisma.user.create({ data: { email: email() } })
        const servers: unknown[] = []
        await eventually(
          async () => (servers.push(await seenOn(prisma, address)), expect(servers.at(-1)).toMatch(/^standby/)),
        )
        expect(servers).not.toContain(undefined)
      })
    const untilAnswers = (name: string) => {
      answers.length = 0
      return eventually(() => expect(tally(answers)[name]).toBeGreaterThan(200))
    }
    try {
      await untilAnswers('standby-1')
      await db.standbys[0].crash()
      await Promise.all([untilAnswers('standby-2'), readOwn()])
      await db.standbys[0].restart()
      await Promise.all([untilAnswers('standby-2'), readOwn()])
    } finally {
      await stop()
    }
    expect(changes).toEqual([])
    // The dead member gets every other new connection, so now and then a read meets it three times and leaves the URL.
    // The bound is no guarantee. It allows one such read for each caller, among hundreds.
    expect(events.filter(({ reason }) => reason === 'fallback').length).toBeLessThanOrEqual(6)
  })
})
