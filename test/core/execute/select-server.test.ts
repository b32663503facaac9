import type { Need } from '../../../src/core/execute/need.js'
import { selectServer } from '../../../src/core/execute/select-server.js'
import type { Evidence } from '../../../src/core/health/evidence.js'
import { step } from '../../../src/core/health/machine.js'
import type { Settings } from '../../../src/core/sources/config.js'
import { createTopology, needOf, strongFrom, type Facts } from '../../support/topology.js'

/** Every read below begins at this time, and the times of answers count from it. */
const START = 100_000

/** A primary `p` and replicas `a` and `b`, which all answered with the offset 1 shortly before the read began. */
function scene(settings: Partial<Settings> = {}, { isNew = false } = {}) {
  const topology = createTopology(['p', 'a', 'b'], settings)
  const [p, a, b] = topology.servers as [Facts, Facts, Facts]
  const note = (evidence: Evidence, ms = -100) =>
    void (topology.health = step(
      topology.health,
      evidence,
      () => ({ answeredAt: -Infinity, silentSince: Infinity }),
      START + ms,
    ).health)

  const it = {
    ...{ p, a, b, topology, note },
    says(name: string, offset: number, ms: number, changes: object = {}) {
      const position = new Map([['wal', BigInt(offset)]])
      const standby = name !== 'p'
      const positions = standby ? { replayed: position } : { written: position, sent: position }
      const reading = {
        method: 'wal',
        instance: name,
        isLogged: true,
        standby,
        readOnly: standby,
        ...positions,
        ...changes,
      } as const
      note({ kind: 'heard', server: name, askedAt: START + ms, reading }, ms)
      topology.gate.noteAnswer(name, !standby, reading, START + ms, START + ms)
      return it
    },
    isAsked(name: string, ms: number) {
      topology.gate.noteQuestion(name, { state: 'open', askedAt: START + ms, overdueAt: START + ms + 500 })
      return it
    },
    isDown(...names: string[]) {
      for (const server of names) note({ kind: 'refused', server, failure: { fault: 'unreachable', code: undefined } })
      return it
    },
    has(server: Facts, facts: Partial<Facts>) {
      Object.assign(server, facts)
      return it
    },
    /** The primary has had the offset 2 since `ms`, and the replicas have just said that they lack it. */
    lagsSince: (ms: number) => it.says('p', 2, ms).says('p', 2, -2).says('a', 1, -1).says('b', 1, -1),
    /** Such as `'replica a,b'` or `'wait, ask p'`. */
    select(need: Partial<Need>, ms = 0) {
      const { decision, ask } = selectServer({ need: needOf(START, need), topology, at: START + ms })
      const names = (servers: readonly Facts[]) => servers.map(({ name }) => name).join()
      const detail =
        'among' in decision
          ? names(decision.among)
          : 'reason' in decision
            ? decision.reason
            : 'why' in decision
              ? decision.why
              : ''
      const slot = 'takesSlot' in decision ? ' in a slot' : ''
      return `${decision.is} ${detail}`.trim() + slot + (ask.length > 0 ? `, ask ${names(ask)}` : '')
    },
  }
  for (const server of ['a', 'b']) note({ kind: 'added', server }, -90_000)
  if (!isNew) for (const name of ['p', 'a', 'b']) it.says(name, 1, -100)
  return it
}

type Scene = ReturnType<typeof scene>
type Row = [string, string, (it: Scene) => string, Partial<Settings>?, { isNew: true }?]

const table = (rows: Row[]) =>
  test.each(rows.map(([title, expected, ...rest]) => [title, expected, rest] as const))(
    '%s: %s',
    (_, expected, [run, settings, options]) => expect(run(scene(settings, options))).toBe(expected),
  )

const strong = strongFrom(START)
const wrote = (ms: number) => {
  const requirement = { writtenAt: START + ms, claims: [] }
  return { requirement, writes: requirement }
}
const NEW = { isNew: true } as const
const NO_POSITION = { written: undefined, sent: undefined, replayed: undefined, isLogged: false }
const snapshot = (xmin: number, xmax = xmin) => ({ snapshot: { xmin: BigInt(xmin), xmax: BigInt(xmax) } })

// prettier-ignore
describe('a strong read', () => table([
  ['of a new process', 'wait, ask a,b,p', (it) => it.select(strong), {}, NEW],
  ['with an answer from before it began', 'wait, ask p', (it) => it.select(strong)],
  ['while an earlier question is open', 'wait', (it) => it.isAsked('p', -1).select(strong)],
  ['once that is answered', 'wait, ask p', (it) => it.says('p', 1, -1).select(strong, 1)],
  ['after an answer that the replicas are known to have', 'replica a,b', (it) => it.says('p', 1, 1).select(strong, 1)],
  ['after an answer that is new', 'wait, ask a,b', (it) => it.says('p', 2, 1).select(strong, 1)],
  ['while the second replica has yet to answer', 'wait', (it) => it.says('p', 2, 1).isAsked('b', 1).says('a', 2, 2).select(strong, 2)],
  ['if that takes long', 'replica a', (it) => it.says('p', 2, 1).isAsked('b', 1).says('a', 2, 2).select(strong, 8)],
  ['if the second lacks it', 'replica a', (it) => it.says('p', 2, 1).says('b', 1, 2).says('a', 2, 2).select(strong, 2)],
  ['just after both were behind', 'wait', (it) => it.says('p', 2, 1).says('a', 1, 2).says('b', 1, 2).select(strong, 2.5)],
  ['a millisecond later', 'wait, ask a,b', (it) => it.says('p', 2, 1).says('a', 1, 2).says('b', 1, 2).select(strong, 3)],
  ['after 25 ms', 'primary not-caught-up', (it) => it.says('p', 2, 1).says('a', 1, 25).says('b', 1, 25).select(strong, 26)],
  ['after 25 ms of a longer wait', 'wait', (it) => it.says('p', 2, 1).says('a', 1, 25).says('b', 1, 25).select(strong, 26), { waitForReplicaMs: 100 }],
  ['while the replicas are far behind', 'primary not-caught-up', (it) => it.lagsSince(-90).select(strong)],
  ['some time later', 'primary not-caught-up, ask a,b,p', (it) => it.lagsSince(-90).select(strong, 20)],
  ['once that is old news', 'wait, ask a,b,p', (it) => it.lagsSince(-90).select(strong, 1500)],
  ['if they were slow with the last change', 'primary not-caught-up', (it) => it.lagsSince(-90).says('a', 2, 0).says('b', 2, 0).says('p', 3, 1).select(strong, 1)],
  ["far behind, with the primary's pool full", 'wait', (it) => it.lagsSince(-90).has(it.p, { isFull: true }).select(strong)],
  ['if it would join a statement there', 'primary not-caught-up', (it) => it.lagsSince(-90).has(it.p, { isFull: true }).select({ ...strong, joinsPrimary: true })],
  ["far behind, with fallback: 'error'", 'primary not-caught-up', (it) => it.lagsSince(-90).select(strong), { fallback: 'error', maxLagMs: 50 }],
  ["with the replicas down, and fallback: 'error'", 'refusal no-replica', (it) => it.isDown('a', 'b').select(strong), { fallback: 'error' }],
  ['with the replicas down', 'primary fallback', (it) => it.isDown('a', 'b').select(strong)],
  ['with the primary down', 'primary not-caught-up', (it) => it.isDown('p').select(strong)],
  ["with the primary's answer overdue", 'primary not-caught-up, ask p', (it) => it.isAsked('p', 0).select(strong, 500)],
  ['if the primary turns out to be a standby', 'primary not-caught-up', (it) => it.says('p', 1, 1, { standby: true }).select(strong, 1)],
  ['by snapshot, behind an open transaction', 'replica a', (it) => it.says('p', 2, 1, snapshot(7, 9)).says('a', 1, 2, snapshot(9)).says('b', 1, 2, snapshot(8, 9)).select(strong, 2)],
  ['by snapshot alone', 'replica a,b', (it) => it.says('p', 0, 1, { ...NO_POSITION, ...snapshot(9) }).says('a', 0, 2, { ...NO_POSITION, ...snapshot(9) }).says('b', 0, 2, { ...NO_POSITION, ...snapshot(9) }).select(strong, 2)],
  ['by the snapshot of another timeline', 'replica b', (it) => it.says('p', 2, 1, { term: 1, ...snapshot(9) }).says('a', 1, 2, { term: 0, ...snapshot(9) }).says('b', 2, 2).select(strong, 2)],
  ['where nothing can be asked', 'primary not-caught-up', (it) => it.says('p', 0, -5, NO_POSITION).says('a', 0, -5, NO_POSITION).says('b', 0, -5, NO_POSITION).select(strong)],
  ['with the time window', 'primary not-caught-up', (it) => it.select(strong), { freshness: 'window', windowMs: 1 }],
  ['on a replica that is ahead of its primary', 'replica b', (it) => it.says('a', 5, -50).says('p', 1, 1).select(strong, 1)],
  ['on a replica that has gone back since it answered', 'wait, ask a', (it) => it.has(it.a, { setbackAt: START - 50 }).isDown('b').says('p', 1, 1).select(strong, 1)],
  ['on a replica whose connections we do not see', 'wait, ask a', (it) => it.has(it.a, { isWatched: false }).isDown('b').says('p', 1, 1).select(strong, 1)],
  ['on a replica that needs a check and has no transactions', 'primary not-caught-up', (it) => it.has(it.a, { isUnsure: true, canCheck: false }).isDown('b').select(strong)],
  ['on a balanced URL whose last member was behind', 'replica a', (it) => it.has(it.a, { isBalanced: true, isUnsure: true }).isDown('b').lagsSince(-90).says('p', 2, 1).select(strong, 1)],
  ['just after a miss there', 'primary not-caught-up', (it) => it.has(it.a, { isBalanced: true, isUnsure: true, missedAt: START }).isDown('b').lagsSince(-90).says('p', 2, 1).select(strong, 1)],
]))

// prettier-ignore
describe('a read that accepts old rows', () => table([
  ['of a new process', 'wait, ask a,b,p', (it) => it.select({}), {}, NEW],
  ['whose primary has yet to say who it is', 'wait, ask p', (it) => it.says('a', 1, -1).says('b', 1, -1).select({}), {}, NEW],
  ['whose first answers have been slow', 'wait', (it) => it.says('p', 1, 300).says('a', 1, 300).isAsked('b', 400).select({}, 700), {}, NEW],
  ['whose primary was down from the start', 'replica a', (it) => it.isDown('p', 'b').says('a', 1, -1).select({}), {}, NEW],
  ['with no limit on lag', 'replica a,b', (it) => it.select({}, 5000), { maxLagMs: Infinity }],
  ['with a limit of its own', 'wait, ask a,b,p', (it) => it.select({}), { maxLagMs: 500 }, NEW],
  ['9 s behind', 'replica a,b', (it) => it.says('p', 1, -20_000).lagsSince(-9000).select({}), {}, NEW],
  ['11 s behind', 'primary fallback', (it) => it.says('p', 1, -20_000).lagsSince(-11_000).select({}), {}, NEW],
  ['11 s behind, on a replica by name', 'replica a', (it) => it.says('p', 1, -20_000).lagsSince(-11_000).select({ replicaName: 'a' }), {}, NEW],
  ['behind a primary that has long been down', 'replica a,b', (it) => it.says('p', 1, -60_000).says('p', 2, -59_900).isDown('p').says('a', 1, -1).says('b', 1, -1).select({}), { maxLagMs: 500 }, NEW],
  ['of raw SQL, where one replica takes writes', 'replica a', (it) => it.says('b', 1, -50, { readOnly: false }).select({ readOnly: true })],
  ['with weights of 0', 'primary no-replicas', (it) => it.has(it.a, { weight: 0 }).has(it.b, { weight: 0 }).select({})],
]))

// prettier-ignore
describe("a session's read", () => table([
  ['after a write that the replicas have', 'replica a,b', (it) => it.select(wrote(-200))],
  ['after a later write', 'wait, ask p', (it) => it.select(wrote(-50))],
  ['that they turn out to lack', 'primary not-caught-up', (it) => it.says('p', 2, 1).says('a', 1, 2).says('b', 1, 2).select(wrote(-50), 2)],
  ['that they have, with the primary down', 'replica a,b', (it) => it.isDown('p').select(wrote(-200))],
  ['that its primary, now a standby, lacks', 'refusal primary-lacks-writes', (it) => it.lagsSince(-90).says('p', 1, 0, { standby: true, instance: 'q', replayed: new Map([['wal', 1n]]) }).select(wrote(-95))],
  ['within the time window', 'primary not-caught-up', (it) => it.select(wrote(-50)), { freshness: 'window' }],
  ['near its end', 'wait', (it) => it.select(wrote(-4990)), { freshness: 'window', waitForReplicaMs: 50 }],
  ['past it', 'replica a,b', (it) => it.select(wrote(-5010)), { freshness: 'window' }],
  ['on its own replica', 'replica a', (it) => it.select({ sticking: { replica: it.a, ofOthers: wrote(-50).requirement } })],
  ['once that is down', 'wait, ask p', (it) => it.isDown('a').select({ sticking: { replica: it.a, ofOthers: wrote(-50).requirement } })],
]))

// prettier-ignore
describe('other work, and later tries', () => table([
  ['a write', 'primary write', (it) => it.select({ primaryReason: 'write' })],
  ['a write before the roles are known', 'wait', (it) => it.select({ primaryReason: 'write' }), { followPrimary: true }, NEW],
  ['a write whose first probes are still out', 'waking', (it) => (it.note({ kind: 'used' }, 2000), it.select({ primaryReason: 'write' }, 2500)), { followPrimary: true }, NEW],
  ['a write while nobody leads', 'refusal no-leader', (it) => it.isDown('p', 'a', 'b').select({ primaryReason: 'write' }, 2500), { followPrimary: true }],
  ['after one replica has failed', 'replica b', (it) => it.select({ failedReplicas: [it.a] })],
  ['after both have', 'primary fallback', (it) => it.select({ failedReplicas: [it.a, it.b] })],
  ['after the primary has too', 'last-try', (it) => it.select({ failedReplicas: [it.a, it.b], lastTry: { server: it.p, isOnPrimary: true, isDown: true } })],
  ['that no replica can run', 'primary fallback', (it) => it.select({ isBeyond: () => true })],
  ['that overloaded replicas turned away', 'primary fallback in a slot', (it) => it.select({ failedReplicas: [it.a, it.b], crowdedOut: { server: it.b } })],
  ['with no slot free', 'wait', (it) => ((it.topology.hasOverflowRoom = false), it.select({ failedReplicas: [it.a, it.b], crowdedOut: { server: it.b } }))],
  ['with none for 3 s', 'slow-try', (it) => ((it.topology.hasOverflowRoom = false), it.select({ failedReplicas: [it.a, it.b], crowdedOut: { server: it.b } }, 3000))],
]))
