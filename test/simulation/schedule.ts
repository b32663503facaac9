// One seeded schedule of faults, reads and writes. It drives the real state machine, gate and selection, and checks
// them against the world.
import type { Need } from '../../src/core/execute/need.js'
import { selectServer, type Decision } from '../../src/core/execute/select-server.js'
import type { Reading } from '../../src/core/freshness/position-reader.js'
import { toClaim } from '../../src/core/freshness/requirement.js'
import type { Evidence } from '../../src/core/health/evidence.js'
import { step } from '../../src/core/health/machine.js'
import { serverNamed, type Health } from '../../src/core/health/state.js'
import { seeded } from '../support/random.js'
import { createTopology, needOf, strongFrom, type Facts } from '../support/topology.js'
import { Clock } from './clock.js'
import { answer, canServe, createNodes, FAULTS, isIll, positionOf, type Node } from './world.js'

const FAULTS_END = 12_000
const RECOVERY = 10_000

export const createTotals = () => ({
  steps: 0,
  probes: 0,
  questions: 0,
  reads: 0,
  onReplicas: 0,
  failovers: 0,
  states: new Set<string>(),
})

export function runSchedule(seed: number, totals = createTotals(), inspect?: (health: Health) => void) {
  const random = seeded(seed)
  const pick = <T>(list: readonly T[]) => list[Math.floor(random() * list.length)]!
  const check = (holds: unknown, what: string) => {
    if (!holds) throw new Error(`Schedule ${seed}, at ${clock.now.toFixed(1)} ms: ${what}.`)
  }

  const clock = new Clock()
  const nodes = createNodes()
  const nodeNamed = (name: string) => nodes.find((it) => it.name === name)!
  const [maxLagMs, followPrimary, hasSpare, usesTokens] = [
    pick([undefined, 400, 3000]),
    random() < 0.4,
    random() < 0.8,
    random() < 0.3,
  ]
  const delay = pick([1, 30, 600])
  /** How far the reader's wall clock is ahead of the writer's. */
  const clockSkew = [0, 120_000, -120_000, 3_600_000, -3_600_000][seed % 5]!
  let leader = nodes[0]!
  const isStrong = seed % 2 === 0
  const topology = createTopology(
    nodes.map(({ name }) => name),
    { maxLagMs, followPrimary },
  )
  const { gate } = topology
  let { health } = topology
  let wakeAt = Infinity
  const waiters = new Set<() => void>()
  let ledTerm = 0
  const probes = nodes.map(() => ({ count: 0, at: -Infinity }))
  const faults: string[] = []
  const sessions = [0, 1].map(() => ({ writtenAt: -Infinity, offset: 0, term: 0 }))

  const trafficOf = (name: string) => {
    const { answeredAt, hasWorkSince } = nodeNamed(name)
    return { answeredAt, silentSince: Math.max(hasWorkSince, answeredAt) }
  }

  function note(evidence: Evidence) {
    const before = health
    inspect?.(before)
    const next = step(before, evidence, trafficOf, clock.now)
    health = topology.health = next.health
    health.servers.forEach(({ name, doubtedAt }, index) => {
      if (doubtedAt !== before.servers[index]?.doubtedAt) gate.forget(name, doubtedAt)
    })
    totals.steps++
    for (const node of nodes) if (isIll(node) || (node.fault === 'busy' && !hasSpare)) node.illAt = clock.now
    if (next.wakeAt !== wakeAt && next.wakeAt < Infinity) {
      clock.at(next.wakeAt, () => wakeAt === next.wakeAt && ((wakeAt = Infinity), note({ kind: 'tick' })))
    }
    wakeAt = next.wakeAt

    health.servers.forEach((server, index) => {
      const wasIn = before.servers[index]?.state !== 'down' && before.servers[index]?.state !== 'promoted'
      const { illAt, isStandby } = nodes[index]!
      // A replica that was promoted before it had shown whom it follows, and gives no positions, could be any server.
      // So it must not serve, though it answers and no verdict is against it.
      const isStranger =
        !isStandby && !server.isVouched && server.verdict === 'up' && server.reading?.isLogged === false
      const isEjected = server.state === 'down' && wasIn && !isStranger
      if (isEjected) check(clock.now - illAt < 2000, `${server.name} left the rotation in good health`)
      if (server !== health.primary && gate.isLagging(gate.progressOf(server.name))) totals.states.add('lagging')
      if (server.state !== 'up' || server.verdict !== 'up')
        totals.states.add(server.state === 'up' ? server.verdict : server.state)
    })
    if (followPrimary && health.isLed) {
      const term = health.primary.reading?.term ?? ledTerm
      check(term >= ledTerm, 'it went back to an older leader')
      ledTerm = term
    }

    for (const action of next.actions) {
      const node = nodeNamed(action.server)
      if (action.kind === 'renew' && node.fault === 'lost-pool') heal(node)
      if (action.kind !== 'probe') continue
      if (action.line === 'pool') {
        const sent = probes[nodes.indexOf(node)]!
        check(action.askedAt - sent.at >= 9.99, `${node.name} was probed twice in 10 ms`)
        Object.assign(sent, { count: sent.count + 1, at: action.askedAt })
        totals.probes++
      }
      const [outcome, ms = 0] = answer(node, action.line, hasSpare) ?? []
      if (!outcome) continue
      clock.after(ms, () => {
        note({ ...action, kind: 'probed', outcome })
        if (outcome.is === 'answered') hear(node, outcome.reading, action.askedAt)
      })
    }
    wake()
  }

  function hear({ name }: Node, reading: Reading, askedAt: number) {
    gate.noteAnswer(name, name === health.primary.name, reading, askedAt, clock.now)
    wake()
  }

  function wake() {
    for (const look of waiters) clock.after(0, () => waiters.has(look) && look())
  }

  /** As `Questions` does. */
  function ask({ name }: Facts) {
    const [node, askedAt, { state, overdueAt }] = [nodeNamed(name), clock.now, gate.questionTo(name)]
    const { isWanted, askedAt: probedAt } = serverNamed(health, name)!
    if (state === 'open')
      return void (!isWanted && probedAt < overdueAt && note({ kind: 'failed', server: name, how: 'otherwise' }))

    const question = { state: 'open', askedAt, overdueAt: askedAt + 500 } as const
    gate.noteQuestion(name, question)
    totals.questions++
    const [outcome, ms = 0] = answer(node, node.fault === 'busy' && hasSpare ? 'spare' : 'pool', hasSpare) ?? []
    if (!outcome) return
    clock.after(ms, () => {
      if (outcome.is === 'answered') {
        note({ kind: 'heard', server: name, askedAt, reading: outcome.reading })
        hear(node, outcome.reading, askedAt)
      } else if (gate.questionTo(name) === question) {
        gate.noteQuestion(name, { state: 'failed', askedAt: clock.now, overdueAt: Infinity })
        note({ kind: 'failed', server: name, how: outcome.is === 'refused' ? 'broke' : 'otherwise' })
      }
    })
  }

  /** As `Search` does. */
  function search(changes: Partial<Need>, then: (decision: Decision) => void) {
    const need = needOf(clock.now, { wakingDeadline: clock.now + 3000, ...changes })
    let lookAt = Infinity
    const look = () => {
      const { decision, ask: servers } = selectServer({ need, topology, at: clock.now })
      const until = decision.is === 'wait' ? decision.until : decision.is === 'waking' ? need.wakingDeadline : undefined
      if (until === undefined) waiters.delete(look)
      else if (until < lookAt || lookAt <= clock.now) {
        check(until > clock.now && until <= need.deadline, 'a wait ends at an impossible time')
        clock.at((lookAt = until), () => waiters.has(look) && look())
      }
      if (until === undefined) then(decision)
      servers.forEach(ask)
    }
    if (followPrimary) note({ kind: 'used' })
    waiters.add(look)
    look()
  }

  function replicate() {
    const { offset, term } = leader
    clock.after(delay, () => {
      for (const node of nodes) {
        const follows = node.isStandby && node.fault !== 'pause' && node.fault !== 'crash' && node.fault !== 'freeze'
        if (follows && term === leader.term && (term > node.term || offset > node.offset))
          Object.assign(node, { offset, term })
      }
    })
  }

  function heal(node: Node) {
    if (isIll(node) || (node.fault === 'busy' && !hasSpare)) node.illAt = clock.now
    if (node.fault === 'crash') node.starts++
    Object.assign(node, { fault: undefined, hasWorkSince: Infinity })
    replicate()
  }

  /** Gives whether the server answered. */
  function send(node: Node) {
    if (canServe(node)) return (node.answeredAt = clock.now) > 0
    if (node.fault === 'crash') note({ kind: 'failed', server: node.name, how: 'broke' })
    else if (node.fault === 'busy')
      clock.after(200, () => note({ kind: 'failed', server: node.name, how: 'otherwise' }))
    else if (node.hasWorkSince === Infinity) {
      node.hasWorkSince = clock.now
      note({ kind: 'tick' })
    }
    return false
  }

  function write(session: (typeof sessions)[number]) {
    search({ primaryReason: 'write' }, ({ is }) => {
      const node = nodeNamed(health.primary.name)
      if (is !== 'primary' || !send(node)) return
      if (node.isStandby) return note({ kind: 'failed', server: node.name, how: 'read-only' })
      // A leader that has been replaced unseen takes a write that is lost, as it would from any client.
      if (node !== leader) return
      Object.assign(session, { writtenAt: clock.now, offset: ++leader.offset, term: leader.term })
      replicate()
    })
  }

  function read(session: (typeof sessions)[number], then?: (fit: Node[]) => void) {
    const at = clock.now
    // A strong read must see the last write of anybody.
    const { writtenAt, offset, term } = isStrong
      ? sessions.reduce((a, b) => (a.writtenAt > b.writtenAt ? a : b))
      : session
    const claim = toClaim({ source: '', time: writtenAt, position: positionOf(term, offset) }, at, at + clockSkew)
    const requirement = usesTokens ? { writtenAt: -Infinity, claims: [claim] } : { writtenAt, claims: [] }
    const lostBefore = lostAbove
    search(
      isStrong ? strongFrom(at) : writtenAt > -Infinity ? { requirement, writes: requirement } : {},
      (decision) => {
        const candidates = decision.is === 'replica' ? decision.among.map(({ name }) => nodeNamed(name)) : []
        // A failover may lose writes, which no server then has.
        const survives = term === leader.term || offset <= Math.min(lostAbove, lostBefore)
        for (const node of candidates)
          check(!survives || node.offset >= offset, `${node.name} is stale and counts as fit`)
        totals.reads++
        if (candidates.length > 0 && send(pick(candidates))) totals.onReplicas++
        then?.(candidates)
      },
    )
  }

  let lostAbove = Infinity
  function failOver() {
    const [old, next] = [leader, pick(nodes.slice(1))]
    faults.push('failover')
    old.fault = 'crash'
    clock.after(200 + 2000 * random(), () => {
      lostAbove = next.offset
      leader = Object.assign(next, { isStandby: false, term: 1 })
      totals.failovers++
      replicate()
      clock.after(3000 * random(), () => heal(old))
    })
  }

  for (const { name } of nodes.slice(1)) note({ kind: 'added', server: name })
  const failsOver = followPrimary && random() < 0.6
  if (failsOver) clock.at(6000 * random(), failOver)
  for (let count = Math.floor(5 * random()); count > 0; count--) {
    const [node, fault, from] = [pick(failsOver ? nodes.slice(1) : nodes), pick(FAULTS), FAULTS_END * random()]
    // The primary's pool is never replaced, and without a spare connection a lost pool looks like a frozen server.
    const lastsForEver = fault === 'lost-pool' && hasSpare && node !== nodes[0] && !failsOver
    faults.push(fault === 'pause' ? fault : 'other')
    clock.at(from, () => {
      if (node.fault) return
      Object.assign(node, { fault, hasWorkSince: fault === 'busy' ? clock.now : Infinity })
      if (!lastsForEver) clock.at(Math.min(from + 8000 * random(), FAULTS_END), () => heal(node))
    })
  }
  const [pace, writeShare] = [pick([150, 700, 4000]), pick([0, 0.1, 0.4])]
  for (let time = pace * random(); time < FAULTS_END; time += 2 * pace * random()) {
    clock.at(time, () => (random() < writeShare ? write : read)(pick(sessions)))
  }
  clock.runUntil(FAULTS_END)

  if (!followPrimary && faults.every((it) => it === 'pause'))
    check(
      probes.slice(1).every(({ count }) => count === 0),
      'a replica that is well was probed',
    )

  // Every fault has ended, but for pools that only a renewal brings back. The replaced leader becomes a standby.
  if (failsOver) Object.assign(nodes[0]!, { isStandby: true, starts: 99, term: 1, offset: leader.offset })
  for (const node of nodes) if (node.fault === 'lost-pool') send(node)
  for (let time = FAULTS_END; time < FAULTS_END + RECOVERY - 500; time += 900) clock.at(time, () => read(sessions[0]!))
  clock.runUntil(FAULTS_END + RECOVERY - 500)
  read(sessions[0]!)
  clock.runUntil(FAULTS_END + RECOVERY)
  let fit: Node[] = []
  read(sessions[0]!, (candidates) => (fit = candidates))
  clock.runUntil(FAULTS_END + RECOVERY + 300)
  check(health.isLed && health.primary.name === leader.name, `${health.primary.name} is taken for the primary`)
  for (const { name } of nodes) check(serverNamed(health, name)?.verdict === 'up', `${name} is still out`)
  check(fit.length > 0 && health.servers.every(({ state }) => state === 'up'), 'reads are not back on the replicas')

  clock.runUntil(FAULTS_END + RECOVERY + 5000)
  check(wakeAt === Infinity && waiters.size === 0, 'probes or waits go on without a cause')
  return totals
}
