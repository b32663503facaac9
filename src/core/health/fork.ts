// A PostgreSQL standby can name its primary's cluster and timeline, and yet be on another history. It may follow a
// clone, or another promotion that made a timeline of the same number. Only its offset shows that.
import type { Reading } from '../freshness/position-reader.js'
import { covers, isComparable, type Position } from '../freshness/position.js'
import type { Fork, Health, ServerHealth } from './state.js'

/**
 * A standby has forked if it has changes that the primary still lacked when it was asked later. It counts as forked
 * until its position changes.
 */
export function forkOf({ primary }: Health, server: ServerHealth): Fork {
  const { reading, heardAt, fork } = server
  if (server === primary || server.isBalanced || reading?.standby === false) return {}
  const [written, replayed] = reading?.method === 'wal' && primary.reading ? offsetsOf(primary.reading, reading) : []
  if (!written || !replayed) return { at: fork.at }

  const pair = `${primary.reading?.instance}/${reading?.instance}`
  const seen = fork.unconfirmed ?? { position: replayed, heardAt }
  const isRelated = isComparable(written, seen.position)
  if (!isRelated || covers(written, seen.position)) {
    const hasMoved = offsetOf(fork.at) !== offsetOf(seen.position)
    return { at: hasMoved ? undefined : fork.at, checkedOn: isRelated ? pair : undefined }
  }
  if (primary.readAt >= seen.heardAt) return { at: seen.position, checkedOn: pair }
  // Under load a standby is often beyond the primary's last answer, so it is held back only once for each pair.
  return { ...fork, unconfirmed: seen, isInDoubt: fork.checkedOn !== pair && primary.verdict === 'up' }
}

/** Where a server gives no position, its transaction ids serve as one. */
function offsetsOf(primary: Reading, standby: Reading): (Position | undefined)[] {
  if (primary.standby) return []
  if (primary.written && standby.replayed) return [primary.written, standby.replayed]
  return [primary, standby].map(({ snapshot }) => snapshot && new Map([['transactions', snapshot.xmax]]))
}

/** Whether a standby shows that another server may have led since the primary, whose promotion we did not see. */
export function isOutrun({ primary, servers }: Health): boolean {
  const written = primary.reading?.written
  const isAhead = ({ verdict, fork }: ServerHealth): boolean =>
    verdict !== 'down' && written !== undefined && fork.at !== undefined && isComparable(written, fork.at)
  return !primary.wasStandby && servers.some(isAhead)
}

function offsetOf(position: Position | undefined): bigint | undefined {
  const [offset] = position?.values() ?? []
  return offset
}
