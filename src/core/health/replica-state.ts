import { differIn, mismatchOf, type Reading } from '../freshness/position-reader.js'
import type { Health, ServerHealth } from './state.js'

type State = Pick<ServerHealth, 'state' | 'cause'>

/** A server's next state, from its verdict and from what it and the primary have said. */
export function stateOf(health: Health, server: ServerHealth): State {
  const is = (state: State['state'], cause?: string): State => ({ state, cause })
  const { reading, trouble } = server
  const primary = health.primary.reading

  if (server.verdict === 'down') return is('down', trouble?.failure.fault)
  if (server === health.primary) return is('up')
  const mismatch =
    reading && primary && (reading.standby || !server.isVouched) && mismatchOf(reading, primary, server.isDisowned)
  if (mismatch) return is('down', mismatch)
  if (server.isAhead || (server.fork.at && health.isLed)) return is('down', 'other-cluster')
  if (reading?.lacksAutocommit) return is('down', 'no-autocommit')
  // A replica that is waiting for its first probes is not down. One that was down stays down until it has shown the
  // right database.
  if (!server.isVouched && (server.state === 'down' || health.primary.verdict === 'down')) return is('down', 'untested')
  // One server behind a balanced URL may lag or be the primary. That does not take the URL out, since each read checks
  // its own server.
  if (server.isBalanced) return is('up')
  return is(reading && isPromoted(server, reading, primary) ? 'promoted' : 'up')
}

/** A server that was never a standby of this cluster, such as a logical copy, has not been promoted. */
function isPromoted({ wasStandby, deposedBy }: ServerHealth, reading: Reading, primary: Reading | undefined): boolean {
  const hasForked =
    reading.cluster !== undefined && reading.cluster === primary?.cluster && differIn('term', reading, primary)
  return !reading.standby && (wasStandby || hasForked || deposedBy !== undefined)
}
