import type { Position } from './position.js'

export type Row = Readonly<Record<string, string | null | undefined>>

export interface Origins {
  readonly own: string
  /** How many transactions it has of each server. */
  readonly counts: ReadonlyMap<string, bigint>
}

/** What a server says about itself. */
export interface Reading {
  readonly method: 'wal' | 'gtid' | 'window'
  readonly database?: string
  /** The same for a primary and its physical copies. */
  readonly cluster?: string
  /** Grows with each promotion in the cluster, from 0. */
  readonly term?: number
  /** Whether its term shows that it has taken over, and not just that it has stopped following. */
  readonly hasLed?: boolean
  /** MySQL has no terms, and is told from a former leader by whose transactions it has. */
  readonly origins?: Origins
  /** Writable, but it still applies another server's changes. */
  readonly isFollowing?: boolean
  /** Tells one running server from all others. */
  readonly instance?: string
  readonly standby: boolean
  /** No statement of our database user can write here. */
  readonly readOnly: boolean
  /** Our connections stay in a transaction there, and so would go on reading an old snapshot. */
  readonly lacksAutocommit?: boolean
  /** Whether it gives positions as a primary, or would. Undefined if it could not say. */
  readonly isLogged: boolean | undefined
  /** On a primary: covers every commit so far. */
  readonly written?: Position
  /** On a primary: how much of earlier primaries' streams `written` stands for. */
  readonly inherited?: Position
  /** On a primary: the streams that its successors would write to. */
  readonly laterStreams?: readonly string[]
  /** On a primary: covers what replicas can have been sent so far. */
  readonly sent?: Position
  /** On a replica: what its readers can see. */
  readonly replayed?: Position
  /** On a replica that waits for the rest of a record: how far it has been sent. It has no lag up to there. */
  readonly waitingAt?: Position
}

export interface PositionReader {
  /** One row, every column of it text. */
  readonly sql: string
  /** For servers that refuse `sql`: the columns that every server of this kind has. */
  readonly basicSql: string
  /** Ends its own connection if that leads to a server which takes no writes. */
  readonly hangUpSql?: string
  parse(row: Row): Reading
}

/**
 * Why a replica must be taken to hold other data than this primary. A physical copy has the same cluster and databases.
 * Of a writable database on another server nothing can be said, since a logical copy looks the same.
 */
export function mismatchOf(replica: Reading, primary: Reading): 'other-database' | 'other-cluster' | undefined {
  if (differIn('database', replica, primary) && (replica.standby || isSameServer(replica, primary)))
    return 'other-database'
  return replica.standby && differIn('cluster', replica, primary) ? 'other-cluster' : undefined
}

/** Only where both servers say. */
export function differIn(field: 'cluster' | 'database', a: Reading, b: Reading | undefined): boolean {
  return a[field] !== undefined && b?.[field] !== undefined && a[field] !== b[field]
}

export function isSameServer(a: Reading, b: Pick<Reading, 'instance'> | undefined): boolean {
  return a.instance !== undefined && a.instance === b?.instance
}
