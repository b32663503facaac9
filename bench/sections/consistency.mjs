import { setTimeout as sleep } from 'node:timers/promises'
import { number, OFFICIAL, OURS, percent, seconds, table } from '../support/report.mjs'
import { callOnce } from '../support/worker.mjs'

export const standbys = 2

const WINDOW_MS = 2000
const LABELS = {
  official: OFFICIAL,
  window: `${OFFICIAL}, \`$primary()\` for ${seconds(WINDOW_MS)} after a write`,
  ours: `${OURS}, \`withSession\``,
}

export async function run(cluster, quick) {
  // First, while the standbys have no delay.
  const afterInsert = await readAfterInsert(cluster, quick)
  return [...(await mixedLoad(cluster, quick)), ...afterInsert]
}

async function mixedLoad(cluster, quick) {
  const timing = quick ? { warmUpMs: 500, measureMs: 1000 } : { warmUpMs: 2500, measureMs: 6000 }
  const load = { sessions: 50, readShare: 0.95, thinkMs: 100, windowMs: WINDOW_MS, ...timing }
  const rows = []
  for (const delayMs of quick ? [50] : [50, 500]) {
    for (const standby of cluster.standbys) await delayReplay(standby, delayMs)
    for (const [approach, label] of Object.entries(LABELS)) {
      await cluster.waitForCatchUp()
      const tally = await callOnce('consistency', 'mixedLoad', { urls: cluster.urls, approach, ...load })
      rows.push({
        'Replica delay ms': delayMs,
        Client: label,
        Reads: number(tally.reads),
        'Stale reads': number(tally.stale),
        'Reads on replicas': percent(tally.onReplicas, tally.reads),
        'Ops/s': number((1000 * (tally.reads + tally.writes)) / load.measureMs),
      })
    }
  }
  return [
    `${load.sessions} concurrent sessions each read (${100 * load.readShare}%) or update a row of their own, with a ` +
      `think time of ${load.thinkMs} ms on average (uniform, from 0 to ${2 * load.thinkMs}), which also bounds the ` +
      `throughput. ${standbys} standbys, delayed by \`recovery_min_apply_delay\`. ${seconds(load.warmUpMs)} of ` +
      `warm-up, ${seconds(load.measureMs)} measured, and the same seeded load for each client. A read is stale if ` +
      "it does not show its session's last write. Each answer names the server that gave it.",
    table(rows),
  ]
}

async function readAfterInsert({ urls }, quick) {
  const count = quick ? 100 : 1000
  const rows = []
  for (const approach of ['official', 'ours']) {
    const { missed, onReplicas } = await callOnce('consistency', 'readAfterInsert', { urls, approach, rows: count })
    rows.push({
      Client: LABELS[approach],
      Missed: number(missed),
      'Found on a replica': number(onReplicas),
      'Found on the primary': number(count - missed - onReplicas),
    })
  }
  return [`${number(count)} rows, each read right after its insert, on standbys with no added delay.`, table(rows)]
}

async function delayReplay(standby, delayMs) {
  await standby.query(`ALTER SYSTEM SET recovery_min_apply_delay = ${delayMs}`)
  await standby.query('SELECT pg_reload_conf()')
  const ask = () => standby.query("SELECT setting FROM pg_settings WHERE name = 'recovery_min_apply_delay'")
  while (Number((await ask())[0].setting) !== delayMs) await sleep(10)
}
