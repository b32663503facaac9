import type { QueryConfig } from 'pg'
import { diagnose } from './diagnose.js'

/** The server has lost the prepared statement, or a migration has changed its result. */
const STALE = new Set<unknown>(['26000', '0A000'])

/** For all splits, since two may share a pool. */
const names = new Map<string, string>()
let count = 0

/**
 * Sends a prepared statement under a name of its text. Prisma names the statement's object, of which a view makes a copy
 * for each run, and two clients would give different statements one name.
 */
export function sendPrepared(query: QueryConfig, send: (query: QueryConfig) => Promise<unknown>): Promise<unknown> {
  const name = names.get(query.text) ?? `rw_split_prepared_${++count}`
  names.set(query.text, name)
  return send({ ...query, name }).catch((error: unknown) => {
    // Prisma tries once more, and that try needs a new name.
    if (STALE.has(diagnose(error).code) && names.get(query.text) === name) names.delete(query.text)
    throw error
  })
}
