// Who is probed, and when. Nothing here repeats by itself while every server is well: each probe has a cause.
import { isComparable } from '../freshness/position.js'
import { isConfirmed } from '../freshness/progress.js'
import type { Claim } from '../freshness/session.js'
import type { Needs } from './evidence.js'
import { hasWrites, isOfSuccessor, isTrusted, isWithinLag } from './fitness.js'
import type { Health, ServerHealth } from './state.js'
import {
  CHASE,
  IN_USE,
  MAX_GAP,
  MIN_GAP,
  REFRESH,
  SILENCE,
  SLOW_GAP,
  SPARE_AFTER,
  WAITING_GAP,
  WINDOW_HOLD,
} from './timing.js'

/** With the primary, that makes three probes for one read at most. */
const REPLICAS_PER_READ = 2

/** The servers that a read would like to know more of, and that are not about to be probed anyway. */
export function wantedBy(health: Health, needs: Needs, at: number): ServerHealth[] {
  const { servers, primary, limits } = health
  const isGuarded = limits.maxLagMs !== undefined || needs.requirement !== undefined
  const isProbed = needs.readOnly === true || (isGuarded && limits.freshness === 'auto')
  const refreshMs = limits.maxLagMs === undefined ? REFRESH : Math.min(limits.maxLagMs / 4, REFRESH / 2)
  const isBehind = (it: ServerHealth): boolean =>
    it.progress.method !== 'window' &&
    (!isWithinLag(health, it, at) || (needs.requirement !== undefined && !hasWrites(health, it, needs.requirement, at)))

  const wanted: ServerHealth[] = []
  if (isProbed) {
    for (const it of servers) {
      const isDue = needs.isWaiting ? !it.probe && it.wanted !== 'now' && at - it.askedAt >= WAITING_GAP : isIdle(it)
      const isOpen = it !== primary && isDue && (it.state === 'up' || it.state === 'lagging')
      if (isOpen && (at - it.askedAt >= refreshMs || isBehind(it))) wanted.push(it)
    }
    if (wanted.length > REPLICAS_PER_READ) wanted.sort((a, b) => a.askedAt - b.askedAt || 0).length = REPLICAS_PER_READ
    if (isGuarded && limits.freshness === 'auto' && !primary.wanted && needsSample(health, needs, refreshMs, at))
      wanted.push(primary)
  }
  if (limits.followPrimary) for (const it of servers) if (isIdle(it) && at - it.askedAt >= REFRESH) wanted.push(it)
  return wanted
}

/** The primary's position is asked for once for a write, however long the replicas take to get there. */
function needsSample(health: Health, { requirement, isWaiting }: Needs, refreshMs: number, at: number): boolean {
  const { primary, limits, history, servers } = health
  const age = at - primary.askedAt
  const gaveNoPosition = primary.askedAt > history.written.lastAt
  const isUnconfirmed = ({ position, receivedAt }: Claim): boolean =>
    primary.askedAt <= receivedAt && !isConfirmed(history, position)
  const isOnOtherHistory = ({ progress: { replayed } }: ServerHealth): boolean =>
    replayed !== undefined && history.written.last !== undefined && !isComparable(replayed, history.written.last)

  if (primary.verdict === 'down') return false
  if (requirement && primary.askedAt <= requirement.writtenAt) return true
  if (requirement?.claims.some((it) => primary.askedAt <= it.receivedAt && isOfSuccessor(health, it, at))) return true
  if (primary.probe) return false
  if (limits.maxLagMs !== undefined && age >= refreshMs) return true
  if (age >= (isWaiting ? WAITING_GAP : SLOW_GAP) && requirement?.claims.some(isUnconfirmed)) return true
  if (gaveNoPosition && age >= (primary.reading?.isLogged === false ? WINDOW_HOLD / 2 : REFRESH)) return true
  return age >= MAX_GAP && (primary.reading === undefined || servers.some(isOnOtherHistory))
}

function isIdle({ wanted, probe }: ServerHealth): boolean {
  return wanted === undefined && probe === undefined
}

/** When the next probe of a server that has none under way is due. */
export function dueAt(health: Health, server: ServerHealth, at: number): number {
  const gap = gapOf(health, server, at)
  const due = gap === Infinity ? gap : server.askedAt + gap
  if (server === health.primary) return due
  return Math.min(due, Math.max(server.silentSince, server.askedAt) + SILENCE, freshnessDueAt(health, server, at))
}

/** Every state but a sound one has a probe that is its way out. The shorter gaps come first. */
function gapOf({ isLed, usedAt, primary, servers }: Health, server: ServerHealth, at: number): number {
  const isUnled = !isLed && server.judgedAt > -Infinity
  const isMismatched = (it: ServerHealth): boolean => it.state === 'down' && it.verdict !== 'down'

  if (server.wanted === 'now') return MIN_GAP
  if (server === primary && servers.some(({ fork }) => fork.isInDoubt)) return MIN_GAP
  if (isUnled && at - usedAt <= IN_USE) return SLOW_GAP
  if (server.trouble) return backOff(server, server.trouble.probes)
  if (isUnled || server.state === 'promoted' || server.unanswered.length > 0) return MAX_GAP
  // It may be the primary's answer that is out of date.
  return (server === primary ? servers.some(isMismatched) : isMismatched(server)) ? MAX_GAP : Infinity
}

function freshnessDueAt({ primary, limits, wroteAt }: Health, replica: ServerHealth, at: number): number {
  const { askedAt, wanted, trouble, progress } = replica
  // The longer a replica has been behind, the less likely it is to catch up in the next moment.
  const due = askedAt + Math.min(Math.max((askedAt - (progress.behindSince ?? Infinity)) / 2, MIN_GAP), SLOW_GAP)
  const isOwed = progress.behindSince !== undefined || (askedAt <= wroteAt && !isTrusted(replica, wroteAt + CHASE))
  const isChased = isOwed && limits.freshness === 'auto' && !trouble && Math.max(at, due) <= wroteAt + CHASE
  if (wanted !== 'soon' && !isChased) return Infinity

  // After the primary, so that a replica that keeps up is seen to have the newest sample.
  if (primary.verdict !== 'up' || primary.judgedAt > askedAt) return due
  if (primary.probe) return Math.max(due, primary.askedAt + SPARE_AFTER)
  return primary.wanted ? Infinity : due
}

/** The fraction of a time is as good as random, and keeps many processes from probing in step. */
function backOff({ askedAt }: ServerHealth, probes: number): number {
  return Math.min(SLOW_GAP * 2 ** probes, MAX_GAP) * (0.5 + (Math.abs(askedAt % 1) || 0) / 2)
}
