import type { Bench } from '../support/cluster.js'
import { formatRatio } from '../support/paired.js'
import { number, OFFICIAL, OURS, seconds, table, type Row } from '../support/report.js'
import { selectedCases, selectedNodes } from '../support/selection.js'
import { median } from '../support/stats.js'
import { pairedVisits, perRequest, total, type Visit } from '../support/visits.js'
import type { Approach } from '../workers/application.js'

export const standbys = 2

const LOAD = { visitors: 16, writeShare: 0.05 }

interface Server {
  title: string
  approach: Approach
  /** The least rate ratio. */
  target?: number
}

const BASELINE: Server = { title: OFFICIAL, approach: 'official' }
const SERVERS: Server[] = [
  { title: `${OFFICIAL} (control)`, approach: 'official' },
  { title: `${OURS}, default options`, approach: 'ours', target: 0.95 },
  { title: `${OURS}, \`sessionMiddleware\``, approach: 'middleware' },
  { title: `${OURS}, \`consistency: 'eventual'\``, approach: 'eventual' },
]

const rate = (turn: Visit) => 1000 / turn.msPerRequest

export async function run({ urls }: Bench, quick: boolean) {
  const [warmUpRequests, requestsPerTurn, measureMs] = quick ? [50, 30, 500] : [20_000, 200, 80_000]
  const servers = [BASELINE, ...selectedCases(SERVERS)]
  const approaches = servers.map(({ approach }) => approach)
  const rows: Row[] = []
  for (const { node, version } of selectedNodes()) {
    const results = await pairedVisits({ approaches, urls, node, ...LOAD, warmUpRequests, requestsPerTurn, measureMs })
    for (const [index, turns] of results.entries()) {
      const ratioOf = (figure: (turn: Visit) => number) => (index === 0 ? '' : formatRatio(turns, results[0]!, figure))
      const { title, target } = servers[index]!
      rows.push({
        Node: version,
        Client: title,
        'Requests/s': number(median(turns.map(rate))),
        'Rate ratio': ratioOf(rate) + (target ? ` (≥ ${target})` : ''),
        'CPU ratio': ratioOf((turn) => turn.cpuMicros),
        'Probes on the primary': number(100 * perRequest(turns, 'primaryProbes'), 1),
        'Probes on replicas': number(100 * perRequest(turns, 'replicaProbes'), 1),
        'Reads on the primary': number(100 * perRequest(turns, 'primaryReads'), 1),
        'Stale pages': total(turns, 'stale'),
      })
    }
  }
  return [
    `An Express application has ${standbys} standbys, and no middleware unless a row names it. Each client has a server ` +
      `process of its own, with ${LOAD.visitors} visitors who keep their cookies and without pause read ` +
      `(${100 * (1 - LOAD.writeShare)}%) or update their own row. The databases and the visitors share the same cores, so ` +
      'replicas add no capacity here: the rate shows only what each client costs.',
    `After ${number(warmUpRequests)} requests each to warm up, the servers take turns in shuffled rounds for ${seconds(measureMs)}. ` +
      `A turn times ${requestsPerTurn} requests under full load, and the next turn starts only when the server has stopped ` +
      'using its pools and the CPU. A ratio is the median over the rounds against the official extension, with its 95% ' +
      'interval, and its target in brackets. The control is a second process with the official extension, and shows how far two equal processes differ. ' +
      "The CPU ratio is that of the server's process, and includes what it does between its turns.",
    "Probes and reads are given per 100 requests. A probe is any use of a pool's connection that is not one of the " +
      "application's own operations. A stale page lacks its visitor's last write, and all of them are counted.",
    table(rows),
  ]
}
