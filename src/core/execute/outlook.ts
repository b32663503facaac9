// For one read: which replicas are fit, which servers to ask, and whether their answers are worth a wait.
import { dueAtOf, isStuck, paceOf } from '../freshness/question.js'
import { PROBE_TIMEOUT, REFRESH, TWO_PROBES } from '../health/timing.js'
import type { Case, Need, ServerFacts } from './need.js'
import { isPrimarySilent, patienceOf, standingOf, STRONG_WAIT_MS, type Standing } from './standing.js'

/** How long a fit replica waits for the answers of the others, so that the quickest does not get every read. */
const TURN_WAIT_MS = 5
/** The same for a server that must connect first, and the longest wait for anything else that should take a moment. */
const BRIEF_WAIT_MS = 250

export interface Outlook {
  readonly fit: readonly ServerFacts[]
  /** The servers that should be asked now how far they are. */
  readonly ask: readonly ServerFacts[]
  /** When to look again. It is Infinity if no answer is worth waiting for. */
  readonly until: number
}

export function outlookOf(it: Case, replicas: readonly ServerFacts[]): Outlook {
  const { need, topology, at } = it
  const { gate, health, primary } = topology
  const all = replicas.map((replica) => standingOf(it, replica))
  // A session that can stay on its replica has no use for the others.
  const own = all.find(({ replica, is }) => replica === need.sticking?.replica && is === 'fit')
  const standings = own && topology.healthOf(own.replica)!.verdict === 'up' ? [own] : all
  const fit = standings.filter(({ is }) => is === 'fit').map(({ replica }) => replica)
  const hopeful = standings.filter((standing) => mayBeInTime(it, standing))

  const sampleGapMs = sampleGapOf(it, standings)
  const isDue = ({ name }: ServerFacts, gapMs: number): boolean => at >= dueAtOf(gate.questionTo(name), gapMs)
  const ask = standings.filter((one) => isDue(one.replica, gapOf(it, one))).map(({ replica }) => replica)
  if (replicas.length > 0 && health.primary.verdict !== 'down' && isDue(primary, sampleGapMs)) ask.push(primary)

  if (fit.length > 0) return { fit, ask, until: turnEndOf(it, fit, hopeful) }
  const awaitsSample = hopeful.some(({ sampledAt }) => sampledAt === Infinity) && canGiveSample(it)
  let until = awaitsSample ? nextNewsAt(it, primary, sampleGapMs) : Infinity
  for (const standing of hopeful) until = Math.min(until, waitEndOf(it, standing))
  return { fit, ask, until }
}

/** Whether a replica that is not fit may become so before the read's patience ends. */
function mayBeInTime(it: Case, { replica, is, lateMs }: Standing): boolean {
  if (is === 'fit' || is === 'barred') return false
  // A balanced URL's next member may be much further than its last, unless a read has just looked.
  if (replica.isBalanced && it.at > replica.missedAt + BRIEF_WAIT_MS) return true
  return lateMs <= Math.max(patienceOf(it), STRONG_WAIT_MS)
}

/** The gap between questions to a replica. */
function gapOf(it: Case, standing: Standing): number {
  const { is, lateMs, isUnasked } = standing
  if (isUnasked && is === 'behind' && lateMs <= STRONG_WAIT_MS) return 0
  return (lateMs > 0 && is === 'behind') || awaitsAnswer(it.need, standing) ? paceOf(lateMs) : refreshMsOf(it)
}

/** The gap between questions to the primary. Replicas that are far behind have no use for many samples. */
function sampleGapOf(it: Case, standings: readonly Standing[]): number {
  let gapMs = it.topology.settings.freshness === 'window' ? Infinity : refreshMsOf(it)
  for (const { is, sampledAt, lateMs } of standings)
    if (is !== 'barred' && sampledAt === Infinity) gapMs = Math.min(gapMs, lateMs > STRONG_WAIT_MS ? paceOf(lateMs) : 0)
  return canGiveSample(it) ? gapMs : Math.max(gapMs, REFRESH)
}

/** When the read should look at a replica again, or Infinity if it should not wait for one more answer of it. */
function waitEndOf(it: Case, standing: Standing): number {
  const { need, topology, at } = it
  const { replica, is, sampledAt, restUntil } = standing
  const { gate } = topology
  const patienceMs = patienceOf(it)
  if (isStuck(gate.questionTo(replica.name), at)) return verdictEndOf(it, replica)
  if (is === 'resting') return restUntil <= need.since + patienceMs ? restUntil : Infinity
  if (sampledAt === Infinity && !hasPosition(need)) return Infinity

  // However little patience a read has, it waits for one answer that can tell whether the replica is fit.
  const from = sampledAt === Infinity ? need.since : Math.max(need.since, sampledAt)
  const hasAnswered = is === 'behind' && gate.progressOf(replica.name).readAt >= from
  const end = from + Math.max(patienceMs, hasAnswered ? 0 : PROBE_TIMEOUT)
  return at < end ? Math.min(end, nextNewsAt(it, replica, gapOf(it, standing))) : Infinity
}

/** A question may have failed only for a stale connection. And `fallback: 'error'` must know if the replica is down. */
function verdictEndOf({ topology, at }: Case, replica: ServerFacts): number {
  const { state, askedAt } = topology.gate.questionTo(replica.name)
  const isJudged = topology.healthOf(replica)!.judgedAt >= askedAt
  const end = askedAt + (topology.settings.fallback === 'error' ? TWO_PROBES : state === 'failed' ? BRIEF_WAIT_MS : 0)
  return isJudged || at >= end ? Infinity : end
}

/** Fit replicas wait a moment for others whose answers are on their way, and longer for those that must connect first. */
function turnEndOf(
  { topology: { gate }, at }: Case,
  fit: readonly ServerFacts[],
  hopeful: readonly Standing[],
): number {
  const coming = hopeful.filter((it) => it.isUnasked && !isStuck(gate.questionTo(it.replica.name), at))
  if (coming.length === 0) return Infinity
  const waitMs = coming.every(({ replica }) => gate.progressOf(replica.name).reading) ? TURN_WAIT_MS : BRIEF_WAIT_MS
  const end = Math.min(...fit.map(({ name }) => gate.progressOf(name).heardAt)) + waitMs
  return at < end ? end : Infinity
}

/** Whether the replica's next answer could make it fit. */
function awaitsAnswer(need: Need, { is, sampledAt }: Standing): boolean {
  return is === 'unknown' || (is === 'behind' && (sampledAt < Infinity || hasPosition(need)))
}

/** A token's position can be compared without the primary. */
function hasPosition({ isStrong, requirement }: Need): boolean {
  return !isStrong && requirement !== undefined && requirement.claims.some(({ position }) => position)
}

/** When the server will be asked, or when its answer will be overdue. If it is asked now, its answer comes first. */
export function nextNewsAt({ topology: { gate }, at }: Case, { name }: ServerFacts, gapMs: number): number {
  const dueAt = dueAtOf(gate.questionTo(name), gapMs)
  return at >= dueAt ? at + BRIEF_WAIT_MS : dueAt
}

function canGiveSample({ topology, at }: Case): boolean {
  const { gate } = topology
  return !isPrimarySilent(topology, at) && (gate.givesSamples || at - (gate.primary?.readAt ?? -Infinity) >= REFRESH)
}

/** How often reads have a server asked in the background, so that what is known of it does not expire. */
function refreshMsOf({ need: { requirement, readOnly }, topology: { gate } }: Case): number {
  const { settings, maxLagMs } = gate
  if (settings.freshness === 'window' || (!requirement && maxLagMs === Infinity)) return readOnly ? REFRESH : Infinity
  return Math.min(maxLagMs / 4, REFRESH)
}
