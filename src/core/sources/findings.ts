// The mistakes that `check()` can name, and the rules by which it tells them from what servers say.
import { methodOf } from '../freshness/compare.js'
import { differIn, isSameServer, type Reading } from '../freshness/position-reader.js'
import { surplusOf } from '../freshness/succession.js'
import type { Settings } from './config.js'

export const ADVICE = {
  unreachable: 'could not be queried. Check that it is up, and the host, user, password and database in its URL',
  'primary-is-standby': 'is a standby, so writes will fail. Point it at the primary',
  'other-engine': 'is another kind of database than its primary. Check its client',
  'same-as-primary': 'is the primary itself, so it takes no load off it. Point it at a replica',
  duplicate: 'is the same server as an earlier replica. Check its URL',
  'other-cluster': "does not follow its primary's history. Point it at a replica of that primary",
  'other-database':
    'is connected to another database than its primary. Check the database in its URL, and the schema of its adapter',
  'other-settings':
    "would give other values than its primary, and so serves nothing. Give it the primary's settings for",
  'stray-transactions':
    'has transactions that its primary lacks, which followPrimary can take for a newer leader. If no other server has led since, rebuild it, or commit empty ones under those GTIDs on the primary',
  'no-autocommit':
    'leaves connections in a transaction, where they read old data. Give them autocommit = 1 and completion_type = NO_CHAIN',
  writable:
    "accepts writes. If it has been promoted, stop the old primary. Otherwise point it at a read-only standby, or set freshness: 'heartbeat' if it is a logical copy",
  'no-positions':
    "cannot be compared with its primary, so reads that must be fresh use the primary. Set freshness: 'heartbeat', or on MySQL turn on GTIDs. If you have set freshness: 'window', remove that. To accept old rows, set consistency: 'eventual'",
  balanced:
    'leads to several servers. Set balanced: true, so that every process knows this from its start, and never takes it for a new primary',
  'heartbeat-missing':
    'has no table rw_split_heartbeats that this user can read, so reads that must be fresh use the primary. Add the model RwSplitHeartbeat to your schema and migrate',
  'heartbeat-not-writable':
    'refuses or holds up writes to rw_split_heartbeats, so reads that must be fresh use the primary. Give this user INSERT and UPDATE on it, make id its primary key, and leave it unlocked',
  'heartbeat-not-replicated':
    "did not show a new row of its primary's rw_split_heartbeats within 3 s, so reads that must be fresh avoid it. Replicate that table, and let this user read it. If you have, the replica is behind",
  'lag-unknown': "is judged by the time window, so maxLagMs does not apply. Remove that option, or freshness: 'window'",
  'user-may-write':
    "would let this database user write, so rawReads: 'replica' sends it nothing. Use a user with no role and no SUPER, or set super_read_only",
} as const

export type Finding = keyof typeof ADVICE

/** A logical copy takes writes and has a history of its own. `freshness` declares one. */
export function isExpected(code: Finding, replica: Reading, { freshness, followPrimary }: Settings): boolean {
  const isOfCopy =
    code === 'writable' || code === 'other-cluster' || (code === 'other-database' && replica.isSubscriber)
  const mayBeElected = followPrimary && !replica.isSubscriber
  return freshness !== 'auto' && !replica.standby && !mayBeElected && isOfCopy === true
}

/** Where a replica works, but cannot keep a promise that the options make. */
export function weaknessesOf(
  replica: Reading,
  primary: Reading | undefined,
  settings: Settings,
  isBalanced = false,
): Finding[] {
  const codes: Finding[] = []
  const mayBePrimary = isBalanced && !replica.standby
  const isComparable = !primary || methodOf(replica, primary) !== undefined || (mayBePrimary && replica.isLogged)
  const { freshness, consistency, maxLagMs = Infinity } = settings
  if (freshness === 'window' ? consistency === 'strong' : !isComparable) codes.push('no-positions')
  if (freshness === 'window' && maxLagMs < Infinity) codes.push('lag-unknown')
  if (settings.rawReads === 'replica' && !replica.readOnly && !mayBePrimary) codes.push('user-may-write')
  return codes
}

export function compare(replica: Reading, primary: Reading | undefined, followsPrimary: boolean): Finding[] {
  const isOtherDatabase = differIn('database', replica, primary)
  const surplus = primary && surplusOf(replica, primary, followsPrimary)

  const codes: Finding[] = []
  if (isOtherDatabase) codes.push('other-database')
  if (isSameServer(replica, primary)) return isOtherDatabase ? codes : ['same-as-primary']
  if (surplus === 'strays') codes.push('stray-transactions')
  else if (differIn('cluster', replica, primary) || surplus === 'history') codes.push('other-cluster')
  // Of a server that names no database we know only that it answers.
  if (!replica.standby && replica.database !== undefined) codes.push('writable')
  return codes
}
