import type { HeartbeatSql } from '../freshness/heartbeat.js'
import type { PositionReader, Row } from '../freshness/position-reader.js'

/** What an error says about the server that gave it. It only ever raises a question, which a probe answers. */
export type Fault =
  /** No connection could be made, so nothing was sent. */
  | 'unreachable'
  /** The connection broke, perhaps after the statement ran. */
  | 'disconnected'
  /** A standby cancelled the statement to go on with replay. */
  | 'conflict'
  /** The server takes no writes. */
  | 'needs-primary'
  /** The server lacks a table, a column or a function, or our user lacks a right. */
  | 'unsupported'
  /** Anything else. */
  | 'query'

export interface Diagnosis {
  readonly fault: Fault
  /** The client's, the server's or the system's code. Unlike a message, it cannot hold a password or an argument. */
  readonly code: string | undefined
  /** The server's own code, where `code` is only the client's for it. */
  readonly serverCode?: string | undefined
  /** The client itself refused the arguments or the result, so no server is in question. */
  readonly isClientError?: boolean
  /** The code is the server's own, and so could have come from a statement too. */
  readonly isServerError?: boolean
  /** The refusal to write may be the transaction's, and not the server's. */
  readonly mayBeOwnMode?: boolean
  /** A pool, ours or a pooler's, may merely be full. */
  readonly isCrowding?: boolean
  /** The server turned the user away. */
  readonly isDenial?: boolean
  /** It is trouble of this one server that a probe does not meet, such as a corrupt file or a full disk. */
  readonly isDamage?: boolean
  /** The server does not know a value, such as one that a migration has just added to an enum. */
  readonly isUnknownValue?: boolean
  /** An earlier error has aborted the connection's transaction, so this statement was not run. */
  readonly isAborted?: boolean
  /** The server may have rolled back the whole transaction, and not just the statement. */
  readonly mayHaveRolledBack?: boolean
}

/** Sends SQL of our own, and gives its first row. */
export type Query = (sql: string) => Promise<Row>

/** A connection, or a few, outside the pool. */
export interface Spare {
  /** Not every driver tells of that. */
  onLogin(listener: () => void): void
  queryRow(sql: string): Promise<Row>
  close(): Promise<void>
}

/** One connection of a pool. */
export interface Link {
  /** The id that it was given at log-in. */
  readonly session: string
  readonly isOpen: boolean
  queryRow(sql: string): Promise<Row>
}

/** The driver's own pool, under the ORM. */
export interface DriverPool {
  readonly driver: object
  readonly isOpen: boolean
  readonly isFull: boolean
  /** Called as a connection is handed out. What it sends there at once is answered before its taker's statement. */
  onCheckOut: ((link: Link) => Promise<void> | undefined) | undefined
  queryRow(sql: string): Promise<Row>
  /** For a pool that hands out the connection that came back last: the one that came back first goes out next. */
  rotate?(): void
  /** Fails whoever waits for a connection, and breaks the connections, also those to a server that is frozen. */
  abort(): void
}

/** A client of one server. */
export interface Connection {
  /** As the user gave it, with its extensions. */
  readonly client: object
  /** The same for all connections that share a pool. */
  readonly identity: object
  /** Where it leads, without its credentials, if the driver shows that. */
  readonly address: string | undefined
  /** With its credentials, if the driver shows that. */
  readonly connectionString: string | undefined
  readonly provider: string
  /** The schema of the client's models, if it was given one. */
  readonly schema?: string | undefined
  readonly reader: PositionReader
  /** Where the database can have one. */
  readonly heartbeat: HeartbeatSql | undefined
  /** Whether the database has read-only transactions. */
  readonly hasReadOnly: boolean
  /** Where the driver tells. */
  readonly poolSize: number | undefined
  /** Once the client has started, if we know its driver and saw it start. */
  readonly driverPool: DriverPool | undefined
  /** Whether the client has reads that it will join, and send, at the end of this tick. */
  readonly isBatching: boolean
  /** These two run SQL of our own, below the user's extensions. */
  queryRows(sql: string): Promise<Row[]>
  queryRow(sql: string): Promise<Row>
  /** Starts the client, without the user's extensions. */
  ready(): Promise<void>
  /** These two give nothing where the driver has no way. The second rejects if it should have worked. */
  spare(timeoutMs: number, size?: number): Promise<Spare | undefined>
  withNewPool(): Promise<Connection | undefined>
  /** A client of one PostgreSQL schema, on this client's pool. It throws if the adapter cannot give one. */
  inSchema?(schema: string): Connection
  /** For such a client. It rejects if the schema is missing, or if the user's raw SQL would be refused. */
  trySchema?(): Promise<unknown>
  diagnose(error: unknown): Diagnosis
  connect(): Promise<void>
  disconnect(): Promise<void>
}

export function isOutage(fault: string): boolean {
  return fault === 'unreachable' || fault === 'disconnected'
}

export function isRefusal(connection: Connection, error: unknown): boolean {
  const { fault, isServerError } = connection.diagnose(error)
  return isServerError === true && !isOutage(fault)
}

/** A standby cancels any statement now and then, to go on with its replay. */
export function isPassing(connection: Connection, error: unknown): boolean {
  return connection.diagnose(error).fault === 'conflict'
}
