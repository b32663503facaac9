// Whether a replica would give its primary's answers, by what the two have said of themselves.
import { differIn, isSameServer, type Reading } from './position-reader.js'
import { isSuperseded } from './succession.js'

/** `'not-following'` means that proof is missing. It is ignored for a replica that has given proof before. */
export type Mismatch = 'other-database' | 'other-cluster' | 'not-following' | 'other-settings'

export interface Declaration {
  /** Any but `'auto'` declares that the replicas are copies, even if they cannot show that. */
  readonly freshness: 'auto' | 'heartbeat' | 'window'
  /** Only the default source may have a copy on its primary's own server. Elsewhere that is likely another tenant. */
  readonly isDefaultSource: boolean
}

export function mismatchOf(replica: Reading, primary: Reading, declaration: Declaration): Mismatch | undefined {
  const isDeclared = declaration.freshness !== 'auto'
  const isPrimaryServer = isSameServer(replica, primary)
  const isCopy = isDeclared && !replica.standby && (!isPrimaryServer || declaration.isDefaultSource)
  if (!isCopy && (differIn('database', replica, primary) || replica.schema !== primary.schema)) return 'other-database'
  if (replica.standby && (replica.method !== primary.method || differIn('cluster', replica, primary)))
    return 'other-cluster'
  if (!isDeclared && !isPrimaryServer && !follows(replica, primary)) return 'not-following'
  return differingSettings(replica, primary).length > 0 ? 'other-settings' : undefined
}

export function differingSettings({ settings: ours }: Reading, { settings: theirs }: Reading): string[] {
  const names: string[] = []
  if (ours && theirs) for (const [name, value] of ours) if (theirs.get(name) !== value) names.push(name)
  return names
}

/** A server that takes writes must show the primary's own changes. One that does not must only show no other history. */
function follows(replica: Reading, primary: Reading): boolean {
  if (primary.origins && replica.origins?.counts.has(primary.origins.own)) return true
  if (!replica.standby && !replica.isFollowing) return false
  const { method, replayed } = replica
  if (method !== 'gtid' || !replayed?.size || !primary.written?.size) return true
  const isShared = (stream: string): boolean => [primary.written, primary.replayed].some((it) => it?.has(stream))
  // MySQL servers that were cloned from one image share its transactions.
  return [...replayed.keys()].some(isShared) && !(replica.origins && isSuperseded(primary, replica))
}
