import type { Diagnosis } from '../sources/connection.js'
import type { Operation } from './operation.js'
import type { HeldTransaction } from './transaction.js'

/** One source's primary, held by a caller that steps through a transaction itself, below all extensions. */
export interface Participant extends Omit<HeldTransaction, 'onCutOff'> {
  readonly provider: string
  /** The same for all participants that share a pool. */
  readonly client: object
  /** The schema of the client's models, if it was given one. Raw SQL must name it. */
  readonly schema: string | undefined
  /** Takes a connection until `end`. It has no timeout, which would roll back behind the caller's back. */
  begin(options: { readonly maxWait: number; readonly isolationLevel: string | undefined }): Promise<void>
  /** Gives the connection back, also if it fails. Later statements use the pool. */
  end(how: 'commit' | 'rollback'): Promise<void>
  run(operation: Operation): Promise<unknown>
  execute(sql: string, ...values: unknown[]): Promise<unknown>
  query<Row>(sql: string, ...values: unknown[]): Promise<Row[]>
  diagnose(error: unknown): Diagnosis
  /** The server's own code where there is one, and else the client's or the system's. */
  codeOf(error: unknown): string | undefined
}
