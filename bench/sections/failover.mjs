import { number, OFFICIAL, OURS, seconds, table } from '../support/report.mjs'
import { withWorkers } from '../support/worker.mjs'

export const standbys = 2

export async function run(cluster, quick) {
  const load = { concurrency: 8, warmUpMs: quick ? 500 : 2000, measureMs: quick ? 1000 : 3000 }
  const [victim] = cluster.standbys
  const rows = []
  for (const [approach, label] of Object.entries({ official: OFFICIAL, ours: OURS })) {
    const tally = await withWorkers(async (start) => {
      const worker = start('failover')
      await worker.call('start', { urls: cluster.urls, approach, ...load })
      const [result] = await Promise.all([worker.call('finish'), victim.crash()])
      return result
    })
    rows.push({
      Client: label,
      'Failed reads': number(tally.failed),
      'Answered reads': number(tally.answered),
      'Answered by the primary': number(tally.onPrimary),
      'Slowest read ms': number(tally.slowestMs),
    })
    await victim.restart()
    await cluster.waitForCatchUp()
  }
  return [
    `${load.concurrency} callers read without pause from ${standbys} standbys. One standby crashes (SIGQUIT) and ` +
      `stays down. The counts cover the ${seconds(load.measureMs)} from the crash. Default options.`,
    table(rows),
  ]
}
