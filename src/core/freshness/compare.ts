// What a replica's reading shows beside one of its primary's.
import { differIn, isSameServer, type Reading } from './position-reader.js'
import { covers } from './position.js'

export type Method = 'wal' | 'gtid' | 'snapshot' | 'heartbeat'

/** How the two can be compared, if at all. */
export function methodOf(replica: Reading, primary: Reading): Method | undefined {
  if (replica.heartbeat) return 'heartbeat'
  if (isPrimaryItself(replica, primary) || (replica.replayed && primary.written)) return replica.method
  return replica.standby && replica.snapshot && primary.snapshot ? 'snapshot' : undefined
}

/**
 * Whether the replica shows every commit that the primary had acknowledged. A log position also counts the records of
 * open transactions, which may stay unsent for a long time. A snapshot does not: it shows that every transaction which
 * had ended on the primary has ended on the replica too.
 */
export function hasAllOf(replica: Reading, primary: Reading): boolean {
  if (replica.replayed && primary.written && covers(replica.replayed, primary.written)) return true
  if (isPrimaryItself(replica, primary)) return true
  return sharesTransactions(replica, primary) && replica.snapshot!.xmin >= primary.snapshot!.xmax
}

/** Whether the replica has all that the primary could have sent. Lag counts from this. */
export function isLevelWith(replica: Reading, primary: Reading): boolean {
  const reached = replica.waitingAt ?? replica.replayed
  if (reached && primary.sent) return covers(reached, primary.sent) || hasAllOf(replica, primary)
  if (isPrimaryItself(replica, primary)) return true
  return sharesTransactions(replica, primary) && replica.snapshot!.xmax >= primary.snapshot!.xmax
}

/** Whether a server lacks something that it showed before, as a standby can after a crash. */
export function hasGoneBack(server: Reading, before: Reading): boolean {
  if (server.replayed && before.replayed) return !covers(server.replayed, before.replayed)
  const [later, earlier] = [server.snapshot, before.snapshot]
  if (!later || !earlier) return before.replayed !== undefined
  return later.xmin < earlier.xmin || later.xmax < earlier.xmax
}

/** A replica's URL may lead to the primary, as in development or behind a reader endpoint. */
function isPrimaryItself(replica: Reading, primary: Reading): boolean {
  return !replica.standby && isSameServer(replica, primary) && replica.database === primary.database
}

/** Transaction ids mean the same only on a server that is still in recovery, and on one timeline of one cluster. */
function sharesTransactions(replica: Reading, primary: Reading): boolean {
  return (
    replica.standby &&
    replica.snapshot !== undefined &&
    primary.snapshot !== undefined &&
    replica.database === primary.database &&
    !differIn('cluster', replica, primary) &&
    !differIn('term', replica, primary)
  )
}
