import { AsyncLocalStorage } from 'node:async_hooks'
import type { Pool } from 'pg'
import { withRoute, withSession, type ReadWriteSplitOptions } from 'prisma-extension-rw-split'
import { clientOn, official, ours, type Client } from '../support/clients.js'
import { check, idOf } from '../support/data.js'
import { floorOfPrisma8, plainPrisma8, routedPrisma8, type Untyped } from '../support/prisma8.js'
import type { Workload } from './workloads.js'

export type Pools = Record<Workload['role'], Pool>

export interface Contender {
  label: string
  kind: keyof typeof CONTENDERS
  /** Contenders that name the same process, or none, share one. */
  process?: string
  /** For `sources`. */
  count?: number
  by?: 'withRoute' | '$source'
}

export interface Runner {
  /** Does one operation. */
  run(index: number): PromiseLike<unknown>
  verify?(operations: number): void
}

const TENANTS = ['acme', 'bolt']

const storage = new AsyncLocalStorage<object>()

function baseOn(pool: Pool, { extend }: Workload) {
  const client = clientOn(pool)
  return extend?.(client) ?? client
}

/** Listed twice, so that choosing between replicas is part of the cost. */
const replicasOn = (pools: Pools) => Array<Client>(2).fill(clientOn(pools.replica))

/** Eventual, which leaves the cost of routing alone. The section `strong` measures what the default adds. */
const routed = (pools: Pools, workload: Workload, options?: ReadWriteSplitOptions) =>
  ours(baseOn(pools.primary, workload), { replicas: replicasOn(pools), consistency: 'eventual', ...options })

const floor = (pools: Pools, workload: Workload) =>
  baseOn(pools[workload.role], workload).$extends({}) as unknown as Client

function on(
  prisma: Client & { $primary?(): Client },
  workload: Workload,
  around?: (run: () => Promise<void>) => PromiseLike<unknown>,
): Runner {
  let run = (index: number) => workload.run(prisma, index)
  if (workload.through === 'tx') run = (index) => prisma.$transaction((tx) => workload.run(tx, index))
  if (workload.through === '$primary' && prisma.$primary) run = (index) => workload.run(prisma.$primary!(), index)
  return { run: around ? (index) => around(() => run(index)) : run }
}

const prisma8Read = async (db: Untyped, index: number) =>
  check((await db.orm.public.User.first({ id: idOf(index) }))?.id === idOf(index), 'the user')

export const CONTENDERS = {
  direct: (pools, workload) => on(baseOn(pools[workload.role], workload), workload),
  official: (pools, workload) => on(official(baseOn(pools.primary, workload), replicasOn(pools)), workload),
  ours: (pools, workload) => on(routed(pools, workload), workload),
  session: (pools, workload) => on(routed(pools, workload), workload, (run) => withSession(run)),
  route: (pools, workload) => on(routed(pools, workload), workload, (run) => withRoute({ role: 'replica' }, run)),
  key(pools, workload) {
    const tenant = { primary: clientOn(pools.primary), replicas: replicasOn(pools) }
    const prisma = routed(pools, workload, { catalog: { load: () => tenant } })
    return { run: (index) => workload.run(prisma.$key(TENANTS[index % TENANTS.length]!), index) }
  },
  floor: (pools, workload) => on(floor(pools, workload), workload),
  scopeFloor: (pools, workload) => on(floor(pools, workload), workload, (run) => storage.run({}, run)),

  prisma8Plain({ replica }) {
    const db = plainPrisma8(replica)
    return { run: (index) => prisma8Read(db, index) }
  },
  prisma8Floor({ replica }) {
    const db = floorOfPrisma8(replica)
    return { run: (index) => prisma8Read(db, index) }
  },
  prisma8Routed({ primary, replica }) {
    const db = routedPrisma8({ primary, replicas: [replica, replica], consistency: 'eventual' })
    return { run: (index) => prisma8Read(db, index) }
  },
  prisma8Key({ primary, replica }) {
    const tenant = { primary, replicas: [replica, replica] }
    const db = routedPrisma8({ primary, consistency: 'eventual', catalog: { load: () => tenant } })
    return { run: (index) => prisma8Read(db.$key(TENANTS[index % TENANTS.length]), index) }
  },

  /** The storage is switched on only around the callback, which is the least that can be done. */
  callbackFloor(pools, workload) {
    let running = 0
    const ended = () => --running === 0 && storage.disable()
    const run: Workload['run'] = (tx, index) => (running++, storage.run({}, workload.run, tx, index).finally(ended))
    return on(floor(pools, workload), { ...workload, run })
  },

  sources(pools, workload, { count = 1, by = 'withRoute' }) {
    const names = Array.from({ length: count }, (_, index) => `source-${index}`)
    const shared = clientOn(pools[workload.role])
    const sources = Object.fromEntries(names.map((name) => [name, shared]))
    const prisma = routed(pools, workload, { sources, ambient: by === 'withRoute' })
    const ways: Record<typeof by, Runner['run']> = {
      withRoute: (index) => withRoute({ source: names[index % count] as never }, () => workload.run(prisma, index)),
      $source: (index) => workload.run(prisma.$source(names[index % count]!), index),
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
} satisfies Record<string, (pools: Pools, workload: Workload, options: Pick<Contender, 'count' | 'by'>) => Runner>
