import { hasCandidates } from '../health/balancer.js'
import type { Needs } from '../health/evidence.js'
import { isFit, isTrusted } from '../health/fitness.js'
import { forCatchUp, forKnowledge, forLeaderOrReplica } from '../health/waiting.js'
import { andThen, type Awaitable } from '../shared/awaitable.js'
import { UnavailableError } from '../shared/errors.js'
import { quote } from '../shared/quote.js'
import { now } from '../shared/time.js'
import { describeFailure } from '../sources/admission.js'
import { serverNamed } from '../sources/changes.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'

interface Wish extends Needs {
  readonly batchKey?: string | undefined
  readonly tried?: readonly Server[] | undefined
}

/** The next replica that is up and fresh enough, or else why the primary must answer. */
export function chooseReplica(source: Source, wish: Wish, at: number): Server | 'not-caught-up' | 'fallback' {
  const { tried } = wish
  const { rotation, calm, monitor } = source
  const up = tried ? rotation.filter((replica) => !tried.includes(replica)) : rotation
  const isGuarded = wish.requirement !== undefined || wish.readOnly || source.settings.maxLagMs !== undefined
  if (isGuarded) monitor.noteRead(wish, at)
  const fit = isGuarded ? up.filter((replica) => isFit(monitor.health, source.healthOf(replica)!, wish, at)) : up

  // Overload is met by balancing: a busy replica gets a read only if no other can have it.
  const preferred = calm === rotation ? fit : fit.filter((replica) => calm.includes(replica))
  const candidates = preferred.length > 0 ? preferred : fit
  if (hasCandidates(candidates)) return source.balancer.choose(candidates, wish.batchKey)
  const mayHaveCaughtUp = monitor.health.servers.some((it) => it.state === 'lagging' && !isTrusted(it, at))
  return up.length > 0 || mayHaveCaughtUp ? 'not-caught-up' : 'fallback'
}

/** A read that may go to any replica, and so may move. */
export interface Search extends Wish {
  /** After a wait, it is judged by what was fresh enough at this time. */
  at: number
  readonly startedAt: number
  tried: Server[] | undefined
  hasWaited?: boolean
  isWaiting?: boolean
}

export function chooseFor(source: Source, search: Search, at: number): ReturnType<typeof chooseReplica> {
  return chooseReplica(source, search, search.hasWaited && !search.tried ? search.at : at)
}

/** What to wait for before choosing again, if anything may yet make a replica fit. */
export function waitFor(source: Source, search: Search, at: number): Promise<void> | undefined {
  const { monitor, settings } = source
  const knowledge = search.hasWaited ? undefined : monitor.until(forKnowledge(monitor.health, search, at))
  search.hasWaited = true
  if (knowledge || !search.requirement || search.tried || settings.waitForReplicaMs === 0) return knowledge

  const wait = forCatchUp(monitor.health, search, settings.waitForReplicaMs, search.startedAt, at)
  search.isWaiting = wait !== undefined
  if (wait) monitor.noteRead(search, at)
  return monitor.until(wait)?.then(() => void (search.at = now()))
}

/**
 * For a read that is about to go to the primary. With `followPrimary` it may have to wait for a leader, and gets a
 * replica instead if one becomes fit first.
 */
export function replicaBeforeLeader(source: Source, search: Search): Awaitable<Server | undefined> {
  if (!source.followsPrimary) return undefined
  const { monitor } = source
  const at = now()
  source.track()
  return andThen(monitor.until(forLeaderOrReplica(search, search.tried ?? [], at)), () => {
    const { isLed, steppedAt } = monitor.health
    const choice = source.isActive && !isLed && chooseReplica(source, search, Math.max(steppedAt, at))
    return typeof choice === 'object' ? choice : undefined
  })
}

/** Whether it is down or lagging, but not if it may hold another database. */
export function chooseNamed(source: Source, name: string): Server {
  const server = serverNamed(source, name)
  const health = source.healthOf(server)
  if (health?.isVouched && (health.state !== 'down' || health.verdict === 'down')) return server
  throw new UnavailableError(
    'NO_REPLICA_AVAILABLE',
    `${quote(name)} of source ${quote(source.name)} is not known to hold its primary's database. See $routing.check().`,
  )
}

export function refuseFallback(source: Source): void {
  if (source.settings.fallback !== 'error') return
  const states = source.replicas.map((replica) => {
    const { name, lastFailure } = replica
    const state = source.healthOf(replica)?.state
    if (state === 'up') return `${quote(name)} did not complete this read`
    return `${quote(name)} is ${state === 'down' && lastFailure ? describeFailure(lastFailure) : state}`
  })
  throw new UnavailableError(
    'NO_REPLICA_AVAILABLE',
    `No replica of source ${quote(source.name)} can serve this read, and fallback is 'error': ${states.join(', ')}. ` +
      'Try again later, or use $primary().',
  )
}
