import { clientOn, readReplicas, readWriteSplit, withRoute, withSession } from '../support/clients.mjs'
import { check } from '../support/data.mjs'

/** Listed twice, so that choosing between replicas is part of the cost. */
const replicasOn = (pools) => Array(2).fill(clientOn(pools.replica))

const routed = (pools, options) =>
  clientOn(pools.primary).$extends(readWriteSplit({ replicas: replicasOn(pools), ...options }))

const on = (prisma, workload) => ({ run: (index) => workload.run(prisma, index) })

/** Each gives `run(index)`, which does one operation, and perhaps `verify(operations)` for the end. */
export const CONTENDERS = {
  direct: (pools, workload) => on(clientOn(pools[workload.role]), workload),

  official: (pools, workload) =>
    on(clientOn(pools.primary).$extends(readReplicas({ replicas: replicasOn(pools) })), workload),

  ours: (pools, workload) => on(routed(pools), workload),

  session(pools, workload) {
    const prisma = routed(pools)
    return { run: (index) => withSession(() => workload.run(prisma, index)) }
  },

  route(pools, workload) {
    const prisma = routed(pools)
    return { run: (index) => withRoute({ role: 'replica' }, () => workload.run(prisma, index)) }
  },

  listener(pools, workload) {
    const prisma = routed(pools)
    let events = 0
    prisma.$routing.on('operation', () => events++)
    return { ...on(prisma, workload), verify: (operations) => check(events === operations, 'an event per operation') }
  },

  sources(pools, workload, { count, by }) {
    const names = Array.from({ length: count }, (_, index) => `source-${index}`)
    const shared = clientOn(pools[workload.role])
    const prisma = routed(pools, { sources: Object.fromEntries(names.map((name) => [name, shared])) })
    const ways = {
      withRoute: (index) => withRoute({ source: names[index % count] }, () => workload.run(prisma, index)),
      $source: (index) => workload.run(prisma.$source(names[index % count]), index),
    }
    return {
      run: ways[by],
      verify(operations) {
        const [, ...named] = prisma.$routing.status().sources
        const isEven = named.every(({ primary }) => Math.abs(primary.counts.reads - operations / count) < 1)
        check(named.length === count && isEven, 'an equal share of the reads on every source')
      },
    }
  },
}
