// Raw SQL on `$replica()` must not write, though its server may take writes: the primary can stand in for a replica,
// and a replica can be a logical copy, or have been promoted.
import { REFRESH } from '../health/timing.js'
import { now } from '../shared/time.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import { FailedCheck, leaseOn } from './checked-read.js'
import type { Lease, Operation } from './operation.js'
import { writeOnReplica } from './refusals.js'

/** Sends it in a read-only transaction, unless it looks like a read and its server has just said that it refuses writes. */
export async function sendGuarded(
  source: Source,
  server: Server,
  operation: Operation,
  send: (lease?: Lease) => Promise<unknown>,
): Promise<unknown> {
  const { reading, readAt } = source.cluster.gate.progressOf(server.name)
  const age = now() - readAt
  if (server !== source.cluster.primary && age > REFRESH) source.cluster.questions.ask(server)
  const isStandby = reading?.readOnly === true && !server.isBalanced
  const isSure = isStandby && age <= 2 * REFRESH && readAt >= server.setbackAt && !server.isUnsure
  const looksLikeRead = operation.looksLikeRead!()
  if (looksLikeRead && (isSure || !server.connection.hasReadOnly)) return send()
  if (!server.connection.hasReadOnly || operation.escapesTransaction()) throw writeOnReplica(operation)

  const lease = await leaseOn(source, server, operation).catch((error: unknown) => {
    if (server.canCheck) throw error
  })
  // Without transactions, only the server can refuse a write.
  if (!lease && !isStandby) throw writeOnReplica(operation)
  try {
    return await send(lease ?? undefined)
  } catch (error) {
    // An extension of the server's own client has taken it out of the transaction.
    throw error instanceof FailedCheck ? writeOnReplica(operation) : error
  } finally {
    lease?.end()
  }
}
