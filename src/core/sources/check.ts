import { differingSettings, mismatchOf } from '../freshness/mismatch.js'
import type { Reading } from '../freshness/position-reader.js'
import { mapInParallel } from '../shared/awaitable.js'
import { quote } from '../shared/quote.js'
import { now } from '../shared/time.js'
import { describeFailure, test, type TestResult } from './admission.js'
import { showsBeat } from './check-heartbeat.js'
import type { Directory } from './directory.js'
import { ADVICE, compare, isExpected, weaknessesOf, type Finding } from './findings.js'
import type { Registry } from './registry.js'
import type { Server } from './server.js'
import type { Source } from './source.js'
import { leadsToSeveral } from './survey.js'
import { OPEN_SOURCES } from './visits.js'

export interface CheckProblem {
  readonly source: string
  readonly target: string
  readonly code: Finding
  readonly message: string
}

export interface CheckResult {
  readonly ok: boolean
  readonly problems: readonly CheckProblem[]
}

export async function checkAll({ registry, visits }: Directory): Promise<CheckResult> {
  const check = async (source: Source): Promise<CheckProblem[]> =>
    registry.isCurrent(source) ? checkOne(registry, source) : []
  const found = await mapInParallel(registry.sources, OPEN_SOURCES, (it) => visits.visit(it.name, () => check(it)))
  const problems = found.flat()
  return { ok: problems.length === 0, problems }
}

export async function checkOne(registry: Registry, source: Source): Promise<CheckProblem[]> {
  const wasActive = source.isActive
  try {
    return await checkSource(registry.hold(source))
  } finally {
    // Probes of a server that has failed its test would keep a script alive that does nothing but check.
    if (!wasActive && source.work.count === 1) source.rest()
    registry.release(source)
  }
}

async function checkSource(source: Source): Promise<CheckProblem[]> {
  const report = (result: TestResult, codes: Finding[]): CheckProblem[] =>
    ('failure' in result ? (['unreachable'] as const) : codes).map((code) => {
      const { name } = result.server
      const names = code === 'other-settings' ? ofSettings(result).join(', ') : ''
      const detail = 'failure' in result ? `: ${describeFailure(result.failure)}.` : names ? `: ${names}.` : '.'
      const message = `${quote(name)} of source ${quote(source.name)} ${ADVICE[code]}${detail}`
      return { source: source.name, target: name, code, message }
    })

  await source.untilLed()
  for (const server of source.servers) server.reader.forgetRefusals()
  // Replicas first: one that follows this primary cannot then be ahead of it.
  const replicas = await Promise.all(source.replicas.map((replica) => probe(source, replica)))
  const result = await probe(source, source.primary)
  const primary = 'reading' in result ? result.reading : undefined

  const ofSettings = (it: TestResult): string[] =>
    primary && 'reading' in it ? differingSettings(it.reading, primary) : []

  const findings = new Map(
    await Promise.all(replicas.map(async (it) => [it, await examine(source, it, primary)] as const)),
  )

  const mistakesOf = (replica: TestResult): Finding[] => {
    if (!('reading' in replica)) return []
    if (primary && replica.server.connection.provider !== result.server.connection.provider) return ['other-engine']
    const mismatch = primary && mismatchOf(replica.reading, primary, source.health.limits)
    if (replica.server.isBalanced) {
      if (mismatch) return [mismatch === 'not-following' ? 'other-cluster' : mismatch]
      return weaknessesOf(replica.reading, primary, source.settings, true)
    }
    const codes = compare(replica.reading, primary, source.followsPrimary).filter(
      (code) => !isExpected(code, replica.reading, source.settings),
    )
    const { instance } = replica.reading
    const first = replicas.find((it) => 'reading' in it && it.reading.instance === instance)
    if (mismatch === 'other-settings' || (mismatch === 'other-database' && !codes.includes(mismatch)))
      codes.push(mismatch)
    if (codes.length > 0) return codes
    return instance !== undefined && first !== replica
      ? ['duplicate']
      : weaknessesOf(replica.reading, primary, source.settings)
  }
  return [
    ...report(result, primary?.standby && !source.config.readOnly ? ['primary-is-standby'] : []),
    ...(primary?.heartbeat?.problem && replicas.length > 0
      ? report(result, [`heartbeat-${primary.heartbeat.problem}`])
      : []),
    ...replicas.flatMap((replica) => report(replica, [...mistakesOf(replica), ...findings.get(replica)!])),
    ...[result, ...replicas].flatMap((it) =>
      'reading' in it && it.reading.lacksAutocommit ? report(it, ['no-autocommit']) : [],
    ),
  ]
}

/** The findings that need more queries. */
async function examine(source: Source, result: TestResult, primary: Reading | undefined): Promise<Finding[]> {
  const { server } = result
  if (!('reading' in result)) return []
  if (!server.isBalanced && (await leadsToSeveral(server.connection))) source.noteBalanced(server)
  const codes: Finding[] = server.isBalanced && !server.declaredBalanced ? ['balanced'] : []
  if (primary?.heartbeat?.written && !(await showsBeat(server, primary))) codes.push('heartbeat-not-replicated')
  return codes
}

/** The monitor learns what the test has shown, and routes by it. */
async function probe(source: Source, server: Server): Promise<TestResult> {
  const askedAt = now()
  const testing = test(server, { beats: server === source.primary && source.replicas.length > 0 })
  server.addWork(testing, askedAt)
  const result = await testing
  // The test also fails on a pool that is only full, so the monitor's own probe decides.
  if ('failure' in result) await source.isDown(server, now())
  else {
    const outcome = { is: 'answered', reading: result.reading } as const
    source.monitor.note({ kind: 'probed', server: server.name, line: 'pool', askedAt, outcome })
  }
  return result
}
