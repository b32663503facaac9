import { isDuringTransaction } from '../context/transaction-callback.js'
import type { RouteReason } from '../shared/events.js'
import type { Cluster } from '../sources/cluster.js'
import type { Subject } from './operation.js'

/** Why an operation or a transaction needs the primary, or undefined if a replica may have it. */
export function primaryReason(
  { kind, view, scope, readOnly }: Subject,
  { settings, replicas }: Pick<Cluster, 'settings' | 'replicas'>,
): RouteReason | undefined {
  if (kind === 'write') return 'write'
  if (view.role === 'primary') return 'pinned'
  if (view.role === undefined) {
    if (kind === 'raw-execute') return 'write'
    if (kind === 'transaction' && !readOnly) return 'transaction'
    if (isDuringTransaction()) return 'during-transaction'
    if (scope.role === 'primary') return 'pinned'
    if (kind === 'raw-query' && settings.rawReads === 'primary') return 'raw'
    if (settings.defaultRead === 'primary' && scope.role !== 'replica') return 'default-read'
  }
  return replicas.length > 0 ? undefined : 'no-replicas'
}
