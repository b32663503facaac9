import type { Bench } from '../support/cluster.js'
import { withDelay } from '../support/delay-proxy.js'
import { number, percent, seconds, table, type Row } from '../support/report.js'
import { mean, quantile } from '../support/stats.js'
import { withWorkers } from '../support/worker.js'
import type * as Balancing from '../workers/balancing.js'

export const standbys = 2

const CASES = [
  ['least-busy', 0],
  ['round-robin', 50],
  ['least-busy', 50],
] as const

export async function run({ urls, standbys: [slow, fast] }: Bench, quick: boolean) {
  const load = { connections: 20, perSecond: 400, warmUpMs: quick ? 500 : 2500, measureMs: quick ? 1000 : 10_000 }
  const rows: Row[] = []
  for (const [strategy, delayMs] of CASES) {
    await withDelay([slow!.url], delayMs, ([slowUrl], heal) =>
      withWorkers(async (start) => {
        const worker = start<typeof Balancing>('balancing')
        const reads = await worker.measure({ urls: { ...urls, replicas: [slowUrl!, fast!.url] }, strategy, ...load })
        const latencies = reads.map(({ ms }) => ms)
        heal()
        rows.push({
          Strategy: strategy,
          'Added ms': delayMs,
          'Reads on that replica': percent(reads.filter(({ server }) => server === slow!.name).length, reads.length),
          'Mean ms': number(mean(latencies), 1),
          'p99 ms': number(quantile(latencies, 0.99), 1),
          'Back in use after, ms':
            strategy === 'least-busy' && delayMs > 0 ? number(await worker.untilUsed(slow!.name)) : '',
        })
      }),
    )
  }
  return [
    `${standbys} standbys, one behind a TCP proxy that delays each round trip. Point reads arrive at a fixed ${load.perSecond} ` +
      `a second for ${seconds(load.measureMs)}. Then the delay ends, until that replica answers a third of the reads. ` +
      "The reads are `'eventual'`, so that the strategy alone chooses their replica.",
    table(rows),
  ]
}
