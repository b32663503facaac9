import type { Lag } from '../core/freshness/gate.js'
import { quote } from '../core/shared/quote.js'
import { now, pause } from '../core/shared/time.js'
import { test } from '../core/sources/admission.js'
import { checkOne } from '../core/sources/check.js'
import type { Cluster } from '../core/sources/cluster.js'
import { PRIMARY } from '../core/sources/config.js'
import type { Server } from '../core/sources/server.js'
import type { Source } from '../core/sources/source.js'
import type { Call } from './arguments.js'
import { Unreadable, type Fleet } from './fleet.js'
import { counted, type Report } from './report.js'

/** A new process knows that a replica is far behind only by watching it for that long. It watches at most so long. */
const MAX_WATCH_MS = 10_000
const WATCH_GAP_MS = 100

interface Problem {
  readonly source: string
  readonly target: string
  readonly code: string
  readonly message: string
}

export async function check(fleet: Fleet, call: Call): Promise<Report> {
  const places = new Map<string, string | undefined>()
  const tested = new Set<Cluster>()
  const examine = async (source: Source): Promise<Problem[]> => {
    const { cluster } = source
    const isTested = tested.has(cluster)
    const problems = await checkOne(fleet.core.directory.registry, source, tested)
    places.set(source.name, await placeOf(source))
    const maxLagMs = call.maxLagMs ?? (cluster.settings.freshness === 'window' ? Infinity : cluster.gate.maxLagMs)
    const isSound = ({ name }: Server): boolean => !problems.some((it) => it.target === name)
    if (isTested || maxLagMs === Infinity || !isSound(cluster.primary)) return problems
    return [...problems, ...(await lagProblems(source, cluster.replicas.filter(isSound), maxLagMs))]
  }
  const found = await fleet.map(async (source) => {
    const result = await fleet.visit(source, examine)
    if (!(result instanceof Unreadable)) return result
    return [{ source, target: PRIMARY, code: 'unreachable', message: `Source ${quote(source)}: ${result.message}` }]
  })

  const problems = [...found.flat(), ...sameDatabases(fleet.names, places)]
  const summary = `Checked ${counted(fleet.names.length, 'source')}, and found ${counted(problems.length, 'problem')}.`
  return {
    json: { ok: problems.length === 0, problems },
    lines: [...problems.map((it) => it.message), summary],
  }
}

/** The running server, the database and the schema, whatever URL leads there. A read-only source may be a second view. */
async function placeOf({ cluster, config, schema = 'public' }: Source): Promise<string | undefined> {
  const { reading, trouble } = cluster.health.primary
  // The test of a cluster that several schemas share may still be under way.
  const known = reading || trouble ? { reading } : await test(cluster.primary)
  const { instance, database } = ('reading' in known && known.reading) || {}
  return instance === undefined || config.readOnly ? undefined : JSON.stringify([instance, database, schema])
}

function sameDatabases(names: readonly string[], places: ReadonlyMap<string, string | undefined>): Problem[] {
  const owners = new Map<string, string>()
  return names.flatMap((source) => {
    const place = places.get(source)
    if (place === undefined) return []
    const first = owners.get(place) ?? owners.set(place, source).get(place)!
    if (first === source) return []
    const message = `Sources ${quote(first)} and ${quote(source)} are one database, so each sees the other's rows. Check their URLs.`
    return [{ source, target: PRIMARY, code: 'same-database', message }]
  })
}

async function lagProblems(source: Source, replicas: readonly Server[], maxLagMs: number): Promise<Problem[]> {
  const { cluster } = source
  const lagOf = ({ name }: Server): Lag | undefined => cluster.gate.lagOf(cluster.gate.progressOf(name))
  const isOver = (replica: Server): boolean => (lagOf(replica)?.lagMs ?? 0) > maxLagMs
  const deadline = now() + Math.min(maxLagMs + 1000, MAX_WATCH_MS)
  // A replica that has once been seen within the limit has passed.
  let suspects = replicas
  while (suspects.length > 0) {
    await cluster.measure()
    suspects = suspects.filter((it) => (lagOf(it)?.boundMs ?? Infinity) > maxLagMs)
    if (suspects.every(isOver) || now() > deadline) break
    await pause(WATCH_GAP_MS)
  }
  return suspects.map((replica) => {
    const [code, problem] = isOver(replica)
      ? ['lagging', `is more than ${maxLagMs} ms behind`]
      : ['lag-unknown', `could not be shown to be within ${maxLagMs} ms of its primary`]
    const message = `${quote(replica.name)} of source ${quote(source.name)} ${problem}. Check its replication.`
    return { source: source.name, target: replica.name, code, message }
  })
}
