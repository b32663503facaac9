import { HEARTBEAT_TABLE, startHaproxy } from '../../test/support/hosted.js'
import { delayReplay, type Bench } from '../support/cluster.js'
import { formatRatio } from '../support/paired.js'
import { number, percent, table, type Row } from '../support/report.js'
import { median, quantile, sum } from '../support/stats.js'
import { inNewProcess, withWorkers } from '../support/worker.js'
import type * as Hosting from '../workers/hosting.js'

export const standbys = 2

const worker = inNewProcess<typeof Hosting>('hosting')
const READ_AFTER_MS = 100
const WRITES = 100
const LAG_MS = 300

export async function run(cluster: Bench, quick: boolean) {
  await cluster.primary.query(HEARTBEAT_TABLE)
  await cluster.waitForCatchUp()
  const endpoint = await startHaproxy(cluster.urls.replicas)
  const balanced = { primary: cluster.urls.primary, replicas: [endpoint.url] }
  const [sessions, rounds] = quick ? [16, 100] : [400, 3000]
  try {
    const modes: Row[] = []
    for (const [urls, options] of [
      [balanced, { balanced: true }],
      [cluster.urls, { freshness: 'heartbeat' }],
      [balanced, { balanced: true, freshness: 'heartbeat' }],
    ] as const) {
      const share = () => worker.readLater({ urls, options, sessions, afterMs: READ_AFTER_MS })
      const [healthy, { checked, plain }] = [await share(), await worker.readTimes({ urls, options, rounds })]
      await cluster.standbys[0]!.pauseReplay()
      const paused = await share()
      await cluster.standbys[0]!.resumeReplay()
      await cluster.waitForCatchUp()
      modes.push({
        Options: Object.entries(options)
          .map(([name, value]) => `\`${value === true ? name : value}\``)
          .join(', '),
        'On replicas': percent(healthy.onReplicas, sessions),
        'With one standby paused': percent(paused.onReplicas, sessions),
        Stale: healthy.stale + paused.stale,
        'Plain ms': number(median(plain), 2),
        "Session's read ms": number(median(checked), 2),
        Ratio: formatRatio(checked, plain, (ms) => ms),
      })
    }

    const beats: Row[] = []
    for (const processes of [1, 8]) {
      const row: Row = { Processes: processes }
      for (const [title, waits] of [
        ['sessions alone', false],
        ['a token for each write', true],
      ] as const) {
        const counts = await withWorkers(async (start) => {
          const workers = Array.from({ length: processes }, () => start<typeof Hosting>('hosting'))
          await Promise.all(workers.map((it) => it.prepareWriter(cluster.urls)))
          const shareOf = (index: number) => Math.floor((WRITES + index) / processes)
          return Promise.all(workers.map((it, index) => it.write({ count: shareOf(index), takesTokens: waits })))
        })
        row[`Beats, ${title}`] = sum(counts.map((it) => it.beats))
        row[`All statements, ${title}`] = sum(counts.map((it) => it.statements))
      }
      beats.push(row)
    }
    const beside: Row[] = []
    for (const standby of cluster.standbys) await delayReplay(standby, LAG_MS)
    for (const waitForReplicaMs of [0, 1000]) {
      const options = { balanced: true, waitForReplicaMs }
      const times = await worker.besideSessions({ urls: balanced, options, durationMs: quick ? 500 : 6000 })
      beside.push({
        '`waitForReplicaMs`': waitForReplicaMs,
        Reads: number(times.length),
        'Median ms': number(median(times), 1),
        'p99 ms (≤ 60)': number(quantile(times, 0.99), 1),
      })
    }
    return [
      `All of this is under \`consistency: 'eventual'\`. There are ${standbys} standbys, which for \`balanced\` stand behind one URL of HAProxy. Eight callers run ${sessions} sessions, each of which ` +
        `writes, and reads ${READ_AFTER_MS} ms later. Then one caller takes turns between a read outside a session and one in a session ` +
        `that has written, ${number(rounds)} times. The ratio of their times is the median over those pairs. ` +
        'Behind a `balanced` URL both reads check their server, so the cost of that check shows against the row without it.',
      table(modes),
      `The heartbeat's statements on the primary for ${WRITES} writes in all, which each process sends one after another. A beat ` +
        'comes with two small reads. A token waits for its beat, as the first writes of an HTTP request do.',
      table(beats),
      `Two callers read outside any session, behind a balanced URL whose servers are ${LAG_MS} ms behind. Meanwhile 16 sessions write and read without pause.`,
      table(beside),
    ]
  } finally {
    await endpoint.stop()
  }
}
