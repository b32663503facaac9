import type { Bench } from '../support/cluster.js'
import { formatRatio, pairedRounds, summarise, TURN_MS, type Rounds, type Turn } from '../support/paired.js'
import { number, OFFICIAL, OURS, seconds, table, type Row } from '../support/report.js'
import { selectedCases, selectedNodes } from '../support/selection.js'
import type { Contender } from '../workers/contenders.js'

export const standbys = 1

interface Case extends Pick<Rounds, 'workload'> {
  title: string
  /** For operations that are so long that the usual number would take minutes. */
  warmUp?: number
  concurrencies?: number[]
  ours?: 'ours' | 'session' | 'route' | 'key'
  floor?: 'floor' | 'scopeFloor' | 'callbackFloor'
}

/** Until V8 has optimized a client's own code, a ratio would show mostly how often that code has run. */
const WARM_UP = 20_000

const CASES: Case[] = [
  { title: 'point read', workload: 'point', concurrencies: [32, 1] },
  { title: 'point read, batched', workload: 'batched', concurrencies: [32] },
  { title: '200-value `in` read', workload: 'in', warmUp: 8000 },
  { title: 'write', workload: 'write' },
  { title: 'read on `$key(key)`', workload: 'point', concurrencies: [32, 1], ours: 'key' },
  { title: 'read in `withSession`', workload: 'point', ours: 'session', floor: 'scopeFloor' },
  { title: 'read in `withRoute`', workload: 'point', ours: 'route', floor: 'scopeFloor' },
  { title: 'transaction', workload: 'transaction', floor: 'callbackFloor' },
  {
    title: '1,000 computed rows, `tx`',
    workload: 'computedInTransaction',
    floor: 'callbackFloor',
    warmUp: 200,
  },
  { title: '1,000 computed rows, `$primary()`', workload: 'computedInView', warmUp: 200 },
]

function contendersOf({ ours = 'ours', floor = 'floor' }: Case, version: string): Contender[] {
  // Before Node 24 a storage slows its whole process, and would slow the direct client with it.
  const process = floor !== 'floor' && parseInt(version) < 24 ? 'with a storage' : undefined
  return [
    { label: 'direct', kind: 'direct' },
    { label: 'control', kind: 'direct' },
    { label: 'floor', kind: floor, process },
    { label: OURS, kind: ours, process },
    ...(ours === 'ours' ? [{ label: OFFICIAL, kind: 'official' } as const] : []),
  ]
}

const cpuRatio = (turns: Turn[], baseline: Turn[]) => formatRatio(turns, baseline, (turn) => turn.cpuMicros)

export async function run({ urls }: Bench, quick: boolean) {
  const measureMs = quick ? 300 : 9000
  const rows: Row[] = []
  for (const { node, version } of selectedNodes()) {
    for (const it of selectedCases(CASES)) {
      const { title, workload, warmUp = WARM_UP, concurrencies = [1] } = it
      const stages = concurrencies.map((concurrency) => ({ concurrency, measureMs }))
      const contenders = contendersOf(it, version)
      const results = await pairedRounds({
        contenders,
        urls,
        node,
        workload,
        warmUpOperations: quick ? 20 : warmUp,
        stages,
      })
      for (const [index, [direct, control, floor, ours, official]] of results.entries()) {
        rows.push({
          Node: version,
          Workload: title,
          Callers: concurrencies[index]!,
          'Direct µs': number(summarise(direct!, direct!).cpuMicros),
          Control: cpuRatio(control!, direct!),
          Floor: cpuRatio(floor!, direct!),
          [OFFICIAL]: official ? cpuRatio(official, direct!) : '',
          [OURS]: cpuRatio(ours!, direct!),
          [`${OURS} against the floor`]: cpuRatio(ours!, floor!),
        })
      }
    }
  }
  return [
    "The figures are ratios of client CPU to a direct client's, and in the last column to the floor's. The floor is the " +
      'least that an extension can cost. It is `client.$extends({})`, inside a bare `AsyncLocalStorage` where this package ' +
      'needs one: in `withSession`, in `withRoute` and in the callback of a transaction. The control is a second direct client. ' +
      "Reads are `'eventual'`, so this is the cost of routing alone.",
    `Each workload has a new process, where each client first does ${number(WARM_UP)} operations to warm up, or fewer of the long ` +
      `ones. Then come ${seconds(measureMs)} of rounds, in which every ` +
      `client does the same operations for about ${TURN_MS} ms, in shuffled order, through the same pools. A ratio is the ` +
      'median over the rounds, with its 95% interval; it leaves out most garbage collections. Before Node 24 a storage ' +
      `slows its whole process, so where there is one, the floor and ${OURS} share a second process. Their ratios to the ` +
      'direct client are then less exact than their intervals say.',
    'The workload "transaction" has a read and a write. Only batched reads start in one tick. `$key(key)` is called for each ' +
      "read, with two of a catalog's tenants in turn. " +
      'For the computed rows, ' +
      'one `result` extension is added first to every client, and its field is read on every row. Each of those ' +
      'turns starts after a minor garbage collection. The direct client and ' +
      'the floor have no `$primary()`, and read from the primary without it.',
    table(rows),
  ]
}
