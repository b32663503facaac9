import fc from 'fast-check'
import { setTimeout } from 'node:timers/promises'
import { withSession } from '../../../src/index.js'
import type { Standby } from '../../../src/testing/index.js'
import { eventually } from '../../support/ask.js'
import { describeWithProcesses, EVENTUAL, useCluster } from '../../support/cluster.js'

const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1)
const SEED = Number(process.env.FAULT_SEED ?? 20261221)
const SESSIONS = 8
const READS_PER_PHASE = 150

const faults: Record<string, (standby: Standby) => [() => unknown, () => unknown]> = {
  pause: (standby) => [() => standby.pauseReplay(), () => standby.resumeReplay()],
  crash: (standby) => [() => standby.crash(), () => standby.restart()],
  freeze: (standby) => [() => standby.freeze(), () => standby.thaw()],
}

/** Each round has every fault once, on one standby or both. Only the order of the threads is left to chance. */
const round = fc.tuple(
  fc.shuffledSubarray(Object.keys(faults), { minLength: 3 }),
  fc.array(fc.subarray([0, 1], { minLength: 1 }), { minLength: 3, maxLength: 3 }),
)

describeWithProcesses.each(['on', 'off'])('with synchronous_commit %s', (setting) => {
  const db = useCluster({ settings: { synchronous_commit: setting, wal_writer_delay: '20ms' } })

  async function storm(options: object, guard: (work: () => Promise<void>) => Promise<void>, rounds: number) {
    await db.sql('TRUNCATE "User" CASCADE')
    await db.catchUp()
    const prisma = db.split({ readTimeoutMs: 300, ...options })
    const totals = { reads: 0, stale: 0, failed: [] as unknown[], onReplicas: 0 }
    const acknowledged: string[] = []
    let running = true

    const writers = [
      (email: string) => prisma.user.create({ data: { email } }),
      (email: string) => prisma.$executeRaw`INSERT INTO "User" (email) VALUES (${email})`,
      (email: string) => prisma.$transaction((tx) => tx.user.create({ data: { email } })),
      (email: string) => prisma.$transaction([prisma.user.create({ data: { email } })]),
    ]
    const session = async (id: number) => {
      const steps = fc.sample(fc.tuple(fc.nat(3), fc.nat(11), fc.nat(15)), { seed: SEED + id, numRuns: 500 })
      for (let step = 0; running; step++) {
        const [writer, reads, thinkMs] = steps[step % steps.length]!
        const email = `${id}-${step}`
        await writers[writer]!(email)
        acknowledged.push(email)
        for (let read = 0; read <= reads; read++) {
          try {
            const row = await prisma.seenUser.findUnique({ where: { email } })
            if (!row) totals.stale++
            else if (row.server !== 'primary') totals.onReplicas++
          } catch (error) {
            totals.failed.push(error)
          }
          totals.reads++
          // Think time, which is part of the load: nothing waits on it.
          await setTimeout(thinkMs)
        }
      }
    }
    const after = (key: 'reads' | 'onReplicas', more: number, goal = totals[key] + more) =>
      eventually(() => expect(totals[key]).toBeGreaterThanOrEqual(goal), 40_000)

    const load = Promise.all(Array.from({ length: SESSIONS }, (_, id) => guard(() => session(id))))
    try {
      for (const [kinds, victims] of fc.sample(round, { seed: SEED, numRuns: rounds })) {
        for (const [index, kind] of kinds.entries()) {
          await after('onReplicas', 30)
          const steps = victims[index]!.map((victim) => faults[kind]!(db.standbys[victim]!))
          for (const [inflict] of steps) await inflict()
          await after('reads', READS_PER_PHASE)
          for (const [, heal] of steps) await heal()
        }
      }
      await after('onReplicas', 30)
    } finally {
      running = false
      await load
    }
    return { ...totals, acknowledged }
  }

  test.each<[string, object, (work: () => Promise<void>) => Promise<void>]>([
    ['strong reads', {}, (work) => work()],
    ['sessions', EVENTUAL, (work) => withSession(work)],
  ])(
    '%s are never stale and never fail, and each write is stored once',
    async (_, options, guard) => {
      const { stale, failed, acknowledged, reads, onReplicas } = await storm(options, guard, ROUNDS)
      expect({ stale, failed }).toEqual({ stale: 0, failed: [] })
      const stored = await db.sql('SELECT email FROM "User"')
      expect(stored.map(({ email }) => email).sort()).toEqual(acknowledged.sort())
      if (process.env.FAULT_ROUNDS) console.info({ reads, onReplicas, writes: acknowledged.length })
    },
    60_000 * ROUNDS,
  )

  test("the same load reads stale data under 'eventual' without sessions", async () => {
    expect((await storm(EVENTUAL, (work) => work(), 1)).stale).toBeGreaterThan(0)
  })
})
