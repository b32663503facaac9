// Where one replica stands for one read, by what the gate knows.
import { behindMs, type Progress } from '../freshness/gate.js'
import { isStuck, paceOf } from '../freshness/question.js'
import { latestOf, type Requirement } from '../freshness/requirement.js'
import { isUnled, readingOf } from '../health/state.js'
import { isOfSuccessor } from '../health/successor.js'
import { REFRESH } from '../health/timing.js'
import type { Settings } from '../sources/config.js'
import type { Case, Demand, Need, ServerFacts, Topology } from './need.js'

/** How long a strong read waits for a replica to catch up, unless `waitForReplicaMs` is set. */
export const STRONG_WAIT_MS = 25
/** How long a strong read waits for a replica while the primary's pool is full, where it would have to wait anyway. */
const FULL_PRIMARY_WAIT_MS = 3000
/** After a miss on a balanced URL, at most this long passes before a read looks for a fit member again. */
const MISS_GAP_MS = 40
/** An answer counts for this long. */
const TRUST_MS = 2 * REFRESH

export interface Standing {
  readonly replica: ServerFacts
  /**
   * - `'fit'`: it may serve the read.
   * - `'unknown'`: it has yet to say how far it is.
   * - `'behind'`: it lacks what the read needs, or cannot be judged until the primary has given a sample.
   * - `'resting'`: only time stands in its way, until `restUntil`.
   * - `'barred'`: nothing that it could say would make it fit.
   */
  readonly is: 'fit' | 'unknown' | 'behind' | 'resting' | 'barred'
  readonly restUntil: number
  /** When the sample arrived by which it is judged: Infinity until there is one, and -Infinity if none is needed. */
  readonly sampledAt: number
  /** Its first answer since that sample is still to come. */
  readonly isUnasked: boolean
  /** How far behind it is, or has lately been, if it lacks anything. */
  readonly lateMs: number
}

export function standingOf(it: Case, replica: ServerFacts): Standing {
  const { need, topology, at } = it
  const { gate, settings } = topology
  const progress = gate.progressOf(replica.name)
  const demand = demandOn(need, replica)
  const isChecked = needsCheck(it, replica)
  const isByWindow = settings.freshness === 'window'
  const isWithinLag = need.isStrong || gate.isWithinLag(progress, lagTimeOf(need, topology, at))
  const lateMs = lateMsOf(progress, at)
  const sampledAt = isByWindow ? -Infinity : sampledAtOf(demand, topology, isWithinLag)
  const standing = (is: Standing['is'], restUntil = -Infinity): Standing => {
    const isUnasked = sampledAt < Infinity && (is === 'unknown' || progress.readAt < sampledAt)
    return { replica, is, restUntil, sampledAt, isUnasked, lateMs }
  }

  if (isByWindow && need.isStrong) return standing('barred')
  if (isChecked && !replica.canCheck) return standing('barred')
  const isMissed = need.missedReplicas.includes(replica)
  if (isMissed && !(need.mayCatchUp && at < need.since + patienceOf(it))) return standing('barred')

  if (reliesOnAnswers(demand, settings) || !isWithinLag) {
    const health = topology.healthOf(replica)!
    if (health.fork.at) return standing('barred')
    // Until the monitor has compared a replica with its primary, it may be on another history.
    const isCompared = readingOf(health) !== undefined && !health.fork.isInDoubt
    const isKnown = progress.reading !== undefined && progress.readAt >= trustedFrom(it, replica, isChecked)
    if (!isKnown || !isCompared) return standing('unknown')
    if (demand.readOnly && !progress.reading.readOnly && !replica.isBalanced) return standing('barred')
  }

  const { requirement } = demand
  const windowEnd = isByWindow && requirement ? latestOf(requirement) + settings.windowMs : -Infinity
  if (at <= windowEnd) return standing('resting', windowEnd + 1)
  const hasWrites = isByWindow || !requirement || hasWritesOf(requirement, topology, progress, at)
  if (!hasWrites && gate.cannotCompare(progress)) return standing('barred')
  if (hasWrites && isWithinLag) return standing('fit')
  if (!replica.isBalanced || sampledAt === Infinity) return standing('behind')

  // Behind a balanced URL, another member than the last one seen may be fit.
  const recheckAt = replica.missedAt + Math.min(paceOf(lateMs), MISS_GAP_MS)
  return at < recheckAt ? standing('resting', recheckAt) : standing('fit')
}

/** Whether the server that has given this answer may serve the read, on the same connection. */
export function isMemberFit(demand: Demand, topology: Topology, progress: Progress, at: number): boolean {
  const { gate, settings } = topology
  const { requirement, readOnly } = demand
  if (readOnly && !progress.reading?.readOnly) return false
  if (!gate.isWithinLag(progress, lagTimeOf(demand, topology, at))) return false
  return !requirement || settings.freshness === 'window' || hasWritesOf(requirement, topology, progress, at)
}

function hasWritesOf(requirement: Requirement, { gate, health }: Topology, progress: Progress, at: number): boolean {
  const isSuperseded = requirement.claims.some((claim) => isOfSuccessor(health, gate.samples, claim, at))
  return gate.hasWrites(progress, requirement, isSuperseded, at)
}

/** A session that leaves its replica must also find there what it has read. */
export function demandOn(need: Need, replica: ServerFacts): Demand {
  const { sticking, readOnly, since } = need
  return !sticking || replica === sticking.replica ? need : { requirement: sticking.ofOthers, readOnly, since }
}

/** Whether the read is right only if what the replica has answered still holds. */
export function reliesOnAnswers({ requirement, readOnly }: Demand, settings: Settings): boolean {
  const hasLagLimit = settings.maxLagMs !== undefined && settings.maxLagMs < Infinity
  return readOnly || (settings.freshness !== 'window' && (requirement !== undefined || hasLagLimit))
}

/** Whether the read must ask the very server that it reaches. */
export function needsCheck({ need, topology }: Case, replica: ServerFacts): boolean {
  const { gate, settings } = topology
  const demand = demandOn(need, replica)
  const isForDefaultLag = replica.isBalanced && replica.canCheck && settings.maxLagMs === undefined
  if (!need.mayBeChecked || !(reliesOnAnswers(demand, settings) || isForDefaultLag) || !replica.isUnsure) return false
  return demand.readOnly || (settings.freshness !== 'window' && !gate.cannotCompare(gate.progressOf(replica.name)))
}

/** How long the read waits for a replica to catch up. */
export function patienceOf({ need, topology: { settings, primary } }: Case): number {
  const { requirement, sticking, isStrong, lastTry } = need
  if (!(requirement ?? sticking?.ofOthers) || lastTry) return 0
  const waitMs = settings.waitForReplicaMs ?? (isStrong ? STRONG_WAIT_MS : 0)
  return isStrong && primary.isFull && !need.joinsPrimary ? Math.max(waitMs, FULL_PRIMARY_WAIT_MS) : waitMs
}

export function isPrimarySilent({ health, gate, primary }: Topology, at: number): boolean {
  return health.primary.verdict === 'down' || isUnled(health) || isStuck(gate.questionTo(primary.name), at)
}

/** While the primary gives no samples, lag counts up to its last one, or to the last work that it has done. */
function lagTimeOf({ since }: Demand, topology: Topology, at: number): number {
  const { gate, primary } = topology
  if (gate.primary?.reading.standby) return Math.min(since, gate.samples.askedAt)
  return isPrimarySilent(topology, at) ? Math.min(since, Math.max(gate.samples.askedAt, primary.answeredAt)) : since
}

/** Where we do not see new connections, a strong read relies only on an answer from about its own start. */
function trustedFrom({ need, at }: Case, replica: ServerFacts, isChecked: boolean): number {
  if (isChecked) return at - TRUST_MS
  const start = need.isStrong && !replica.isWatched ? need.since - STRONG_WAIT_MS : -Infinity
  return Math.max(at - TRUST_MS, replica.setbackAt, start)
}

function lateMsOf(progress: Progress, at: number): number {
  const lacksAny = progress.commits.lacks !== undefined && at - progress.heardAt < REFRESH
  return lacksAny ? Math.max(behindMs(progress, progress.commits), progress.delayMs) : 0
}

/** A token whose position the primary is known to have had needs no later sample. */
function sampledAtOf({ requirement, since }: Demand, { gate }: Topology, isWithinLag: boolean): number {
  let time = isWithinLag ? -Infinity : since - gate.maxLagMs
  time = Math.max(time, requirement?.writtenAt ?? time)
  for (const { position, receivedAt } of requirement?.claims ?? [])
    if (!position || !gate.samples.confirms(position)) time = Math.max(time, receivedAt)
  return time === -Infinity ? time : (gate.samples.after(time)?.heardAt ?? Infinity)
}
