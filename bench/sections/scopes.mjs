import { pairedRounds, summarise } from '../support/paired.mjs'
import { number, ratioWithRange, seconds, table } from '../support/report.mjs'

export const standbys = 1

const CONTENDERS = [
  { label: 'no scope, no listener', kind: 'ours' },
  { label: 'the same (control)', kind: 'ours' },
  { label: '`withSession` around each read', kind: 'session' },
  { label: '`withRoute` around each read', kind: 'route' },
  { label: 'an `operation` listener', kind: 'listener' },
  { label: 'direct client, no extension', kind: 'direct' },
]

export async function run({ urls }, quick) {
  const { repeats, warmUpMs, measureMs } = quick
    ? { repeats: 1, warmUpMs: 1000, measureMs: 1000 }
    : { repeats: 2, warmUpMs: 25_000, measureMs: 8000 }
  // Two identical processes can differ for life, by what their compilers chose. More rounds would not show that.
  const runs = []
  while (runs.length < repeats) {
    const load = { urls, workload: 'point', warmUpMs, stages: [{ concurrency: 1, measureMs }] }
    runs.push(...(await pairedRounds({ contenders: CONTENDERS, isolated: true, ...load })))
  }

  const turnsOf = (index) => runs.flatMap((results) => results[index])
  const rows = CONTENDERS.map(({ label }, index) => {
    const { cpuMicros, ratio, perSecond, p50, p99 } = summarise(turnsOf(index), turnsOf(0))
    const ratios = runs.map((results) => summarise(results[index], results[0]).ratio)
    return {
      Process: label,
      'CPU µs/op': number(cpuMicros),
      'CPU ratio (range)': index === 0 ? '1' : ratioWithRange(ratio, [Math.min(...ratios), Math.max(...ratios)]),
      'Ops/s': number(perSecond),
      'p50 ms': number(p50, 2),
      'p99 ms': number(p99, 2),
    }
  })
  return [
    'Point reads at concurrency 1. Each row has a process of its own, since on Node 20 the first scope slows every ' +
      `later promise of the process. They take turns in paired rounds: ${seconds(warmUpMs)} of warm-up and ` +
      `${seconds(measureMs)} measured, in ${repeats} set(s) of new processes, ${turnsOf(0).length} rounds in ` +
      'all. The ratio is the median of the per-round ratios to the first row, with the lowest and highest median of ' +
      'a set. The sessions make no writes, and the listener only counts.',
    table(rows),
  ]
}
