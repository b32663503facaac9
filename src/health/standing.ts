import { isSameServer, mismatchOf, type Reading } from '../freshness/position-reader.js'
import { progressOf, UNKNOWN_PROGRESS, type Progress } from '../freshness/progress.js'
import { readingOf, type Health, type ServerHealth } from './state.js'
import { WINDOW_HOLD } from './timing.js'

const BY_WINDOW: Progress = { ...UNKNOWN_PROGRESS, method: 'window', windowFrom: -Infinity }

/** A server's state and progress, which follow from its verdict and from what it and the primary have said. */
export function standingOf(health: Health, server: ServerHealth): Pick<ServerHealth, 'state' | 'cause' | 'progress'> {
  const progress = server === health.primary ? UNKNOWN_PROGRESS : progressOn(health, server)
  const is = (state: ServerHealth['state'], cause?: string): ReturnType<typeof standingOf> => ({
    state,
    cause,
    progress,
  })
  const { reading, trouble } = server
  const primary = health.primary.reading

  if (server.verdict === 'down') return is('down', trouble?.failure.fault)
  if (server === health.primary) return is('up')
  const mismatch = reading && primary && (reading.standby || !server.isVouched) && mismatchOf(reading, primary)
  if (mismatch) return is('down', mismatch)
  if (server.isAhead || (server.fork.at && health.isLed)) return is('down', 'other-cluster')
  if (reading?.lacksAutocommit) return is('down', 'no-autocommit')
  if (!server.isVouched) return is('down', 'untested')
  if (reading && isPromoted(server, reading, primary)) return is('promoted')
  return is((progress.lagMs ?? 0) > (health.limits.maxLagMs ?? Infinity) ? 'lagging' : 'up')
}

/** A server that was never a standby of this cluster, such as a logical copy, has not been promoted. */
function isPromoted({ wasStandby, deposedBy }: ServerHealth, reading: Reading, primary: Reading | undefined): boolean {
  const hasForked =
    reading.cluster !== undefined && reading.cluster === primary?.cluster && reading.term !== primary.term
  return !reading.standby && (wasStandby || hasForked || deposedBy !== undefined)
}

function progressOn({ limits, primary, history }: Health, server: ServerHealth): Progress {
  if (limits.freshness === 'window') return BY_WINDOW
  const { reading } = server
  if (!reading || reading.isLogged === undefined) return UNKNOWN_PROGRESS
  const isPrimaryItself = isSameServer(reading, primary.reading)
  const lacksPosition = [
    ...(primary.reading?.isLogged === false ? [primary] : []),
    ...(!reading.replayed || (isPrimaryItself && !reading.standby) ? [server] : []),
  ]
  if (lacksPosition.length > 0) {
    return { ...BY_WINDOW, windowFrom: Math.max(...lacksPosition.map((it) => it.positionAt)) + WINDOW_HOLD }
  }
  if (!readingOf(server) || server.fork.at || server.fork.isInDoubt)
    return { ...UNKNOWN_PROGRESS, method: reading.method }
  return progressOf(reading, server.heardAt, history)
}
