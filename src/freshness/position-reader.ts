import type { Position } from './position.js'

export type Row = Readonly<Record<string, string | null | undefined>>

/** What a server says about itself. */
export interface Reading {
  readonly database?: string
  /** The same for a primary and its physical copies. */
  readonly cluster?: string
  /** Changes in a copy of the cluster when it is promoted. */
  readonly timeline?: string
  /** Tells one running server from all others. */
  readonly instance?: string
  readonly standby: boolean
  /** No statement of our database user can write here. */
  readonly readOnly: boolean
  /** On a primary: covers every commit so far. */
  readonly written?: Position
  /** On a primary: covers what replicas can have been sent so far. */
  readonly sent?: Position
  /** On a replica: what its readers can see. */
  readonly replayed?: Position
  /** On a replica that waits for the rest of a record: how far it has been sent. It has no lag up to there. */
  readonly waitingAt?: Position
}

export interface PositionReader {
  readonly method: 'wal' | 'gtid' | 'window'
  /** One row, every column of it text. */
  readonly sql: string
  /** For servers that refuse `sql`: the columns that every server of this kind has. */
  readonly basicSql: string
  parse(row: Row): Reading
}
