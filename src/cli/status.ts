import { test } from '../core/sources/admission.js'
import { PRIMARY } from '../core/sources/config.js'
import type { Source } from '../core/sources/source.js'
import { sourceStatus, type TargetStatus } from '../core/sources/status.js'
import { Unreadable, type Fleet } from './fleet.js'
import { table, type Report } from './report.js'

interface ServerRow extends Pick<TargetStatus, 'role' | 'state' | 'lagMs' | 'freshness'> {
  readonly source: string
  readonly target: string
  readonly error: string | null
}

export async function status(fleet: Fleet): Promise<Report> {
  const found = await fleet.map(async (source): Promise<ServerRow[]> => {
    const rows = await fleet.visit(source, measure)
    if (!(rows instanceof Unreadable)) return rows
    return [
      { source, target: PRIMARY, role: 'primary', state: 'down', lagMs: null, freshness: null, error: rows.message },
    ]
  })
  const servers = found.flat()
  const cells = servers.map(({ source, target, role, state, lagMs, error }) => {
    const lag = role === 'primary' ? '' : lagMs === null ? 'unknown' : `${lagMs} ms`
    return [source, target, role, state, lag, error ?? '']
  })
  return {
    json: { ok: servers.every(({ state }) => state === 'up'), servers },
    lines: table(['SOURCE', 'SERVER', 'ROLE', 'STATE', 'LAG', 'ERROR'], cells),
  }
}

async function measure(source: Source): Promise<ServerRow[]> {
  await source.cluster.measure()
  // A server counts as up until it has failed for a while, and one without replicas is never probed.
  const tests = await Promise.all(source.cluster.servers.map((server) => test(server)))
  const { primary, replicas } = sourceStatus(source)
  return [primary, ...replicas].map(({ name, role, state, lagMs, freshness }) => {
    const result = tests.find(({ server }) => server.name === name)
    const error = result && 'failure' in result ? (result.failure.code ?? result.failure.fault) : null
    return { source: source.name, target: name, role, state: error ? 'down' : state, lagMs, freshness, error }
  })
}
