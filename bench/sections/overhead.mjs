import { pairedRounds, summarise, TURN_MS } from '../support/paired.mjs'
import { number, OFFICIAL, OURS, ratioWithRange, seconds, table } from '../support/report.mjs'

export const standbys = 1

const CONTENDERS = [
  { label: 'direct', kind: 'direct' },
  { label: 'direct (control)', kind: 'direct' },
  { label: OFFICIAL, kind: 'official' },
  { label: OURS, kind: 'ours' },
]

const CASES = [
  { title: 'point read', workload: 'point', concurrencies: [32, 1] },
  { title: 'point read, batched', workload: 'batched', concurrencies: [32] },
  { title: '200-value `in` read', workload: 'in', concurrencies: [32, 1] },
  { title: 'write', workload: 'write', concurrencies: [32, 1] },
  // Our callback switches promise hooks on. V8 then drops fast paths for good, which would slow the others too.
  { title: 'transaction', workload: 'transaction', concurrencies: [32, 1], isolated: true },
]

export async function run({ urls }, quick) {
  const warmUpMs = quick ? 500 : 17_000
  // A round of 32 callers takes longer, so enough of them need more time.
  const measureMs = quick ? { 1: 300, 32: 300 } : { 1: 8000, 32: 21_000 }
  const rows = []
  for (const { title, workload, concurrencies, isolated } of CASES) {
    const stages = concurrencies.map((concurrency) => ({ concurrency, measureMs: measureMs[concurrency] }))
    const all = await pairedRounds({ contenders: CONTENDERS, isolated, urls, workload, warmUpMs, stages })
    for (const [position, results] of all.entries()) {
      for (const [index, turns] of results.entries()) {
        const { cpuMicros, ratio, interval, perSecond, p50, p99, checkouts } = summarise(turns, results[0])
        const isFirst = index === 0
        rows.push({
          Workload: isFirst ? title : '',
          Concurrency: isFirst ? concurrencies[position] : '',
          Rounds: isFirst ? turns.length : '',
          Client: CONTENDERS[index].label,
          'CPU µs/op': number(cpuMicros),
          'CPU ratio (95% CI)': isFirst ? '1' : ratioWithRange(ratio, interval),
          'Ops/s': number(perSecond),
          'p50 ms': number(p50, 2),
          'p99 ms': number(p99, 2),
          'Ops/checkout': number(1 / checkouts),
        })
      }
    }
  }
  return [
    `Each workload has a new process, ${seconds(warmUpMs)} of warm-up, then ${seconds(measureMs[32])} of rounds at ` +
      `concurrency 32 and ${seconds(measureMs[1])} at 1. ` +
      `In a round every client does the same operations (about ${TURN_MS} ms of them, and ` +
      'at least two per caller), in shuffled, rotating order. CPU is the mean user plus system time of the client ' +
      'process, garbage collection included. The ratio is the median of the per-round ratios to the direct client, ' +
      'which is steadier but leaves out most collections. The control is a second direct client, and shows the noise.',
    'All clients read from the same single standby (which the extensions are given as two replicas) and write to the primary, through the same pools of 10 ' +
      'connections. A point read is `findUnique`. Concurrent operations start in separate ticks, as separate ' +
      'requests do, except in the batched case, where Prisma joins them (see operations per pool checkout). The `in` ' +
      'read selects only ids. A write is `update`. A transaction is interactive, with a read and a write; there each ' +
      'client has its own process and pools, so that only rw-split pays for AsyncLocalStorage, and the control also ' +
      'shows how much identical processes differ.',
    table(rows),
  ]
}
