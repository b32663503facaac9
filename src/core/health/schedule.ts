// Who is probed, and when. Nothing here repeats by itself while every server is well: each probe has a cause.
import { isUntested, type Health, type ServerHealth } from './state.js'
import { IN_USE, MAX_GAP, MIN_GAP, REFRESH, SILENCE, SLOW_GAP } from './timing.js'

/** The servers whose roles or databases work needs to know, and that are not about to be probed anyway. */
export function wantedByWork({ servers, primary, limits }: Health, at: number): ServerHealth[] {
  const needsTest = (it: ServerHealth): boolean =>
    (it === primary ? servers.some(isUntested) : isUntested(it)) && !it.reading && !it.trouble
  const needsRole = (it: ServerHealth): boolean => limits.followPrimary && at - it.askedAt >= REFRESH
  return servers.filter((it) => !it.isWanted && !it.probe && (needsTest(it) || needsRole(it)))
}

/** When the next probe of a server that has none under way is due. */
export function dueAt(health: Health, server: ServerHealth, at: number): number {
  const gap = gapOf(health, server, at)
  const due = gap === Infinity ? gap : server.askedAt + gap
  if (server === health.primary) return due
  return Math.min(due, Math.max(server.silentSince, server.askedAt) + SILENCE)
}

/**
 * A server that is not well is probed again and again, so that it can recover. The cases with shorter gaps come first.
 */
function gapOf({ isLed, usedAt, primary, servers }: Health, server: ServerHealth, at: number): number {
  const isUnled = !isLed && server.judgedAt > -Infinity
  const isMismatched = (it: ServerHealth): boolean => it.state === 'down' && it.verdict !== 'down'

  if (server.isWanted) return MIN_GAP
  if (server === primary && servers.some(({ fork }) => fork.isInDoubt)) return MIN_GAP
  if (isUnled && at - usedAt <= IN_USE) return SLOW_GAP
  if (server.trouble) return backOff(server, server.trouble.probes)
  if (isUnled || server.state === 'promoted' || server.unanswered.length > 0) return MAX_GAP
  // It may be the primary's answer that is out of date.
  return (server === primary ? servers.some(isMismatched) : isMismatched(server)) ? MAX_GAP : Infinity
}

/**
 * The fraction of a millisecond serves as a random number, which keeps many processes from probing at the same moments.
 */
function backOff({ askedAt }: ServerHealth, probes: number): number {
  return Math.min(SLOW_GAP * 2 ** probes, MAX_GAP) * (0.5 + (Math.abs(askedAt % 1) || 0) / 2)
}
