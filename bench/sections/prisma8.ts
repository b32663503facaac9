import type { Bench } from '../support/cluster.js'
import { formatRatio, pairedRounds, summarise, TURN_MS, type Turn } from '../support/paired.js'
import { installPrisma8 } from '../support/prisma8.js'
import { number, OURS, seconds, table } from '../support/report.js'
import { NODE_24 } from '../support/selection.js'

export const standbys = 1

const CALLERS = [32, 1]

const cpu = (turn: Turn) => turn.cpuMicros

export async function run({ urls }: Bench, quick: boolean) {
  const [warmUpOperations, measureMs] = quick ? [20, 300] : [20_000, 15_000]
  installPrisma8()

  const results = await pairedRounds({
    contenders: [
      { label: 'plain', kind: 'prisma8Plain' },
      { label: 'floor', kind: 'prisma8Floor' },
      { label: OURS, kind: 'prisma8Routed' },
      { label: 'key', kind: 'prisma8Key' },
    ],
    urls,
    node: NODE_24,
    workload: 'point',
    warmUpOperations,
    stages: CALLERS.map((concurrency) => ({ concurrency, measureMs })),
  })
  const rows = results.map(([plain, floor, ours, key], index) => ({
    Callers: CALLERS[index]!,
    'Plain µs': number(summarise(plain!, plain!).cpuMicros),
    Floor: formatRatio(floor!, plain!, cpu),
    [OURS]: formatRatio(ours!, plain!, cpu),
    'On `$key(key)`, called for each read': formatRatio(key!, plain!, cpu),
  }))
  return [
    'The figures are ratios of client CPU for `User.first({ id })` on Node 24, to that of Prisma 8 on a plain `pg.Pool`. ' +
      "Routed reads are `'eventual'`, so this is the cost of routing alone. The target is 1.05. The floor is a plain client with a middleware that does nothing. The section on strong reads has the default.",
    `All four share one process and the same pools. Each does ${number(warmUpOperations)} reads to warm up. Then come ` +
      `${seconds(measureMs)} of rounds, in which each reads for about ${TURN_MS} ms, in shuffled order. A ratio is the median ` +
      'over the rounds, with its 95% interval.',
    table(rows),
  ]
}
