// Which of two servers of a cluster led later.
import { isSameServer, type Origins, type Reading } from './position-reader.js'
import { covers, isComparable, type Position } from './position.js'

export function isNewer(a: Reading, b: Reading): boolean {
  if (!a.origins || !b.origins) return (a.term ?? 0) > (b.term ?? 0)
  const [aFollowed, bFollowed] = [a.origins.counts.has(b.origins.own), b.origins.counts.has(a.origins.own)]
  if (aFollowed !== bFollowed) return aFollowed
  // If both servers have led, and each has writes that the other lacks, nothing shows which is right.
  return aFollowed && beyond(a.origins, b.origins).length > 0 && beyond(b.origins, a.origins).length === 0
}

/** Whether a server has come after a leader, of which we have what it said when it took over. */
export function hasFollowed(server: Reading, leader: Pick<Reading, 'term' | 'origins'>): boolean {
  if (server.origins && leader.origins) return beyond(server.origins, leader.origins).includes(leader.origins.own)
  return (server.term ?? 0) > (leader.term ?? Infinity)
}

/** Whether a standby shows that its cluster has had a newer leader than `writer`. */
export function isSuperseded(writer: Reading, standby: Reading): boolean {
  if (writer.cluster !== undefined) return (standby.term ?? 0) > (writer.term ?? Infinity)
  if (writer.origins && standby.origins) {
    // More of the writer's own only means that the standby was asked later, and its own were made on it by mistake.
    const more = beyond(standby.origins, writer.origins)
    return !more.includes(writer.origins.own) && more.some((origin) => origin !== standby.origins?.own)
  }
  const known = [...(writer.written ?? []), ...(writer.replayed ?? [])]
  const streams = [...(standby.replayed ?? [])]
  const isBeyond = ([stream, offset]: [string, bigint]): boolean =>
    known.every((it) => it[0] !== stream && it[1] < offset)
  const isFurtherOn = ([stream, offset]: [string, bigint]): boolean =>
    known.some((it) => it[0] === stream && it[1] < offset)
  return known.length > 0 && streams.some(isBeyond) && !streams.some(isFurtherOn)
}

/**
 * A PostgreSQL standby that has lost its leader names the timeline in its control file, which may be an earlier one.
 * A running server never goes back, so its positions still belong to the timeline that it named before.
 */
export function onKnownTimeline(reading: Reading, before: Reading | undefined): Reading {
  const [stream] = before?.replayed?.keys() ?? []
  const isSameStandby =
    reading.standby &&
    reading.cluster !== undefined &&
    reading.cluster === before?.cluster &&
    isSameServer(reading, before)
  if (!before || !stream || !isSameStandby || (reading.term ?? Infinity) >= (before.term ?? 0)) return reading
  const moved = (position: Position | undefined): Position | undefined =>
    position && new Map([...position.values()].map((offset) => [stream, offset]))
  return { ...reading, term: before.term, replayed: moved(reading.replayed), waitingAt: moved(reading.waitingAt) }
}

/** Whether `other` has more of the server's own transactions than the server itself. */
export function hasMoreOf(server: Reading, other: Reading): boolean {
  return (
    server.origins !== undefined &&
    other.origins !== undefined &&
    beyond(other.origins, server.origins).includes(server.origins.own)
  )
}

/** What a replica has that its primary, asked later, lacks: a few transactions of its own, or another history. */
export function surplusOf(
  replica: Reading,
  primary: Reading,
  followsPrimary: boolean,
): 'strays' | 'history' | undefined {
  const { replayed } = replica
  if (!replayed || !primary.written) return undefined
  // After a failover, a replica also has streams that the primary has left behind.
  const own = new Map([...(primary.replayed ?? []), ...primary.written])
  const isRelated = isComparable(replayed, primary.written)
  const isAhead = !covers(own, isRelated ? new Map([...replayed].filter(([stream]) => own.has(stream))) : replayed)
  // On MySQL, a statement such as ANALYZE TABLE is enough to give a replica a transaction of its own.
  const mayBeStrays = isRelated && primary.origins !== undefined && !hasMoreOf(primary, replica)
  if (mayBeStrays && (isAhead || (followsPrimary && isSuperseded(primary, replica)))) return 'strays'
  return isAhead ? 'history' : undefined
}

/** The servers of which `a` has more transactions than `b`. */
function beyond(a: Origins, b: Origins): string[] {
  return [...a.counts].filter(([origin, count]) => count > (b.counts.get(origin) ?? 0n)).map(([origin]) => origin)
}
