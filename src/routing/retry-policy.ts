import { isOutage, type Diagnosis } from '../sources/connection.js'
import type { Operation } from './operation.js'

/** The server turned the user away. If a probe then gets in as the same user, the statement raised this itself. */
const DENIALS = new Set<unknown>(['28000', '3D000'])

/** One server's own trouble, which its probe does not meet: a file that is missing or corrupt, or no disk or memory. */
const DAMAGE = /^(?:58...|XX00[12]|53[12]00)$/

/** A value of an enum that a migration has added. */
const UNKNOWN_VALUE = '22P02'

export interface FailedRead {
  readonly diagnosis: Diagnosis
  readonly kind: Operation['kind']
  /** On `$replica()`. */
  readonly pinned: boolean
  /** It is a model's read, or the replica is known to be read-only. */
  readonly cannotWrite: boolean
  /** A server that stayed healthy has ended it before. */
  readonly wasEnded: boolean
  readonly hasEverAnswered: boolean
}

export type Move = 'to-primary' | 'to-replica' | 'past-crowd' | 'once-more' | 'fail'

/** What becomes of a read that failed on a replica, where that does not depend on the replica's probe. */
export function moveAtOnce({ diagnosis, pinned, cannotWrite }: FailedRead): Move | undefined {
  const { fault, isPrismas } = diagnosis
  if (isPrismas) return 'fail'
  if (fault === 'conflict') return cannotWrite ? 'to-replica' : 'fail'
  if (fault === 'needs-primary') return pinned ? 'fail' : 'to-primary'
  return undefined
}

export function moveAfterProbe(read: FailedRead, isDown: boolean): Move {
  const { fault, code, serverCode, isCrowding } = read.diagnosis
  const lacksMigration = fault === 'unsupported' || (read.kind === 'read' && serverCode === UNKNOWN_VALUE)
  // A server can turn a log-in away with the same codes.
  if (lacksMigration && (read.kind === 'read' || !read.pinned)) return isDown ? 'to-replica' : 'to-primary'
  const hadNoConnection = isDown && !read.hasEverAnswered && (fault !== 'disconnected' || isCrowding)
  const mayResend = read.cannotWrite || fault === 'unreachable' || hadNoConnection
  if (!mayResend) return 'fail'
  if (isDown) return 'to-replica'
  if (isCrowding) return 'past-crowd'
  const isServersFault = isOutage(fault) ? !DENIALS.has(code) : DAMAGE.test(serverCode ?? '')
  return isServersFault && !read.wasEnded ? 'once-more' : 'fail'
}

/** Whether an operation that failed on the primary provably did not run. SQL can commit a part, and then raise anything. */
export function didNotRun({ fault, isServers }: Diagnosis, operation: Operation): boolean {
  if (fault !== 'unreachable' && fault !== 'needs-primary') return false
  return !isServers || operation.isAtomic()
}
