import type { Bench } from '../support/cluster.js'
import { pairedRounds, summarise } from '../support/paired.js'
import { mebibytes, number, seconds, table, withMargin, type Row } from '../support/report.js'
import { inNewProcess } from '../support/worker.js'
import type * as Tenants from '../workers/tenants.js'

export const standbys = 1

export async function run(cluster: Bench, quick: boolean) {
  return [...(await routingCost(cluster, quick)), ...(await memoryUnderCap(cluster, quick))]
}

async function routingCost({ urls }: Bench, quick: boolean) {
  const [warmUpOperations, measureMs] = quick ? [20, 500] : [15_000, 8000]
  const rows: Row[] = []
  for (const by of ['withRoute', '$source'] as const) {
    const contenders = [
      { label: '10', count: 10 },
      { label: '10 (control)', count: 10 },
      { label: '1,000', count: 1000 },
    ].map((contender) => ({ ...contender, kind: 'sources' as const, by }))
    const stages = [{ concurrency: 1, measureMs }]
    const [results] = await pairedRounds({ contenders, urls, workload: 'point', warmUpOperations, stages })
    for (const [index, turns] of results!.entries()) {
      const { cpuMicros, ratio, interval } = summarise(turns, results![0]!)
      rows.push({
        'Chosen by': index === 0 ? `\`${by}\`` : '',
        Sources: contenders[index]!.label,
        'CPU µs/op': number(cpuMicros),
        'CPU ratio': index === 0 ? '1' : withMargin(ratio, interval),
      })
    }
  }
  return [
    "Point reads under `'eventual'` at concurrency 1, each on the next source in turn. The named sources share one real client, so " +
      `that only the routing differs. Paired rounds, with ${number(warmUpOperations)} reads each to warm up and ` +
      `${seconds(measureMs)} measured; the ratio is the median of the per-round ratios to 10 sources.`,
    table(rows),
  ]
}

async function memoryUnderCap({ primary }: Bench, quick: boolean) {
  const [count, maxClients] = quick ? [40, 5] : [1000, 50]
  const names = Array.from({ length: count }, (_, index) => `tenant_${index}`)
  await primary.query(names.map(createTenant).join('\n'))

  const checkpoints = [0, count, 2 * count]
  const rows: Row[] = []
  for (const declaredBy of ['catalog', 'sources'] as const) {
    const points = await inNewProcess<typeof Tenants>('tenants').cycle({
      url: primary.url,
      declaredBy,
      names,
      maxClients,
      checkpoints,
    })
    for (const { visits, made, live, inMemory, connections, heapUsed, rss, msPerVisit } of points) {
      rows.push({
        'URLs from': visits === 0 ? `\`${declaredBy}\`` : '',
        Reads: number(visits),
        'Clients made': number(made),
        Live: number(live),
        'In memory': number(inMemory),
        Connections: connections,
        'Heap MiB': mebibytes(heapUsed),
        'RSS MiB': mebibytes(rss, 0),
        'ms/read': visits === 0 ? '' : number(msPerVisit, 1),
      })
    }
  }
  return [
    `Two passes over ${number(count)} tenants with \`maxClients: ${maxClients}\`, one read at a time: the worst ` +
      'case, in which every read needs a new Prisma client. Each tenant is a schema, reached through ' +
      '`new PrismaPg(pool, { schema })` on one shared pool. "Live" is from `status()`, and "in memory" counts the ' +
      'clients that survive full garbage collections.',
    table(rows),
  ]
}

const createTenant = (name: string) =>
  `CREATE SCHEMA ${name};
   CREATE VIEW ${name}."Server" AS SELECT 1 AS id, '${name}'::text AS name, current_database()::text AS database;`
