// Which reads a server may answer, as pure functions of what is known.
import { differIn, isSameServer } from '../freshness/position-reader.js'
import { covers } from '../freshness/position.js'
import { isConfirmed, satisfies } from '../freshness/progress.js'
import { MAX_CLOCK_SKEW_MS, type Claim, type Requirement } from '../freshness/session.js'
import { isNewer, isSuperseded } from '../freshness/succession.js'
import type { Needs } from './evidence.js'
import { readingOf, type Health, type ServerHealth } from './state.js'
import { SPARE_AFTER, TRUST } from './timing.js'

export function isFit(health: Health, replica: ServerHealth, { requirement, readOnly }: Needs, at: number): boolean {
  return (
    isWithinLag(health, replica, at) &&
    (!readOnly || isReadOnly(replica, at)) &&
    (!requirement || hasWrites(health, replica, requirement, at))
  )
}

export function isReadOnly(server: ServerHealth | undefined, at: number): boolean {
  return server?.reading?.readOnly === true && isTrusted(server, at)
}

export function isTrusted({ readAt, doubtedAt }: ServerHealth, at: number): boolean {
  return at - readAt <= TRUST && readAt >= doubtedAt
}

/** Lag cannot be measured by a time window, so it does not count against such a replica. */
export function isWithinLag(health: Health, replica: ServerHealth, at: number): boolean {
  const { maxLagMs } = health.limits
  const { windowFrom, levelAt, lacksSent } = replica.progress
  if (maxLagMs === undefined || at >= windowFrom) return true
  return isTrusted(replica, at) && (at - levelAt <= maxLagMs || (!lacksSent && isPrimarySilent(health, at)))
}

export function hasWrites(health: Health, replica: ServerHealth, requirement: Requirement, at: number): boolean {
  if (at < replica.progress.windowFrom) {
    const isOfWriter = health.writer !== undefined && !requirement.claims.some((it) => isOfSuccessor(health, it, at))
    return isTrusted(replica, at) && satisfies(replica.progress, requirement, health.history, isOfWriter, at)
  }
  const horizon = at - health.limits.windowMs
  return requirement.writtenAt < horizon && requirement.claims.every((claim) => claim.writtenAt < horizon)
}

/** False if the primary's address leads to a former leader or a standby, which is not known to have these writes. */
export function primaryHasWrites(health: Health, { writtenAt, claims }: Requirement, at: number): boolean {
  if (claims.some((claim) => isOfSuccessor(health, claim, at))) return false
  const { primary, writer, limits, history } = health
  const reading = readingOf(primary)
  if (!reading?.standby || !reading.replayed || limits.readOnly) return true
  if (isSameServer(reading, writer)) return true
  const { replayed } = reading
  const hasOwn =
    writtenAt === -Infinity || !writer?.instance || history.written.standingOf(replayed).caughtUpTo > writtenAt
  return hasOwn && claims.every(({ position }) => !position || covers(replayed, position))
}

/**
 * Whether a write was made on a leader that came after our primary. The token alone is believed only for a while, or
 * until every server has been asked, since the failover may have been undone.
 */
export function isOfSuccessor(
  { primary, servers, history }: Health,
  { position, writtenAt }: Claim,
  at: number,
): boolean {
  const own = readingOf(primary)
  if (!position || !own?.written || isConfirmed(history, position)) return false
  const isBelieved = at - writtenAt <= MAX_CLOCK_SKEW_MS || servers.some((it) => it.verdict !== 'down' && !it.reading)
  if (isBelieved && own.laterStreams?.some((stream) => position.has(stream))) return true
  return servers.some((server) => {
    const other = readingOf(server)
    const reached = other?.standby ? other.replayed : other?.written
    if (!other || !reached || differIn('cluster', other, own) || !covers(reached, position)) return false
    return other.standby ? isSuperseded(own, other) : isNewer(other, own)
  })
}

/** Its last probe brought no position, or this one is overdue. A silent primary adds no lag. */
function isPrimarySilent({ primary, history, steppedAt }: Health, at: number): boolean {
  const sampledAt = history.sent.lastAt
  if (primary.judgedAt > sampledAt) return true
  return (
    primary.probe !== undefined &&
    primary.askedAt > sampledAt &&
    Math.max(at, steppedAt) >= primary.askedAt + SPARE_AFTER
  )
}
