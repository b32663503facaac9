import { dueAtOf } from '../freshness/question.js'
import { hasLeader, hasRecentRoles } from '../health/leader.js'
import {
  followsPrimary,
  isUnled,
  isUntested,
  NEVER,
  readingOf,
  serverNamed,
  type ServerHealth,
} from '../health/state.js'
import { isOfSuccessor } from '../health/successor.js'
import { LEADER_WAIT, REFRESH, SPARE_AFTER, TWO_PROBES } from '../health/timing.js'
import { UNRESPONSIVE } from '../health/verdict.js'
import type { RouteReason } from '../shared/events.js'
import type { Case, ServerFacts, Topology } from './need.js'
import { nextNewsAt, outlookOf } from './outlook.js'
import { isPrimarySilent } from './standing.js'

/** How long a read that a replica has turned away waits for room on the primary, before it goes back to that replica. */
const OVERFLOW_WAIT_MS = 3000

export type Refusal = 'no-leader' | 'primary-lacks-writes' | 'no-replica' | 'unverified-replica' | 'overloaded'

export type Decision =
  | { readonly is: 'replica'; readonly among: readonly ServerFacts[] }
  /** `takesSlot` if it counts among the few reads that the primary takes from overloaded replicas. */
  | { readonly is: 'primary'; readonly reason: RouteReason; readonly takesSlot?: boolean }
  /** The outcome of the last try stands, or that of the try which a replica has left waiting. */
  | { readonly is: 'last-try' | 'slow-try' }
  | { readonly is: 'refusal'; readonly why: Refusal }
  /** Select again on any news, and at the latest at `until`. */
  | { readonly is: 'wait'; readonly until: number }
  /** Wait for a server that is silent and may be waking up, as a plain client would. */
  | { readonly is: 'waking' }

export interface Selection {
  readonly decision: Decision
  /** The servers that should be asked now how far they are, for this work or for the next. */
  readonly ask: readonly ServerFacts[]
}

/** The whole of server selection. It does no I/O, reads no clock, and changes nothing that it is given. */
export function selectServer({ need, topology, at }: Case): Selection {
  const ask: ServerFacts[] = []
  return { decision: decide({ need, topology, at, ask }), ask }
}

/** A case, and the questions that deciding it calls for. */
type Deciding = Case & { readonly ask: ServerFacts[] }

function decide(it: Deciding): Decision {
  const { need, topology } = it
  const { primaryReason, replicaName, preference } = need
  const roles = hasRecentRoles(topology.health, need.since) ? undefined : waitUntil(it, need.since + LEADER_WAIT)
  if (roles) return roles
  if (primaryReason) return onPrimary(it, primaryReason)

  const tests = waitForTests(it)
  if (tests) return tests
  if (replicaName !== undefined) return onNamedReplica(it, replicaName)
  if (preference === 'pinned' || (preference && !isUnled(topology.health))) return onPrimary(it, preference)
  return onAnyReplica(it)
}

/** A named replica serves even if it is down or lagging, but not if it may hold another database. */
function onNamedReplica(it: Case, name: string): Decision {
  const { health, primary, replicas } = it.topology
  const server = serverNamed(health, name)
  if (server?.isVouched === false && mayWake(it, server, health.primary)) return { is: 'waking' }
  const isOutForItsData = server?.state === 'down' && server.verdict !== 'down'
  if (!server?.isVouched || isOutForItsData) return { is: 'refusal', why: 'unverified-replica' }
  return { is: 'replica', among: [primary, ...replicas].filter((candidate) => candidate.name === name) }
}

function onAnyReplica(it: Deciding): Decision {
  const { need, topology, at } = it
  const { gate, health } = topology
  if (!topology.replicas.some(({ weight }) => weight > 0)) return onPrimary(it, 'no-replicas')

  const untried = topology.replicas.filter(
    (replica) => isInRotation(topology, replica) && !need.failedReplicas.includes(replica),
  )
  // Without the primary, any replica is worth a try.
  const mayChoose = !need.lastTry?.isOnPrimary && !isUnled(health)
  const able = mayChoose ? untried.filter((replica) => !need.isBeyond(replica, at)) : untried
  if (able.length === 0 && untried.length > 0) return onPrimary(it, 'fallback')

  const { fit, ask, until } = outlookOf(it, able)
  it.ask.push(...ask)
  const answers = waitUntil(it, until)
  if (answers) return answers
  if (fit.length > 0) return { is: 'replica', among: fit }

  const isOnlyBehind = (replica: ServerFacts): boolean =>
    need.isStrong || replica.isBalanced || !gate.isLagging(gate.progressOf(replica.name))
  const reason = need.preference ?? (able.some(isOnlyBehind) ? 'not-caught-up' : 'fallback')
  return need.preference || need.lastTry?.isOnPrimary ? onPrimary(it, reason) : fallBack(it, reason, untried)
}

/** Protects the primary from reads that the replicas cannot take. While those are overloaded, a read needs a slot. */
function fallBack(it: Deciding, reason: RouteReason, untried: readonly ServerFacts[]): Decision {
  const { need, topology } = it
  const { crowdedOut, since } = need
  const slowTry = slowTryOf(it)
  if (reason === 'fallback' && topology.settings.fallback === 'error')
    return slowTry && !isInRotation(topology, crowdedOut!.server) ? slowTry : { is: 'refusal', why: 'no-replica' }

  // Their answers come too late to show them within `maxLagMs`.
  const isHeldUp = (replica: ServerFacts): boolean => replica.isFull || topology.healthOf(replica)?.verdict === 'busy'
  const isSaturated = !need.requirement && !need.readOnly && untried.length > 0 && untried.every(isHeldUp)
  // A transaction that held a slot could wait for a read of its own callback, which waits for that slot.
  if (need.hasOverflowSlot || need.isTransaction || !(crowdedOut || isSaturated)) return onPrimary(it, reason)

  if (topology.hasOverflowRoom) {
    const decision = onPrimary(it, reason)
    return decision.is === 'primary' ? { ...decision, takesSlot: true } : decision
  }
  if (crowdedOut) return waitUntil(it, since + OVERFLOW_WAIT_MS) ?? slowTry ?? onPrimary(it, reason)
  return waitUntil(it, need.deadline) ?? { is: 'refusal', why: 'overloaded' }
}

function onPrimary(it: Deciding, reason: RouteReason): Decision {
  const { need, topology } = it
  const { health, primary } = topology
  const { lastTry } = need
  // Work that waits for a sleeping primary goes on doing so, and has the whole wait for a leader once that has woken.
  const isStillWaking = need.wakingDeadline < Infinity && isUnled(health) && mayWake(it, health.primary)
  const leader = hasLeader(health) || isStillWaking ? undefined : waitUntil(it, need.since + LEADER_WAIT)
  if (leader) return leader

  // It goes there again only if another server leads, or if that one is back from being down.
  const hasNewLeader = followsPrimary(health) && health.isLed && (primary !== lastTry?.server || lastTry.isDown)
  if (lastTry?.isOnPrimary && !hasNewLeader) return (lastTry.isDown ? slowTryOf(it) : undefined) ?? { is: 'last-try' }
  if (isUnled(health))
    return slowTryOf(it) ?? (mayWake(it, health.primary) ? { is: 'waking' } : { is: 'refusal', why: 'no-leader' })
  return checkWrites(it) ?? { is: 'primary', reason }
}

/** The primary's address may lead to a former leader or a standby, which lacks a session's writes. */
function checkWrites(it: Deciding): Decision | undefined {
  const { need, topology, at } = it
  const { health, gate, primary, settings } = topology
  if (!need.writes) return undefined
  const hasWrites =
    !need.writes.claims.some((claim) => isOfSuccessor(health, gate.samples, claim, at)) &&
    gate.primaryHasWrites(primary.name, need.writes)
  const isSure = hasWrites && (readingOf(health.primary) !== undefined || settings.freshness === 'window')
  if (!isSure && gate.progressOf(primary.name).readAt < need.since && !isPrimarySilent(topology, at)) {
    if (at >= dueAtOf(gate.questionTo(primary.name), 0)) it.ask.push(primary)
    const answer = waitUntil(it, nextNewsAt(it, primary, 0))
    if (answer) return answer
  }
  return hasWrites ? undefined : { is: 'refusal', why: 'primary-lacks-writes' }
}

/** Replicas serve nothing until they have shown that they follow their primary. A slow one holds up only reads that need it. */
function waitForTests(it: Deciding): Decision | undefined {
  const { need, topology, at } = it
  const { gate, health, primary, replicas } = topology
  if (!health.servers.some(isUntested)) return undefined
  const isNeeded = ({ name, weight }: ServerFacts): boolean =>
    need.replicaName === undefined ? weight > 0 : name === need.replicaName
  const untested = replicas.filter((replica) => isNeeded(replica) && isUntested(topology.healthOf(replica)!))
  if (untested.length === 0) return undefined

  const unheard = [...untested, primary].filter((server) => isUnheard(topology.healthOf(server)!))
  it.ask.push(...unheard.filter(({ name }) => at >= dueAtOf(gate.questionTo(name), REFRESH)))
  const open = untested.map(({ name }) => gate.questionTo(name)).filter(({ state }) => state === 'open')
  const askedAt = Math.min(need.since, ...open.map((question) => question.askedAt))
  // Once another replica can serve, the untested ones get only a moment more, so that all take turns from the start.
  const others = need.replicaName === undefined ? replicas.filter((replica) => isInRotation(topology, replica)) : []
  const otherAt = Math.min(...others.map((replica) => topology.healthOf(replica)!.vouchedAt))
  const end = Math.min(askedAt + TWO_PROBES, Math.max(askedAt, otherAt) + SPARE_AFTER)
  return waitUntil(it, Math.min(end, ...unheard.map((server) => nextNewsAt(it, server, REFRESH))))
}

function isUnheard({ reading, trouble }: ServerHealth): boolean {
  return !reading && !trouble
}

/** Whether a probe of one of these servers has been neither answered nor refused. */
function mayWake({ need, at }: Case, ...servers: ServerHealth[]): boolean {
  // A stall of our process can put the first verdict off, and voids an answer that was on its way.
  const isSilent = ({ verdict, judgedAt, unanswered, trouble }: ServerHealth): boolean =>
    unanswered.length > 0
      ? verdict === 'down' || judgedAt === NEVER
      : verdict === 'down' && trouble?.failure === UNRESPONSIVE
  return at < need.wakingDeadline && servers.some(isSilent)
}

/** A replica that was only slow may yet answer. One that is frozen is known to be so by now. */
function slowTryOf({ need, topology }: Case): Decision | undefined {
  return need.crowdedOut && mayAnswer(topology, need.crowdedOut.server) ? { is: 'slow-try' } : undefined
}

/** Long reads can fill a pool until its server counts as down. */
export function mayAnswer(topology: Topology, replica: ServerFacts): boolean {
  return isInRotation(topology, replica) || topology.healthOf(replica)?.answersSpare === true
}

function isInRotation(topology: Topology, replica: ServerFacts): boolean {
  const health = topology.healthOf(replica)
  return replica.weight > 0 && replica !== topology.primary && health?.state === 'up' && health.isVouched
}

function waitUntil({ need, at }: Case, time: number): Decision | undefined {
  const until = Math.min(time, need.deadline)
  return time < Infinity && at < until ? { is: 'wait', until } : undefined
}
