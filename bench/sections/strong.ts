import type { ReadWriteSplitOptions } from 'prisma-extension-rw-split'
import { MYSQL_VERSION, withDistantPostgres, withMysql, withPgbouncer, withPostgres } from '../support/databases.js'
import type { Condition, Database, WithDatabase } from '../support/databases.js'
import { during } from '../support/load.js'
import { formatRatio, shuffledRounds } from '../support/paired.js'
import { installPrisma8 } from '../support/prisma8.js'
import { number, OURS, percent, seconds, table, type Row } from '../support/report.js'
import { NODE_24, selectedCases, selectedNodes } from '../support/selection.js'
import { median, sum } from '../support/stats.js'
import { withWorkers, type Remote } from '../support/worker.js'
import type * as Strong from '../workers/strong.js'

/** Each setup starts its own servers. */
export const standbys = 0

/** Long enough for several writes, and for the callers to fall out of step. */
const TURN_MS = 50
const CLIENTS = ['plain', 'ours'] as const

interface Load extends Condition {
  title: string
  /** Default: 16. */
  callers?: number
  /** Default: busy. */
  writer?: Strong.Writer
  isFresh?: boolean
  /** The most for the time and the statements, and the least for the percentage on replicas. */
  targets?: { time?: number; statements?: number; share?: number }
}

const BUSY: Load[] = [
  { title: 'busy, 16 callers', targets: { time: 1.25, statements: 0.4, share: 90 } },
  { title: 'busy, one caller', callers: 1, targets: { time: 1.8 } },
]
const ANYWHERE: Load[] = [
  ...BUSY,
  { title: 'busy, one caller, replay paused', callers: 1, isPaused: true, targets: { time: 1.8 } },
  { title: 'write transactions of 60 ms', writer: 'transactions', targets: { share: 90 } },
  { title: 'one open transaction', writer: 'open', targets: { share: 80 } },
]
const LAGGING: Load = { title: 'busy, 10 ms of lag', lagMs: 10, targets: { share: 90 } }
const ALL: Load[] = [
  ...ANYWHERE,
  LAGGING,
  { title: 'busy, 50 ms of lag', lagMs: 50 },
  { title: 'busy, 200 ms of lag', lagMs: 200 },
  { title: 'busy, no position functions', refusesPositions: true, targets: { share: 90 } },
  // These come last, since before Node 24 a session slows its whole process.
  { title: 'fresh session, busy', callers: 1, isFresh: true, targets: { time: 3 } },
  { title: 'fresh session, no writer', callers: 1, isFresh: true, writer: 'none', targets: { time: 3 } },
]

const FRESH_OPTIONS = { consistency: 'eventual', waitForReplicaMs: 50 } as const

interface Setup {
  name: string
  withDatabase: WithDatabase
  loads: Load[]
  options?: ReadWriteSplitOptions
  isPrisma8?: boolean
}

/** The targets are for the first. */
const SETUPS: Setup[] = [
  { name: 'PostgreSQL', withDatabase: withPostgres, loads: ALL },
  { name: 'Prisma 8, on PostgreSQL', withDatabase: withPostgres, loads: BUSY, isPrisma8: true },
  { name: '1 ms away', withDatabase: withDistantPostgres, loads: BUSY },
  { name: 'PgBouncer', withDatabase: withPgbouncer, loads: [...ANYWHERE, LAGGING] },
  {
    name: 'PgBouncer, `balanced: false`',
    withDatabase: withPgbouncer,
    loads: [...ANYWHERE, LAGGING],
    options: { balanced: false },
  },
  { name: `MySQL ${MYSQL_VERSION}`, withDatabase: withMysql, loads: ANYWHERE },
]

type Worker = Remote<typeof Strong>
type Turn = Awaited<ReturnType<Worker['turn']>> & Awaited<ReturnType<Database['usage']>>

export async function run(_: unknown, quick: boolean) {
  const [warmUpMs, measureMs] = quick ? [500, 600] : [16_000, 6000]
  const { node, version } = selectedNodes()[0]!
  const cases = selectedCases(
    SETUPS.flatMap((setup) => setup.loads.map((load) => ({ title: `${setup.name}: ${load.title}`, setup, load }))),
  )
  const tables: string[] = []
  for (const setup of new Set(cases.map((it) => it.setup))) {
    const rows: Row[] = []
    if (setup.isPrisma8) installPrisma8()
    await setup.withDatabase((database) =>
      withWorkers(async (start) => {
        const [reader, writer] = [
          start<typeof Strong>('strong', setup.isPrisma8 ? NODE_24 : node),
          start<typeof Strong>('strong', node),
        ]
        const measure = async (load: Load, durationMs: number) => {
          await database.enter(load)
          await writer.startWriting({ url: database.writerUrl, kind: load.writer ?? 'busy' })
          const options = load.isFresh ? FRESH_OPTIONS : { ...setup.options }
          await reader[setup.isPrisma8 ? 'connectPrisma8' : 'connect']({ urls: database.urls, options })
          await play(database, reader, load, 0.25 * measureMs)
          const turns = await play(database, reader, load, durationMs)
          await Promise.all([reader.disconnect(), writer.stopWriting()])
          return turns
        }
        await measure(BUSY[0]!, warmUpMs)
        for (const { load } of cases.filter((it) => it.setup === setup))
          rows.push(rowOf(load, await measure(load, measureMs), setup === SETUPS[0]))
      }),
    )
    tables.push(`### ${setup.name}`, table(rows))
  }
  return [
    `Point reads on Node ${version}, by ${OURS} with default options and two replicas, against a plain client on the primary. ` +
      'There are 16 callers who read without pause, unless a row says otherwise. A fresh session has one caller and one read, with ' +
      "`consistency: 'eventual', waitForReplicaMs: 50`.",
    'Another process writes. "Busy" is 85 updates a second. The transactions of 60 ms follow each other without pause, and each ' +
      'begins with an update. The open transaction updates a row twice a second, and nobody commits. Lag is ' +
      '`recovery_min_apply_delay`. "1 ms away" is PostgreSQL behind a proxy that adds that much to each round trip of the ' +
      'readers, and nothing to replication. PgBouncer is in transaction mode, and the plain client uses it too.',
    `Both clients share a process, which warms up for ${seconds(warmUpMs)}. For each row, two new clients take turns of ${TURN_MS} ms ` +
      `in shuffled rounds for ${seconds(measureMs)}. A ratio is the median over the rounds, with its 95% interval. A turn's time is the mean ` +
      'of its reads, so it includes the waits. The primary itself counts the statements that it runs for the readers. Its CPU is ' +
      "that of the processes or threads that serve the readers' connections, which leaves out replication. Both are given for each read. Targets are in brackets.",
    ...tables,
  ]
}

async function play(database: Database, reader: Worker, { callers = 16, isFresh }: Load, durationMs: number) {
  const turns = { plain: [] as Turn[], ours: [] as Turn[] }
  let before = await database.usage()
  for (const order of shuffledRounds(CLIENTS.length, during(durationMs))) {
    for (const client of order.map((index) => CLIENTS[index]!)) {
      const turn = await reader.turn({ client, callers, durationMs: TURN_MS, isFresh })
      const after = await database.usage()
      const [statements, cpuMicros] = [after.statements - before.statements, after.cpuMicros - before.cpuMicros]
      turns[client].push({ ...turn, statements, cpuMicros })
      before = after
    }
  }
  return turns
}

function rowOf({ title, targets }: Load, { plain, ours }: Record<'plain' | 'ours', Turn[]>, hasTargets: boolean): Row {
  const total = (turns: Turn[], figure: keyof Turn) => sum(turns.map((turn) => turn[figure]))
  const perRead = (turns: Turn[], figure: keyof Turn) => total(turns, figure) / total(turns, 'reads')
  const { time, statements, share } = (hasTargets && targets) || {}
  return {
    Load: title,
    'Plain ms': number(median(plain.map((turn) => turn.msPerRead)), 2),
    'Time ratio': formatRatio(ours, plain, (turn) => turn.msPerRead) + (time ? ` (≤ ${time})` : ''),
    'On replicas': percent(perRead(ours, 'onReplicas'), 1) + (share ? ` (≥ ${share}%)` : ''),
    Statements: number(perRead(ours, 'statements'), 2) + (statements ? ` (≤ ${statements})` : ''),
    "Primary's CPU, plain µs": number(perRead(plain, 'cpuMicros')),
    "Primary's CPU ratio": formatRatio(ours, plain, (turn) => turn.cpuMicros / turn.reads),
  }
}
