import type { Choice } from '../context/view.js'
import { RoutingError, UnavailableError } from '../shared/errors.js'
import { quote } from '../shared/quote.js'
import { describeFailure } from '../sources/admission.js'
import type { Cluster } from '../sources/cluster.js'
import { PRIMARY } from '../sources/config.js'
import type { Connection } from '../sources/connection.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import type { Operation, Subject } from './operation.js'
import type { Refusal } from './select-server.js'

export function refuseWriteOnReplica(operation: Subject, view: Choice): void {
  if (operation.kind === 'write' && view.role === 'replica') throw writeOnReplica(operation)
}

/** For where no read-only transaction keeps raw SQL from writing. */
export function refuseUnguardedSql(operation: Operation, view: Choice): void {
  if (view.role === 'replica' && operation.kind !== 'read' && !operation.looksLikeRead?.())
    throw writeOnReplica(operation)
}

export function writeOnReplica(operation: Subject): RoutingError {
  return new RoutingError(
    'WRITE_ON_REPLICA',
    `${nameOf(operation)} ${operation.kind === 'write' ? 'is a write' : 'could write on this server'}, and $replica() is for reads. Call it on the client itself or on $primary().`,
  )
}

export function isWriteOnReadOnly({ kind }: Operation, source: Source): boolean {
  return source.config.readOnly && (kind === 'write' || kind === 'raw-execute')
}

export function writeOnReadOnly(operation: Operation, source: Source): RoutingError {
  return new RoutingError(
    'READ_ONLY_SOURCE',
    `${nameOf(operation)} is a write, and source ${quote(source.name)} is readOnly. Send it to another source.`,
  )
}

/** Other raw SQL is left to the server, which refuses what writes. */
export function refuseWriteInReadOnly(operation: Operation): void {
  if (operation.kind !== 'write' && !operation.escapesTransaction()) return
  throw new RoutingError(
    'READ_ONLY_TRANSACTION',
    `${nameOf(operation)} is a write, and the transaction is readOnly. Move the write out, or remove that option.`,
  )
}

export function otherSource(transaction: string, wanted: string): RoutingError {
  return new RoutingError(
    'TRANSACTION_MISMATCH',
    `The transaction is on source ${quote(transaction)}, and this operation belongs to ${quote(wanted)}. ` +
      'Move the operation out, or start a transaction on its source. To commit on both at once, see atomic().',
  )
}

export function otherServer(wanted: Choice): RoutingError {
  return new RoutingError(
    'TRANSACTION_MISMATCH',
    `Cannot use $${wanted.role} inside of a transaction that runs on another server. ` +
      `Move the operation out, or start the transaction on that $${wanted.role}() view.`,
  )
}

export function unroutedMember(): RoutingError {
  return new RoutingError(
    'TRANSACTION_MISMATCH',
    'A part of this transaction was made on the unrouted client. Use the extended client.',
  )
}

export function bypassed(operation: Operation, source: string): RoutingError {
  return new RoutingError(
    'ROUTER_BYPASSED',
    `${nameOf(operation)} belongs to source ${quote(source)}, but was made on the client from before readWriteSplit, or ` +
      'was answered by an earlier extension. Apply readWriteSplit first, and in a subclass use methods in place of fields that hold this. ' +
      "For the default database, use $source('default').",
  )
}

/** The client from before our extension knows only its own pool, on the server that was given as the primary. */
export function refuseMovedPrimary({ primary }: Cluster, connection: Connection): void {
  if (primary.name === PRIMARY && connection === primary.pool.client) return
  throw new RoutingError(
    'TRANSACTION_MISMATCH',
    'The primary or its pool has been replaced, and a part of this transaction was made on the unrouted client. ' +
      'Use the extended client, and apply readWriteSplit before all other extensions.',
  )
}

export function refusalOf(why: Refusal, cluster: Cluster, replicaName = ''): UnavailableError {
  const name = quote(cluster.name)
  const messages: Record<Refusal, string> = {
    'no-leader': `Source ${name} has no server that is clearly its primary: none takes writes, or several do. Nothing was sent. Try again later, or see $routing.check().`,
    'primary-lacks-writes': `The primary of source ${name} is a standby or a former primary, and no server is known to have this session's writes. Point its URL at the new primary, or set followPrimary.`,
    'no-replica': `No replica of source ${name} can serve this read, and fallback is 'error': ${statesOf(cluster)}. Try again later, or send the read to the primary.`,
    'unverified-replica': `This replica of source ${name} has not shown that it follows its primary, with the same settings: ${statesOf(cluster, replicaName)}. See $routing.check().`,
    overloaded: `The replicas of source ${name} are overloaded, and the quarter of the primary's pool that their reads may use is full. Nothing was sent. Try again later, or give the replicas larger pools.`,
  }
  const lacksPrimary = why === 'no-leader' || why === 'primary-lacks-writes'
  return new UnavailableError(lacksPrimary ? 'NO_PRIMARY' : 'NO_REPLICA_AVAILABLE', messages[why])
}

/** Of the replica that was named, or else of those that take turns. */
function statesOf(cluster: Cluster, name?: string): string {
  const describe = (replica: Server): string => {
    const state = cluster.stateOf(replica)
    if (state === 'up') return 'did not complete this read'
    return `is ${state === 'down' && replica.lastFailure ? describeFailure(replica.lastFailure) : state}`
  }
  const meant = cluster.replicas.filter((it) => (name === undefined ? it.weight > 0 : it.name === name))
  return meant.map((it) => `${quote(it.name)} ${describe(it)}`).join(', ')
}

export function changedServer(): UnavailableError {
  return new UnavailableError(
    'NO_REPLICA_AVAILABLE',
    "While this raw SQL ran, its replica's URL turned out to lead to a server that takes writes, so it was not sent " +
      'again. If the URL leads to several servers, set balanced: true.',
  )
}

export function nameOf({ model, name }: Subject): string {
  return model === undefined ? name : `${model}.${name}`
}
