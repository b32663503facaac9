import { mismatchOf, type Reading } from '../freshness/position-reader.js'
import { covers } from '../freshness/position.js'
import { withSample } from '../freshness/progress.js'
import { hasMoreOf, onKnownTimeline } from '../freshness/succession.js'
import type { Action, Evidence, Failure, Traffic } from './evidence.js'
import { forkOf, isOutrun } from './fork.js'
import { leaderOf } from './leader.js'
import { dueAt, wantedBy } from './schedule.js'
import { standingOf } from './standing.js'
import { initialServer, serverNamed, type Health, type ServerHealth } from './state.js'
import { PROBE_TIMEOUT, REFRESH, SPARE_AFTER } from './timing.js'
import { isPoolLost, judge, UNRESPONSIVE } from './verdict.js'

/** Only the oldest decides anything, and a server can stay silent for days. */
const MAX_UNANSWERED = 16

export interface Step {
  readonly health: Health
  readonly actions: readonly Action[]
  /** When to step again with a tick, if nothing else has happened by then. */
  readonly wakeAt: number
}

/** The whole of the health logic. It does no I/O, reads no clock, and leaves `before` as it is. */
export function step(before: Health, evidence: Evidence, trafficOf: (server: string) => Traffic, at: number): Step {
  const servers = before.servers.map((server) => ({ ...server }))
  const health: Health = {
    ...before,
    steppedAt: at,
    servers,
    primary: servers[before.servers.indexOf(before.primary)]!,
  }
  const actions: Action[] = []

  take(health, evidence, actions, at)
  let hasNews = evidence.kind !== 'tick' && evidence.kind !== 'read' && evidence.kind !== 'wrote'
  for (const server of health.servers) {
    const traffic = trafficOf(server.name)
    server.silentSince = traffic.silentSince
    if (conclude(health, server, traffic, actions, at)) hasNews = true
  }
  if (hasNews) {
    if (health.limits.followPrimary) elect(health)
    for (const server of health.servers) server.fork = forkOf(health, server)
    if (health.limits.followPrimary && isOutrun(health)) health.isLed = false
    for (const server of health.servers) Object.assign(server, standingOf(health, server))
  }
  if (evidence.kind === 'rested') return { health, actions, wakeAt: Infinity }

  let wakeAt = ask(health, health.primary, actions, at)
  for (const it of health.servers) if (it !== health.primary) wakeAt = Math.min(wakeAt, ask(health, it, actions, at))
  return { health, actions, wakeAt }
}

function take(health: Health, evidence: Evidence, actions: Action[], at: number): void {
  const { servers, primary, limits } = health
  const server = 'server' in evidence ? serverNamed(health, evidence.server) : undefined
  const want = (it: ServerHealth, isNow = it === primary || limits.followPrimary): void =>
    void (it.wanted = isNow ? 'now' : (it.wanted ?? 'soon'))

  switch (evidence.kind) {
    case 'probed':
      return server && takeProbe(health, server, evidence, actions, at)
    case 'failed':
      if (!server) return
      if (evidence.how === 'broke') server.doubtedAt = at
      if (evidence.how === 'read-only') hangUp(health, server, actions, at)
      // One that is down has its own, slower probes.
      if (server.verdict !== 'down') want(server, true)
      return
    case 'refused':
      if (!server) return
      server.isVouched &&= evidence.isVouched
      server.askedAt = at
      return decide(server, 'down', evidence.failure, at)
    case 'read':
      for (const it of wantedBy(health, evidence.needs, at)) want(it, evidence.needs.isWaiting || undefined)
      health.usedAt = at
      return
    case 'wrote':
      health.wroteAt = at
      if (evidence.isCertain) health.writer ??= { instance: undefined }
      if (primary.verdict !== 'down' || evidence.isCertain) want(primary)
      return
    case 'asked':
      for (const it of evidence.about === 'all' ? servers : [primary]) want(it)
      return
    case 'added':
      return void servers.push(initialServer(evidence.server))
    case 'removed':
      health.servers = servers.filter((it) => it !== server)
      return
    case 'rested':
      for (const it of servers)
        Object.assign(it, { wanted: undefined, probe: undefined, unanswered: [], doubtedAt: at, judgedAt: -Infinity })
      health.wroteAt = -Infinity
  }
}

function takeProbe(
  health: Health,
  server: ServerHealth,
  { line, askedAt, outcome }: Extract<Evidence, { kind: 'probed' }>,
  actions: Action[],
  at: number,
): void {
  const { probe } = server
  if (line === 'spare') server.hasSpare = outcome.is !== 'absent'
  else server.unanswered = server.unanswered.filter((it) => it !== askedAt)
  if (probe?.askedAt === askedAt) {
    const failure =
      'failure' in outcome && (line === 'pool' || outcome.is === 'refused') ? outcome.failure : probe.failure
    server.probe = { ...probe, failure, [line]: line === 'spare' && outcome.is === 'crowded' ? 'absent' : outcome.is }
  }
  if (outcome.is !== 'answered') return
  // However late it is, an answer shows that the pool works, and says what was so when it was asked for.
  if (line === 'pool' && probe?.askedAt !== askedAt) decide(server, 'up', undefined, at)
  if (askedAt > server.readAt)
    takeReading(health, server, onKnownTimeline(outcome.reading, server.reading), askedAt, actions, at)
}

function takeReading(
  health: Health,
  server: ServerHealth,
  reading: Reading,
  askedAt: number,
  actions: Action[],
  at: number,
): void {
  const isPrimary = server === health.primary
  const isSameWriter = server.reading?.standby === false && server.reading.instance === reading.instance
  if (reading.standby) server.writableSince = Infinity
  else if (!isSameWriter || server.readAt < server.doubtedAt) server.writableSince = askedAt
  if (reading.standby) Object.assign(server, { wasStandby: true, deposedBy: undefined })
  if (isPrimary ? reading.isLogged : reading.replayed) server.positionAt = askedAt
  const [before, after] = [server.reading?.replayed, reading.replayed]
  if (before && after && !covers(before, after)) server.delayMs = server.progress.lagMs ?? 0
  Object.assign(server, { reading, readAt: askedAt, heardAt: at })

  if (isPrimary && reading.standby && health.writer) hangUp(health, server, actions, at)
  if (isPrimary && !health.limits.followPrimary) sample(health)
  for (const it of health.servers) {
    it.isVouched ||= matchesPrimary(health, it)
    if (isPrimary && it.reading && it.heardAt <= askedAt) it.isAhead = hasMoreOf(reading, it.reading)
  }
}

function matchesPrimary({ primary }: Health, { reading }: ServerHealth): boolean {
  return reading !== undefined && primary.reading !== undefined && mismatchOf(reading, primary.reading) === undefined
}

/** A standby may lack our writes, so its position stands for the primary's only where no writer has been seen. */
function sample(health: Health): void {
  const { reading, readAt } = health.primary
  if (!reading || (reading.standby && health.writer)) return
  if (!reading.standby) health.writer = { instance: reading.instance }
  const { standby, replayed, isLogged } = reading
  if (isLogged)
    health.history = withSample(
      health.history,
      readAt,
      standby ? { ...reading, written: replayed, sent: replayed } : reading,
    )
}

function hangUp(health: Health, server: ServerHealth, actions: Action[], at: number): void {
  if (server !== health.primary || health.limits.readOnly || at - health.hungUpAt < REFRESH) return
  health.hungUpAt = at
  actions.push({ kind: 'hang-up', server: server.name })
}

function conclude(health: Health, server: ServerHealth, traffic: Traffic, actions: Action[], at: number): boolean {
  const { probe } = server
  const verdict = probe && judge(server, probe, traffic, server === health.primary, at)
  if (!verdict) return false
  if (isPoolLost(server, probe, traffic, server === health.primary, at)) {
    server.unanswered = []
    actions.push({ kind: 'renew', server: server.name })
  }
  server.probe = undefined
  server.judgedAt = probe.askedAt
  decide(server, verdict, probe.failure, at)
  return true
}

function decide(
  server: ServerHealth,
  verdict: ServerHealth['verdict'],
  failure: Failure | undefined,
  at: number,
): void {
  const { since = at, probes = -1 } = (verdict === server.verdict && server.trouble) || {}
  server.trouble = verdict === 'up' ? undefined : { failure: failure ?? UNRESPONSIVE, since, probes: probes + 1 }
  server.verdict = verdict
  if (verdict === 'down') server.doubtedAt = at
}

function elect(health: Health): void {
  const { primary: old } = health
  if (old.verdict === 'down' || old.reading?.standby) health.tenure = undefined
  const leader = leaderOf(health)
  health.isLed = leader !== undefined
  if (!leader?.reading) return

  const { instance = '', term, cluster, origins } = leader.reading
  if (leader !== old || health.tenure !== instance) {
    for (const it of health.servers) {
      const isOutOfSight = it.verdict === 'down' && it.reading?.standby !== true
      if (it !== leader && (it === old || it === health.servers[0] || isOutOfSight) && !it.reading?.standby)
        it.deposedBy = { term: term ?? it.deposedBy?.term, cluster: cluster ?? it.deposedBy?.cluster, origins }
    }
  }
  leader.deposedBy = undefined
  leader.isVouched = true
  health.primary = leader
  health.tenure = instance
  sample(health)
}

/** Starts a probe, or its second line, if that is due. Gives the next time at which to look again. */
function ask(health: Health, server: ServerHealth, actions: Action[], at: number): number {
  if (!server.probe) {
    const due = dueAt(health, server, at)
    if (due > at) return due
    server.probe = { askedAt: at, pool: 'unasked', spare: 'unasked' }
    server.askedAt = at
    server.wanted = undefined
  }

  const { askedAt, pool, spare } = server.probe
  // Each probe that a server leaves unanswered holds a connection, which should not be one of the application's.
  const sparesPool = server.hasSpare && server.verdict === 'down' && server.trouble?.failure === UNRESPONSIVE
  const start = (line: 'pool' | 'spare'): void => {
    server.probe = { ...server.probe!, [line]: 'pending' }
    if (line === 'pool') server.unanswered = [...server.unanswered.slice(0, MAX_UNANSWERED), askedAt]
    actions.push({ kind: 'probe', server: server.name, line, askedAt })
  }
  if (pool === 'unasked' && (!sparesPool || (spare !== 'unasked' && spare !== 'pending'))) start('pool')
  if (spare === 'unasked' && (sparesPool || pool === 'crowded' || at >= askedAt + SPARE_AFTER)) start('spare')
  return askedAt + (server.probe.spare === 'unasked' ? SPARE_AFTER : PROBE_TIMEOUT)
}
