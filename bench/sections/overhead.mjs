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
  { title: 'point read', workload: 'point', concurrencies: [1, 32] },
  { title: 'point read, batched', workload: 'batched', concurrencies: [32] },
  { title: '200-value `in` read', workload: 'in', concurrencies: [1, 32] },
  { title: 'write', workload: 'write', concurrencies: [1, 32] },
  // Our callback switches promise hooks on. V8 then drops fast paths for good, which would slow the others too.
  { title: 'transaction', workload: 'transaction', concurrencies: [1, 32], isolated: true },
]

export async function run({ urls }, quick) {
  const timing = quick ? { warmUpMs: 500, measureMs: 500 } : { warmUpMs: 7000, measureMs: 18_000 }
  const rows = []
  for (const { title, workload, concurrencies, isolated } of CASES) {
    for (const concurrency of concurrencies) {
      const results = await pairedRounds({ contenders: CONTENDERS, isolated, urls, workload, concurrency, ...timing })
      for (const [index, turns] of results.entries()) {
        const { cpuMicros, ratio, interval, perSecond, p50, p99, checkouts } = summarise(turns, results[0])
        const isFirst = index === 0
        rows.push({
          Workload: isFirst ? title : '',
          Concurrency: isFirst ? concurrency : '',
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
    `Each workload has a new process, ${seconds(timing.warmUpMs)} of warm-up and ${seconds(timing.measureMs)} of ` +
      `rounds. In a round every client does the same operations (about ${TURN_MS} ms, and at least two per caller), ` +
      'in rotating order. CPU is user plus system time of the client process. The ratio is the median of the ' +
      'per-round ratios to the direct client; the control is a second direct client, and shows the noise. All ' +
      'clients read from the same single standby and write to the primary, through the same pools of 10 connections. ' +
      'A point read is `findUnique`. Concurrent operations start in separate ticks, as separate requests do, except ' +
      'in the batched case, where Prisma joins them (see operations per pool checkout). The `in` read selects only ' +
      'ids. A write is `update`. A transaction is interactive, with a read and a write; there each client has its ' +
      'own process and pools, so that only ours pays for AsyncLocalStorage, and the control also shows how much ' +
      'identical processes differ.',
    table(rows),
  ]
}
