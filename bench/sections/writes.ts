import type { Bench } from '../support/cluster.js'
import { formatRatio } from '../support/paired.js'
import { number, OURS, seconds, table, type Row } from '../support/report.js'
import { selectedCases, selectedNodes } from '../support/selection.js'
import { median } from '../support/stats.js'
import { pairedVisits, perRequest, type Visit } from '../support/visits.js'

export const standbys = 1

const LOAD = { visitors: 1, writeShare: 1, writePath: '/four-times', requestsPerTurn: 10 }

const CASES = [
  { title: 'no replicas', replicas: 0 },
  { title: 'one replica', replicas: 1 },
]

const time = (turn: Visit) => turn.msPerRequest

export async function run({ urls }: Bench, quick: boolean) {
  const [warmUpRequests, measureMs] = quick ? [20, 300] : [1500, 15_000]
  const rows: Row[] = []
  for (const { node, version } of selectedNodes()) {
    for (const { title, replicas } of selectedCases(CASES)) {
      const [plain, control, ours] = await pairedVisits({
        approaches: ['single', 'single', 'middleware'],
        urls: { ...urls, replicas: urls.replicas.slice(0, replicas) },
        node,
        ...LOAD,
        warmUpRequests,
        measureMs,
      })
      rows.push({
        Node: version,
        Case: title,
        'Plain ms': number(median(plain!.map(time)), 2),
        Control: formatRatio(control!, plain!, time),
        [OURS]: formatRatio(ours!, plain!, time),
        'Probes on the primary': number(100 * perRequest(ours!, 'primaryProbes'), 1),
        'Probes on the replica': number(100 * perRequest(ours!, 'replicaProbes'), 1),
      })
    }
  }
  return [
    'One visitor, who keeps the cookies, sends one request at a time to an Express application, and each request makes ' +
      `four writes in a row. The figure is the time of a request with ${OURS}, default options and \`sessionMiddleware\`, as a ratio to its ` +
      'time with a plain client and no middleware. The control is a second plain server.',
    `Each server has a process of its own. After ${number(warmUpRequests)} requests each to warm up, the servers take turns of ` +
      `${LOAD.requestsPerTurn} timed requests in shuffled rounds for ${seconds(measureMs)}, and the next turn starts only when the ` +
      'server has stopped using its pools and the CPU. A ratio is the median over the rounds, with its 95% interval. ' +
      'Probes are given per 100 requests.',
    table(rows),
  ]
}
