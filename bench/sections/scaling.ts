import type { Bench } from '../support/cluster.js'
import { withDelay } from '../support/delay-proxy.js'
import { number, percent, seconds, table } from '../support/report.js'
import { inNewProcess } from '../support/worker.js'
import type * as Scaling from '../workers/scaling.js'

export const standbys = 4

const SERVICE_MS = 50

export async function run({ urls }: Bench, quick: boolean) {
  const load = { connections: 2, concurrency: 32, warmUpMs: quick ? 500 : 1500, measureMs: quick ? 1000 : 5000 }
  const results: { count: number; reads: number; cpuMs: number }[] = []
  await withDelay(urls.replicas, SERVICE_MS, async (capped) => {
    for (const count of [1, 2, 4]) {
      const replicas = capped.slice(0, count)
      results.push({
        count,
        ...(await inNewProcess<typeof Scaling>('scaling').measure({ urls: { ...urls, replicas }, ...load })),
      })
    }
  })
  return [
    'This is a simulation: all servers share one machine, so the capacity of each replica is capped, at ' +
      `${load.connections} connections through a proxy that holds each query for ${SERVICE_MS} ms. It shows that ` +
      `routing keeps every replica busy, not how PostgreSQL scales. ${load.concurrency} callers make point reads ` +
      `for ${seconds(load.measureMs)}, round-robin, under \`consistency: 'eventual'\`.`,
    table(
      results.map(({ count, reads, cpuMs }) => ({
        Replicas: count,
        'Reads/s': number((1000 * reads) / load.measureMs),
        'Share of linear': number(reads / (count * results[0]!.reads), 2),
        'Client CPU, of one core': percent(cpuMs, load.measureMs),
      })),
    ),
  ]
}
