import { differIn, isSameServer, type Reading } from '../freshness/position-reader.js'
import { surplusOf } from '../freshness/succession.js'
import { quote } from '../shared/quote.js'
import { now } from '../shared/time.js'
import { describeFailure, test, type TestResult } from './admission.js'
import type { Settings } from './config.js'
import type { Registry } from './registry.js'
import type { Server } from './server.js'
import type { Source } from './source.js'

const SOURCES_AT_ONCE = 8

const ADVICE = {
  unreachable: 'gave no connection. Check the host, user, password and database in its URL, and that it is up',
  'primary-is-standby': 'is a standby, so writes will fail. Point it at the primary',
  'other-engine': 'is another kind of database than its primary. Check its client',
  'same-as-primary': 'is the primary itself, so it takes no load off it. Point it at a replica',
  duplicate: 'is the same server as an earlier replica. Check its URL',
  'other-cluster': "does not follow its primary's history. Point it at a replica of that primary",
  'other-database': 'is connected to another database than its primary. Check the database in its URL',
  'stray-transactions':
    'has transactions that its primary lacks, which followPrimary can take for a newer leader. If no other server has led since, rebuild it, or commit empty ones under those GTIDs on the primary',
  'no-autocommit':
    'leaves connections in a transaction, where they read old data. Give them autocommit = 1 and completion_type = NO_CHAIN',
  writable: 'accepts writes. Unless it is a logical copy, point it at a read-only standby',
  'no-positions':
    "gives no replication position, so sessions rely on windowMs, and maxLagMs cannot apply. Turn on GTIDs or allow the position functions, or accept this with freshness: 'window'",
  'lag-unknown': "is judged by the time window, so maxLagMs does not apply. Remove that option, or freshness: 'window'",
  'user-may-write':
    "would let this database user write, so rawReads: 'replica' sends it nothing. Use a user with no role and no SUPER, or set super_read_only",
} as const

export interface CheckProblem {
  readonly source: string
  readonly target: string
  readonly code: keyof typeof ADVICE
  readonly message: string
}

export interface CheckResult {
  readonly ok: boolean
  readonly problems: readonly CheckProblem[]
}

export async function checkAll(registry: Registry): Promise<CheckResult> {
  const { sources } = registry
  const problems: CheckProblem[] = []
  for (let start = 0; start < sources.length; start += SOURCES_AT_ONCE) {
    const group = sources.slice(start, start + SOURCES_AT_ONCE).filter((source) => registry.isCurrent(source))
    const checks = group.map((source) => checkSource(registry.hold(source)).finally(() => registry.release(source)))
    problems.push(...(await Promise.all(checks)).flat())
  }
  return { ok: problems.length === 0, problems }
}

async function checkSource(source: Source): Promise<CheckProblem[]> {
  const report = (result: TestResult, codes: CheckProblem['code'][]): CheckProblem[] =>
    ('failure' in result ? (['unreachable'] as const) : codes).map((code) => {
      const { name } = result.server
      const detail = 'failure' in result ? `: ${describeFailure(result.failure)}.` : '.'
      const message = `${quote(name)} of source ${quote(source.name)} ${ADVICE[code]}${detail}`
      return { source: source.name, target: name, code, message }
    })

  await source.survey(true)
  // Replicas first: one that follows this primary cannot then be ahead of it.
  const replicas = await Promise.all(source.replicas.map(probe))
  const result = await probe(source.primary)
  const primary = 'reading' in result ? result.reading : undefined

  const mistakesOf = (replica: TestResult): CheckProblem['code'][] => {
    if (!('reading' in replica)) return []
    if (primary && replica.server.connection.provider !== result.server.connection.provider) return ['other-engine']
    const codes = compare(replica.reading, primary, source.followsPrimary)
    const { instance } = replica.reading
    const first = replicas.find((it) => 'reading' in it && it.reading.instance === instance)
    if (codes.length > 0) return codes
    return instance !== undefined && first !== replica
      ? ['duplicate']
      : weaknessesOf(replica.reading, primary, source.settings)
  }
  return [
    ...report(result, primary?.standby && !source.config.readOnly ? ['primary-is-standby'] : []),
    ...replicas.flatMap((replica) => report(replica, mistakesOf(replica))),
    ...[result, ...replicas].flatMap((it) =>
      'reading' in it && it.reading.lacksAutocommit ? report(it, ['no-autocommit']) : [],
    ),
  ]
}

/** Where a replica works, but cannot keep a promise that the options make. */
function weaknessesOf(replica: Reading, primary: Reading | undefined, settings: Settings): CheckProblem['code'][] {
  const codes: CheckProblem['code'][] = []
  const lacksPosition = primary?.isLogged === false || (replica.isLogged !== undefined && !replica.replayed)
  if (settings.freshness === 'auto' && lacksPosition) codes.push('no-positions')
  if (settings.freshness === 'window' && settings.maxLagMs !== undefined) codes.push('lag-unknown')
  if (settings.rawReads === 'replica' && !replica.readOnly) codes.push('user-may-write')
  return codes
}

async function probe(server: Server): Promise<TestResult> {
  server.begin(now())
  return test(server).finally(() => server.work.end())
}

function compare(replica: Reading, primary: Reading | undefined, followsPrimary: boolean): CheckProblem['code'][] {
  const isOtherDatabase = differIn('database', replica, primary)
  const surplus = primary && surplusOf(replica, primary, followsPrimary)

  const codes: CheckProblem['code'][] = []
  if (isOtherDatabase) codes.push('other-database')
  if (isSameServer(replica, primary)) return isOtherDatabase ? codes : ['same-as-primary']
  if (surplus === 'strays') codes.push('stray-transactions')
  else if (differIn('cluster', replica, primary) || surplus === 'history') codes.push('other-cluster')
  // Of a server that names no database we know only that it answers.
  if (!replica.standby && replica.database !== undefined) codes.push('writable')
  return codes
}
