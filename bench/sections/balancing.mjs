import { withDelay } from '../support/delay-proxy.mjs'
import { number, percent, seconds, table } from '../support/report.mjs'
import { mean, quantile } from '../support/stats.mjs'
import { callOnce } from '../support/worker.mjs'

export const standbys = 2

const DELAY_MS = 50

export async function run({ urls, standbys: [slow, fast] }, quick) {
  const load = { connections: 20, perSecond: 400, warmUpMs: quick ? 500 : 2500, measureMs: quick ? 1000 : 5000 }
  const rows = []
  await withDelay([slow.url], DELAY_MS, async ([slowUrl]) => {
    for (const strategy of ['round-robin', 'least-busy']) {
      const slowed = { ...urls, replicas: [slowUrl, fast.url] }
      const reads = await callOnce('balancing', 'measure', { urls: slowed, strategy, ...load })
      const latencies = reads.map(({ ms }) => ms)
      rows.push({
        Strategy: strategy,
        'Reads on the slow replica': percent(reads.filter(({ server }) => server === slow.name).length, reads.length),
        'Mean ms': number(mean(latencies), 1),
        'p50 ms': number(quantile(latencies, 0.5), 1),
        'p90 ms': number(quantile(latencies, 0.9), 1),
        'p99 ms': number(quantile(latencies, 0.99), 1),
      })
    }
  })
  return [
    `${standbys} standbys, one behind a TCP proxy that adds ${DELAY_MS} ms to each round trip. Point reads arrive at ` +
      `a fixed ${load.perSecond} per second for ${seconds(load.measureMs)}, whether or not earlier ones have ended. ` +
      `${load.connections} connections per replica.`,
    table(rows),
  ]
}
