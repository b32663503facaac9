import { delayReplay, type Bench } from '../support/cluster.js'
import { number, OFFICIAL, OURS, percent, seconds, table, type Row } from '../support/report.js'
import { mean, quantile } from '../support/stats.js'
import { inNewProcess } from '../support/worker.js'
import type * as Consistency from '../workers/consistency.js'

export const standbys = 2

type Approach = Consistency.Approach

const worker = inNewProcess<typeof Consistency>('consistency')
const STRONG: Approach = { options: {} }
const WHOLE_CLIENT = 'read-your-writes'
const waiting = (waitForReplicaMs: number, consistency: 'eventual' | typeof WHOLE_CLIENT = 'eventual'): Approach => ({
  options: { waitForReplicaMs, consistency },
})

export async function run(cluster: Bench, quick: boolean) {
  const { urls } = cluster
  const timing = quick ? { warmUpMs: 300, measureMs: 700 } : { warmUpMs: 2500, measureMs: 6000 }
  const load = { callers: 50, readShare: 0.95, thinkMs: 100, ...timing }
  const inserts = quick ? 100 : 1000
  const mixed = (readShare: number) => (approach: Approach) =>
    worker.mixedLoad({ urls, approach, load: { ...load, readShare } })
  const cases = [
    {
      title: 'read after insert',
      delayMs: 0,
      approaches: [{}, STRONG, waiting(0), waiting(100)],
      measure: (approach: Approach) => worker.readAfterInsert({ urls, approach, rows: inserts }),
    },
    {
      title: 'own rows, 50 writes/s',
      delayMs: 0,
      approaches: [waiting(0, WHOLE_CLIENT), waiting(100, WHOLE_CLIENT)],
      measure: mixed(0.9),
    },
    {
      title: 'own rows',
      delayMs: 50,
      approaches: [{}, { windowMs: 2000 }, STRONG, waiting(0)],
      measure: mixed(load.readShare),
    },
    {
      title: 'own rows',
      delayMs: 500,
      approaches: [{}, STRONG, waiting(0), waiting(100), waiting(1000)],
      measure: mixed(load.readShare),
    },
  ]

  const rows: Row[] = []
  for (const { title, delayMs, approaches, measure } of cases) {
    for (const standby of cluster.standbys) await delayReplay(standby, delayMs)
    for (const approach of approaches) {
      await cluster.waitForCatchUp()
      const { stale, onReplicas, latencies } = await measure(approach)
      rows.push({
        Load: approach === approaches[0] ? `${title}, ${delayMs} ms of delay` : '',
        Client: labelOf(approach),
        Reads: number(latencies.length),
        Stale: number(stale),
        'On replicas': percent(onReplicas, latencies.length),
        'Mean ms': number(mean(latencies), 1),
        'p99 ms': number(quantile(latencies, 0.99), 1),
      })
    }
  }
  return [
    `${standbys} standbys, delayed by \`recovery_min_apply_delay\`. First one caller reads each row straight after its insert. ` +
      `Then ${load.callers} callers each read or update a row of their own (${Math.round(100 * (1 - load.readShare))}% writes unless a row gives their rate), with ` +
      `${load.thinkMs} ms of thought on average, for ${seconds(load.measureMs)}. A read is stale if it lacks its caller's last write. ` +
      `Only under \`'eventual'\` does ${OURS} use sessions. ` +
      '"Wait" is `waitForReplicaMs`, and the times are those of the reads.',
    table(rows),
  ]
}

function labelOf({ options, windowMs }: Approach) {
  const wait = options?.waitForReplicaMs ? `, wait ${options.waitForReplicaMs}` : ''
  if (options) return `${OURS}, \`'${options.consistency ?? 'strong'}'\`${wait}`
  return windowMs ? `${OFFICIAL}, \`$primary()\` for ${seconds(windowMs)}` : OFFICIAL
}
