import { primaryHasWrites } from '../health/fitness.js'
import { andThen, type Awaitable } from '../shared/awaitable.js'
import { now } from '../shared/time.js'
import type { Server } from '../sources/server.js'
import type { Source } from '../sources/source.js'
import { primaryReason } from './policy.js'
import type { ReadYourWrites } from './read-your-writes.js'
import { primaryLacksWrites } from './refusals.js'
import { chooseFor, chooseNamed, refuseFallback, replicaBeforeLeader, waitFor, type Search } from './replica-chooser.js'
import type { Start } from './transaction.js'

/** The replica that a transaction is to run on, or undefined for the primary. */
export function replicaFor(source: Source, start: Start, sessions: ReadYourWrites): Awaitable<Server | undefined> {
  const { view, scope, readOnly } = start
  const isRead = (readOnly || view.role === 'replica') && !primaryReason({ kind: 'read', view, scope }, source)
  return andThen(source.survey(!isRead), () => (isRead ? search(source, start, sessions) : undefined))
}

async function search(
  source: Source,
  { view, scope, tried }: Start,
  sessions: ReadYourWrites,
): Promise<Server | undefined> {
  if (view.replica !== undefined) return chooseNamed(source, view.replica)
  const requirement = view.role === 'replica' ? undefined : sessions.requirement(source, scope.session)
  const search: Search = { requirement, tried, at: now(), startedAt: now() }
  for (;;) {
    const choice = chooseFor(source, search, now())
    if (typeof choice !== 'string') return choice
    const wait = waitFor(source, search, now())
    if (!wait && choice === 'fallback') refuseFallback(source)
    if (!wait) break
    await wait
  }
  const replica = await replicaBeforeLeader(source, search)
  if (replica) return replica
  if (requirement && !primaryHasWrites(source.monitor.health, requirement, now())) throw primaryLacksWrites(source)
  return undefined
}
