import type { Heartbeat } from './heartbeat.js'
import type { Position } from './position.js'

export type Row = Readonly<Record<string, string | null | undefined>>

export interface Origins {
  readonly own: string
  /** How many transactions it has of each server. */
  readonly counts: ReadonlyMap<string, bigint>
}

/** What a server says about itself. */
export interface Reading {
  readonly method?: 'wal' | 'gtid'
  readonly database?: string
  /** The schema of the client's models, unless it is the default one. */
  readonly schema?: string
  /** The values of the settings that change a query's result, by name. */
  readonly settings?: ReadonlyMap<string, string>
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
  /** Its database has a logical subscription, as a standby's has too if its primary's does. */
  readonly isSubscriber?: boolean
  /** On a primary: whether it was streaming its log to anybody when we first asked. */
  readonly isStreaming?: boolean
  /** On a replica: how long ago the last commit that it shows was made, by the servers' clocks. */
  readonly replayAgeMs?: number
  /** Tells one running server from all others. */
  readonly instance?: string
  /** The server's id for the connection that has answered. */
  readonly session?: string
  readonly standby: boolean
  /** No statement of our database user can write here. */
  readonly readOnly: boolean
  /** Our connections stay in a transaction there, and so would go on reading an old snapshot. */
  readonly lacksAutocommit?: boolean
  /** The transaction that it was asked in would go on reading from the snapshot of that question. */
  readonly keepsSnapshot?: boolean
  /** With `freshness: 'heartbeat'`. */
  readonly heartbeat?: Heartbeat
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
  /** On PostgreSQL: every transaction below `xmin` has ended, and none from `xmax` on has. */
  readonly snapshot?: { readonly xmin: bigint; readonly xmax: bigint }
}

/** A query with the one column `packed`, which holds several. */
export interface Update {
  readonly sql: string
  unpack(text: string): Row
}

export interface PositionReader {
  /** One row, every column of it text. */
  readonly sql: string
  /** For a server that has answered `sql` with `known`: a cheaper query, of the columns that change while it runs. */
  updateFor?(known: Row): Update
  /** Whether two rows come from the same running server, in the same role. */
  isSameRole?(a: Row, b: Row): boolean
  /** For servers that refuse `sql`: the columns that every server of this kind has. */
  readonly basicSql: string
  /** Each adds to those a column that they must not depend on, since a server may refuse it too. */
  readonly extraSql?: readonly string[]
  /** Only the column `instance`. The query takes at least so many seconds. */
  identitySql?(seconds: number): string
  /** Starts the transaction again on the same server, for a reading with `keepsSnapshot`. */
  readonly renewSnapshotSql?: string
  /** Ends its own connection if that leads to a server which takes no writes. */
  readonly hangUpSql?: string
  parse(row: Row): Reading
}

/** Only where both servers say. */
export function differIn(field: 'cluster' | 'database' | 'term', a: Reading, b: Reading | undefined): boolean {
  return a[field] !== undefined && b?.[field] !== undefined && a[field] !== b[field]
}

export function isSameServer(a: Reading, b: Pick<Reading, 'instance'> | undefined): boolean {
  return a.instance !== undefined && a.instance === b?.instance
}
